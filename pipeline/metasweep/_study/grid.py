"""The `[sweep]` table as a grid: its axes, the values of its names, and its coordinates."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._layout import Coordinate
from metasweep._spelling import brief, closest, listing, suggest
from metasweep._study import limits
from metasweep._study.expressions import DEGREES
from metasweep._study.model.sweep import Range, is_joined, joined, length_of, values_of
from metasweep._units import convert

SPECTRAL_NAMES = ("wavelength", "frequency", "energy")


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers or strings along one axis, or a single one with no axis.

    A name whose values are listed point by point is its own `axis`, and has each of its values once.
    """

    axis: str | None
    values: np.ndarray


class Grid:
    """`columns` has every entry of the sweep, and `cell.angle` for each column of labelled rows.

    The names in `at` take their values (P,) from there, and share the first axis, `dim`. `listed` has, for each,
    the position (P,) of every point among the values of its column. They need not be in the sweep.
    """

    def __init__(
        self,
        sweep: Mapping[str, Any],
        length_unit: str,
        at: Mapping[str, np.ndarray] | None = None,
        dim: str = "point",
    ) -> None:
        self.length_unit = length_unit
        self.spectral = _spectral_name(sweep)
        self.axes: dict[str, int] = {}
        self.columns: dict[str, Column] = {}
        self.listed: dict[str, np.ndarray] = {}
        self.dim = dim
        self._added: list[str] = []
        self._uneven = {name for name, entry in sweep.items() if is_joined(entry)} - set(at or ())
        if len(axes := [entry for entry in sweep.values() if _is_axis(entry)]) > limits.AXES:
            raise InputError(f"sweep: {len(axes)} axes are too many; the limit is {limits.AXES}")
        self.defaulted = [name for name in ("theta", "phi") if name not in sweep]
        for name, entry in (dict(sweep) | dict.fromkeys(self.defaulted, 0.0)).items():
            self._add(name, entry)
        self.units = {"wavelength": length_unit, "frequency": "THz", "energy": "eV", "theta": DEGREES, "phi": DEGREES}
        if at:
            self._list(at)
        if (points := math.prod(self.axes.values())) > limits.POINTS:
            sizes = " × ".join(f"{size} {name}" for name, size in self.axes.items())
            raise InputError(f"sweep: {sizes} = {points:,} points are too many; the limit is {limits.POINTS:,}")
        self._check_light()

    def _add(self, name: str, entry: Any) -> None:
        if not _is_name(name):
            raise InputError(
                f"sweep.{name}: choose another name, of letters, digits and _, that starts with a letter and is not pi"
            )
        if isinstance(entry, Mapping):
            values = np.array(list(entry))
            self._add_rows(name, entry)
        elif is_joined(entry):
            if sum(length_of(piece) if isinstance(piece, Range) else 1 for piece in entry) > limits.AXIS_LENGTH:
                raise InputError(f"sweep.{name}: the ranges hold too many values; the limit is {limits.AXIS_LENGTH:,}")
            values = joined([np.atleast_1d(_values(f"sweep.{name}[{i}]", piece)) for i, piece in enumerate(entry)])
        else:
            values = _values(f"sweep.{name}", entry)
        if values.size > 1:
            distinct, counts = np.unique(values, return_counts=True)
            if len(distinct) < values.size:
                twice = distinct[counts > 1][0].item()
                raise InputError(f"sweep.{name}: {twice!r} is a duplicate; list each value once")
        if _is_axis(entry):
            self.axes[name] = len(values)
        self.columns[name] = Column(name if name in self.axes else None, values)

    def _list(self, at: Mapping[str, np.ndarray]) -> None:
        if self.dim in {name.replace(".", "_") for name in self.columns if name not in at}:
            raise InputError(
                f"sweep.{self.dim}: listed points lie along a dimension of that name; rename it in the study"
            )
        # A column of labelled rows comes after its axis, so that its own values replace those of the rows.
        for name in sorted(at, key=lambda name: "." in name):
            if name not in self.columns:
                self._added.append(name)
                if name in SPECTRAL_NAMES or not _is_name(name):
                    self.check_added(())
            if members := [member for member in self.columns if member.startswith(f"{name}.")]:
                rows = {label: row for row, label in enumerate(self.columns[name].values.tolist())}
                if unknown := [label for label in map(str, at[name].tolist()) if label not in rows]:
                    raise InputError(f"{name} has no label {brief(unknown[0])}; {suggest(unknown[0], rows)}")
                kept, self.listed[name] = np.unique([rows[str(label)] for label in at[name]], return_inverse=True)
                self.columns |= {each: Column(name, self.columns[each].values[kept]) for each in (name, *members)}
            else:
                distinct, self.listed[name] = np.unique(at[name], return_inverse=True)
                self.columns[name] = Column(name, distinct)
        others = {name: size for name, size in self.axes.items() if name not in at}
        self.axes = {self.dim: len(next(iter(at.values())))} | others

    def check_added(self, used: Collection[str]) -> None:
        """Refuse a listed name that is neither in the sweep nor `used`."""
        for name in (name for name in self._added if name not in used):
            remedy = suggest(name, [known for known in self.columns if known not in self._added])
            if name in SPECTRAL_NAMES:
                remedy = f"this study's light is given by its {self.spectral}"
            raise InputError(f"{brief(name)} is not a name in [sweep]; {remedy}")

    def _add_rows(self, name: str, rows: Mapping[str, Mapping[str, Any]]) -> None:
        for key in dict.fromkeys(key for row in rows.values() for key in row):
            if not key.isidentifier():
                raise InputError(f"sweep.{name}: rename the key {key!r}, using only letters, digits and _")
            for label, row in rows.items():
                if key not in row:
                    raise InputError(f"sweep.{name}.{label}: {key!r} is missing; every row needs the same keys")
            self.columns[f"{name}.{key}"] = Column(name, np.array([row[key] for row in rows.values()]))

    def _check_light(self) -> None:
        keys = {name: f"{'at' if name in self.listed else 'sweep'}.{name}" for name in (self.spectral, "theta", "phi")}
        for name, key in keys.items():
            values = self.columns[name].values
            if values.dtype.kind == "U":
                example = str(values.flat[0])
                raise InputError(f"{key}: expected real numbers without quotes, not text such as {example!r}")
        colours, theta = self.columns[self.spectral].values, self.columns["theta"].values
        if (wrong := colours[~((colours > 1e-30) & (colours < 1e30))]).size:
            raise InputError(f"{keys[self.spectral]}: must be positive and of a physical size, not {wrong[0]:g}")
        if (wrong := theta[np.abs(theta) > 90]).size:
            raise InputError(
                f"{keys['theta']}: {wrong[0]:.10g} is not between -90 and 90 degrees; "
                'for light from below, set side = "bottom" in [illumination]'
            )

    def spectrum(self, unit: str) -> np.ndarray:
        """The values (F,) of the spectral column in any spectral unit. F is 1 for a scalar."""
        values = np.atleast_1d(self.columns[self.spectral].values).astype(np.float64)
        return convert(values, self.units[self.spectral], unit)

    def along(self, axis: str | None, values: np.ndarray) -> np.ndarray:
        """One value for each of a column's, shaped to broadcast over the grid."""
        if axis in self.listed:
            axis, values = self.dim, values[self.listed[axis]] if len(values) > 1 else values
        if axis not in self.axes:
            return values.reshape(())
        return values.reshape([-1 if name == axis else 1 for name in self.axes])

    def coordinates(self, inferred_units: Mapping[str, str]) -> dict[str, Coordinate]:
        units, found = {**inferred_units, **self.units}, {}
        for name, column in self.columns.items():
            axis, values = column.axis, column.values
            if axis in self.listed:
                axis, values = self.dim, values[self.listed[axis]]
            attrs = {"units": units.get(name, "1")} | ({"spacing": "uneven"} if axis in self._uneven else {})
            found[name.replace(".", "_")] = Coordinate((axis,) if axis else (), values, attrs)
        return found


def _spectral_name(sweep: Mapping[str, Any]) -> str:
    present = [name for name in SPECTRAL_NAMES if name in sweep]
    if len(present) == 1:
        return present[0]
    problem = f"sweep: give exactly one of {listing(SPECTRAL_NAMES)}"
    if present:
        raise InputError(f"{problem}, not {' and '.join(present)}")
    for name in sweep:
        if closest(name, SPECTRAL_NAMES):
            raise InputError(f"{problem}; for {brief(name)}, {suggest(name, SPECTRAL_NAMES)}")
    raise InputError(problem)


def _is_name(name: str) -> bool:
    return name.isidentifier() and not name.startswith("_") and name != "pi"


def _is_axis(entry: Any) -> bool:
    return isinstance(entry, Range | tuple | Mapping)


def _values(key: str, entry: Any) -> np.ndarray:
    if not isinstance(entry, Range):
        return np.array(entry)
    if not math.isfinite(entry.stop - entry.start):
        raise InputError(f"{key}: the span from {entry.start} to {entry.stop} is too large")
    if entry.num == 1 and entry.start != entry.stop:
        raise InputError(f"{key}.num: one value cannot span {entry.start} to {entry.stop}; raise num")
    return values_of(entry)
