"""Whether a store holds a job's study, perhaps on fewer values, and if not, where they differ."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metasweep._compute.job import Job
from metasweep._errors import InputError
from metasweep._layout import Layout
from metasweep._study import ArrayParticle, Layer, Repeat, resolve

_ABSENT = object()
_LONGEST_VALUE = 60
# Ranges with other ends give the same value with other rounding.
_RELATIVE, _OF_LARGEST = 1e-12, 1e-15


@dataclass
class Match:
    """A store against a job. Unless there are `differences`, `places` has for each of the job's axes the positions
    of the stored values on it: one for each, or a single one where the store has a scalar."""

    differences: list[str] = field(default_factory=list)
    places: dict[str, np.ndarray] = field(default_factory=dict)


def match(stored: Layout, job: Job) -> Match:
    """If the store's attributes have lost its study, only the grids are compared."""
    found, wanted = Match(), job.layout
    old, new = _parse(stored.attrs, "study"), _parse(wanted.attrs, "study")
    named = _newly_named(old, new)
    values = {name: coordinate.values for name, coordinate in stored.coords.items()}
    _match_grid(found, stored, wanted, values | {name: np.array(value) for name, value in named.items()})
    if "study" not in stored.attrs:
        return found
    old_sweep, new_sweep = old.pop("sweep", {}), new.pop("sweep", {})
    for name in old_sweep:
        if name not in wanted.coords:
            found.differences.append(f"sweep.{name} is {_show(old_sweep[name])} in the store and not set now")
    checksums = _parse(wanted.attrs, "checksums")
    if not found.differences and (old_sweep, list(old.get("materials", ()))) != (
        new_sweep,
        list(new.get("materials", ())),
    ):
        # Functions have a checksum of their values, and materials may have been added for new labels.
        with suppress(InputError):  # Then the study does not fit the old grid, and the comparison below says why.
            new, checksums = _narrowed(job, old_sweep | named, old["materials"], found.places)
    for key, before, now in _unequal("", _numerical(old), _numerical(new)):
        if not (isinstance(now, str) and named.get(now, _ABSENT) == before):
            found.differences.append(f"{key} is {_show(before)} in the store and {_show(now)} now")
    for name, before, now in _unequal("", _parse(stored.attrs, "checksums"), checksums):
        change = "is newly read" if before is _ABSENT else "is no longer read" if now is _ABSENT else "has changed"
        found.differences.append(f"{name} {change} (by its checksum)")
    return found


