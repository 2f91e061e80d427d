"""Choosing variables and points of a result by the names and values that a user types."""

import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from metasweep._errors import InputError
from metasweep._spelling import brief, listing, suggest

# The entry of `[output] quantities` that stores a variable.
_QUANTITY_OF = {
    "order_reflectance": "orders",
    "order_transmittance": "orders",
    "reflection_amplitude": "amplitudes",
    "transmission_amplitude": "amplitudes",
    "flux_matrix": "amplitudes",
    "layer_absorptance": "layer_absorptance",
    "helicity_density": "helicity_density",
    "bands": "bands",
    "multipoles": "multipoles",
}
# The dimension of a list of points, along which several of the sweep's names are coordinates.
POINT = "point"


def unknown(kind: str, name: Hashable, known: Iterable[Hashable]) -> InputError:
    """The error for a name that is not among `known`."""
    return InputError(f"there is no {kind} {brief(name)}; {suggest(name, map(str, known))}")


def require_dimension(data: xr.Dataset | xr.DataArray, dim: str) -> None:
    if dim not in data.dims:
        raise unknown("dimension", dim, data.dims)


def varying_along_points(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The names that differ between listed points, without the columns of labelled rows."""
    along = {
        str(name): coordinate.values
        for name, coordinate in data.coords.items()
        if coordinate.dims == (POINT,) and name != POINT
    }
    labelled = [name for name, values in along.items() if values.dtype.kind not in "fiu"]
    if POINT in data.coords and data[POINT].dtype.kind not in "fiu":
        labelled.append(POINT)
    rows = tuple(f"{name}_" for name in labelled)
    return [name for name, values in along.items() if (values != values[:1]).any() and not name.startswith(rows)]


def dimension_of(data: xr.Dataset | xr.DataArray, name: str, *, alone: bool = True) -> str:
    """The dimension that a name runs along. Along listed points, it must be the only one that varies if `alone`."""
    if name in data.dims or name not in data.coords or data[name].dims != (POINT,):
        require_dimension(data, name)
        return name
    if alone and (others := [other for other in varying_along_points(data) if other != name]):
        raise InputError(
            f"the points differ in {listing(others)}, so they are no axis of {name}; select one value, "
            f"or take the mean over {POINT!r}"
        )
    return POINT


def study_keys(result: xr.Dataset) -> dict[str, Any]:
    """The study that a result carries, as in its file; empty if it has none."""
    return json.loads(result.attrs.get("study", "{}"))


def variable_of(result: xr.Dataset, name: str, also: Iterable[str] = ()) -> xr.DataArray:
    """`also` has further names to suggest."""
    if name in result.data_vars:
        return result[name]
    if _QUANTITY_OF.get(name) == "amplitudes" and (cause := _incoherence(study_keys(result))):
        raise InputError(f"the result has no {name}, as with {cause} waves add in power; remove that key for phases")
    if name in _QUANTITY_OF:
        raise InputError(f'the result has no {name}; run the study with [output] quantities = ["{_QUANTITY_OF[name]}"]')
    raise unknown("variable", name, [*result.data_vars, *also])


def _incoherence(keys: Mapping[str, Any]) -> str | None:
    """The key that leaves a study without amplitudes."""
    if keys.get("illumination", {}).get("numerical_aperture") is not None:
        return "illumination.numerical_aperture"
    thick = (number for number, layer in enumerate(keys.get("layers", ())) if layer.get("coherent") is False)
    return next((f"layers[{number}].coherent = false" for number in thick), None)


def parse_selections(texts: Sequence[str]) -> dict[str, str]:
    """The arguments of --sel, each NAME=VALUE."""
    selections = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not value.strip():
            raise InputError(f"--sel {text!r} has no value; write NAME=VALUE, NAME=A,B or NAME=LOW:HIGH")
        if name.strip() in selections:
            raise InputError(f"--sel names {name.strip()} twice; write {name.strip()}=A,B for several values")
        selections[name.strip()] = value.strip()
    return selections


def select(result: xr.Dataset, selections: Mapping[str, Any]) -> xr.Dataset:
    """By label or nearest number. A choice is one value, a list or a slice, or as text "A", "A,B" or "LOW:HIGH".

    Of listed points, all that have a chosen value are kept.
    """
    for name, choice in selections.items():
        if name in result.coords and result[name].ndim == 0:
            _indices(result[name], choice)
        elif dimension_of(result, name, alone=False) == name:
            result = result.isel({name: _indices(result[name], choice)})
        else:
            values = result[name].values
            result = result.isel({POINT: np.flatnonzero(np.isin(values, values[_indices(result[name], choice)]))})
    return result


def _indices(axis: xr.DataArray, choice: Any) -> int | list[int]:
    values = np.atleast_1d(axis.values)
    numeric = values.dtype.kind in "fiu"
    if isinstance(choice, str) and choice not in values.tolist():
        if "," in choice:
            choice = [part.strip() for part in choice.split(",")]
        elif ":" in choice and numeric:
            choice = slice(*(part.strip() or None for part in choice.split(":", 1)))
    if isinstance(choice, slice) and numeric:
        low = -np.inf if choice.start is None else _number(axis, choice.start)
        high = np.inf if choice.stop is None else _number(axis, choice.stop)
        inside = np.flatnonzero((values >= min(low, high)) & (values <= max(low, high)))
        if not inside.size:
            raise _outside(axis, f"{low:g}:{high:g}")
        return inside.tolist()
    find = _nearest if numeric else _labelled
    return [find(axis, item) for item in choice] if np.ndim(choice) else find(axis, choice)


def _nearest(axis: xr.DataArray, choice: Any) -> int:
    values, number = np.atleast_1d(axis.values).astype(float), _number(axis, choice)
    index = int(np.abs(values - number).argmin())
    if not (values.min() <= number <= values.max() or np.isclose(values[index], number, rtol=1e-3, atol=0)):
        raise _outside(axis, f"{number:g}")
    return index


def _labelled(axis: xr.DataArray, choice: Any) -> int:
    labels = [str(label) for label in np.atleast_1d(axis.values)]
    if str(choice) not in labels:
        raise unknown(str(axis.name), choice, labels)
    return labels.index(str(choice))


def _number(axis: xr.DataArray, choice: Any) -> float:
    try:
        return float(choice)
    except (TypeError, ValueError):
        raise InputError(
            f"{axis.name} = {choice!r} is not a number; write one such as {axis.values.flat[0]:g}"
        ) from None


def _outside(axis: xr.DataArray, choice: str) -> InputError:
    low, high = axis.values.min(), axis.values.max()
    return InputError(f"{axis.name} = {choice} matches no point of the result; choose from {low:g} to {high:g}")