def positions(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where each old value lies among the new ones, or -1."""
    old, new = np.atleast_1d(old), np.atleast_1d(new)
    if old.dtype.kind in "UO" and new.dtype.kind in "UO":
        index = {label: position for position, label in enumerate(new.tolist())}
        return np.array([index.get(label, -1) for label in old.tolist()])
    old, new = _numbers(old), _numbers(new)
    order = np.argsort(new)[: np.count_nonzero(~np.isnan(new)) or 1]
    after = np.searchsorted(new[order], old)
    neighbours = order[np.clip([after - 1, after], 0, len(order) - 1)]
    nearest = neighbours[np.argmin(np.abs(new[neighbours] - old), axis=0), np.arange(len(old))]
    tolerance = np.maximum(_RELATIVE * np.abs(old), _OF_LARGEST * np.abs(new[order]).max())
    found = np.where(np.abs(new[nearest] - old) <= tolerance, nearest, -1)
    # Of two old values that only rounding tells apart, one cannot stand for the other.
    return np.where((np.bincount(found + 1)[found + 1] > 1) & (new[nearest] != old), -1, found)


def _numbers(values: np.ndarray) -> np.ndarray:
    """One complex value makes text of a whole axis."""

    def number(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return math.nan

    return np.array([number(text) for text in values.tolist()]) if values.dtype.kind in "UO" else values.astype(float)


def _match_grid(found: Match, stored: Layout, wanted: Layout, values: dict[str, np.ndarray]) -> None:
    for axis in stored.axes:
        if axis not in wanted.axes:
            found.differences.append(f"sweep.{axis} is an axis in the store, and is not one now")
    sweep = {name: each for name, each in wanted.coords.items() if set(each.dims) <= wanted.axes.keys()}
    # Axes come before the columns of their labelled rows.
    for name, new in sorted(sweep.items(), key=lambda item: item[0] not in wanted.axes):
        if name not in values:
            found.differences.append(f"sweep.{name} is not set in the store and is {_show(new.values.tolist())} now")
        elif name in wanted.axes:
            places = positions(values[name], new.values)
            if len(lost := np.atleast_1d(values[name])[places < 0]):
                found.differences.append(f"sweep.{name} no longer has {_show(lost.tolist())}, as the store does")
            else:
                found.places[name] = places
        elif name not in stored.axes and all(axis in found.places for axis in new.dims):
            now = new.values[found.places[new.dims[0]]] if new.dims else new.values
            before = values[name]
            if before.shape != now.shape or any(
                positions(*pair)[0] for pair in zip(before.flat, now.flat, strict=True)
            ):
                found.differences.append(
                    f"sweep.{name} is {_show(before.tolist())} in the store and {_show(now.tolist())} now"
                )


def _newly_named(old: dict[str, Any], new: dict[str, Any]) -> dict[str, float]:
    """The numbers of the stored study that have given way to new names of the sweep."""
    names = new.get("sweep", {}).keys() - old.get("sweep", {}).keys() - {"theta", "phi"}
    return {
        now: before
        for _, before, now in _unequal("", old, new)
        if isinstance(now, str) and now in names and isinstance(before, int | float)
    }


def _narrowed(
    job: Job, sweep: dict[str, Any], materials: Mapping[str, Any], places: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The description and the checksums that the job's study would have had on the stored grid."""
    study, spectral = job.study.study, places.get(job.study.spectral)

    def narrow(part: Any) -> Any:
        if isinstance(part, Repeat):
            return part.replace(layers=[narrow(layer) for layer in part.layers])
        if isinstance(part, Layer):
            return part.replace(particles=[narrow(particle) for particle in part.particles])
        if isinstance(part, ArrayParticle) and part.wavelengths is None and part.tmatrix.ndim == 3:
            return part if spectral is None else part.replace(tmatrix=part.tmatrix[spectral])
        return part

    kept = {name: material for name, material in study.materials.items() if name in materials}
    narrowed = resolve(study.replace(sweep=sweep, materials=kept, layers=[narrow(part) for part in study.layers]))
    description = json.loads(json.dumps(narrowed.describe()), parse_constant=str)
    del description["sweep"]
    return description, narrowed.checksums


def _numerical(study: dict[str, Any]) -> dict[str, Any]:
    """A description without the keys that change no number."""

    def without(table: dict[str, Any], key: str) -> dict[str, Any]:
        return {name: value for name, value in table.items() if name != key}

    def layer(table: dict[str, Any]) -> dict[str, Any]:
        if "layers" in table:
            return table | {"layers": [layer(inner) for inner in table["layers"]]}
        return without(table, "coherent") if table.get("coherent") else table

    return layer(study) | {
        "numerics": without(study.get("numerics", {}), "spot_check"),
        "materials": {name: without(table, "gain") for name, table in study.get("materials", {}).items()},
    }


def _parse(attrs: Mapping[str, Any], name: str) -> Any:
    # NaN and the infinities stay text, so that each equals itself.
    return json.loads(attrs.get(name, "{}"), parse_constant=str)


def _unequal(key: str, old: Any, new: Any) -> Iterator[tuple[str, Any, Any]]:
    """The innermost keys whose values differ, with both values."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _unequal(f"{key}.{name}" if key else name, old.get(name, _ABSENT), new.get(name, _ABSENT))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _unequal(f"{key}[{index}]", *pair)
    elif old != new:
        yield key, old, new


def _show(value: Any) -> str:
    if value is _ABSENT or value is None:
        return "not set"
    text = json.dumps(value, ensure_ascii=False)
    if len(text) <= _LONGEST_VALUE:
        return text
    return f"a list of {len(value):,}" if isinstance(value, list) else f"{text[:_LONGEST_VALUE]}…"
