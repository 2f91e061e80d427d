"""The `[sweep]` table as a grid: its axes, the values of its names, and its coordinates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._layout import Coordinate
from metasweep._spelling import brief, closest, listing, suggest
from metasweep._study import limits
from metasweep._study.expressions import DEGREES
from metasweep._study.model import Range
from metasweep._units import convert

SPECTRAL_NAMES = ("wavelength", "frequency", "energy")


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers or strings along one axis, or a single one with no axis."""

    axis: str | None
    values: np.ndarray


class Grid:
    """`columns` has every entry of the sweep, and `cell.angle` for each column of labelled rows."""

    def __init__(self, sweep: Mapping[str, Any], length_unit: str) -> None:
        self.length_unit = length_unit
        self.spectral = _spectral_name(sweep)
        self.axes = _axes(sweep)
        self.columns: dict[str, Column] = {}
        for name, entry in sweep.items():
            self._add(name, entry)
        self.defaulted = [name for name in ("theta", "phi") if name not in sweep]
        for name in self.defaulted:
            self._add(name, 0.0)
        self.units = {"wavelength": length_unit, "frequency": "THz", "energy": "eV", "theta": DEGREES, "phi": DEGREES}
        self._check_light()

    def _add(self, name: str, entry: Any) -> None:
        if not name.isidentifier() or name.startswith("_") or name == "pi":
            raise InputError(
                f"sweep.{name}: choose another name, of letters, digits and _, that starts with a letter and is not pi"
            )
        if isinstance(entry, Range):
            if not math.isfinite(entry.stop - entry.start):
                raise InputError(f"sweep.{name}: the span from {entry.start} to {entry.stop} is too large")
            if entry.num == 1 and entry.start != entry.stop:
                raise InputError(f"sweep.{name}.num: one value cannot span {entry.start} to {entry.stop}; raise num")
            values = np.linspace(float(entry.start), float(entry.stop), entry.num)
        elif isinstance(entry, Mapping):
            values = np.array(list(entry))
            self._add_rows(name, entry)
        else:
            values = np.array(entry)
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) < values.size:
            raise InputError(f"sweep.{name}: {distinct[counts > 1][0].item()!r} is a duplicate; list each value once")
        self.columns[name] = Column(name if name in self.axes else None, values)

    def _add_rows(self, name: str, rows: Mapping[str, Mapping[str, Any]]) -> None:
        for key in dict.fromkeys(key for row in rows.values() for key in row):
            if not key.isidentifier():
                raise InputError(f"sweep.{name}: rename the key {key!r}, using only letters, digits and _")
            for label, row in rows.items():
                if key not in row:
                    raise InputError(f"sweep.{name}.{label}: {key!r} is missing; every row needs the same keys")
            self.columns[f"{name}.{key}"] = Column(name, np.array([row[key] for row in rows.values()]))

    def _check_light(self) -> None:
        for name in (self.spectral, "theta", "phi"):
            values = self.columns[name].values
            if values.dtype.kind == "U":
                example = str(values.flat[0])
                raise InputError(f"sweep.{name}: expected real numbers without quotes, not text such as {example!r}")
        colours, theta = self.columns[self.spectral].values, self.columns["theta"].values
        if (wrong := colours[~((colours > 1e-30) & (colours < 1e30))]).size:
            raise InputError(f"sweep.{self.spectral}: must be positive and of a physical size, not {wrong[0]:g}")
        if (wrong := theta[np.abs(theta) >= 90]).size:
            raise InputError(
                f"sweep.theta: {wrong[0]:g} is not strictly between -90 and 90 degrees; "
                'for light from below, set side = "bottom" in [illumination]'
            )

    def spectrum(self, unit: str) -> np.ndarray:
        """The spectral axis (F,) in any spectral unit. F is 1 for a scalar."""
        values = np.atleast_1d(self.columns[self.spectral].values).astype(np.float64)
        return convert(values, self.units[self.spectral], unit)

    def along(self, axis: str | None, values: np.ndarray) -> np.ndarray:
        """Values along one axis, shaped to broadcast over the grid."""
        if axis not in self.axes:
            return values.reshape(())
        return values.reshape([-1 if name == axis else 1 for name in self.axes])

    def coordinates(self, inferred_units: Mapping[str, str]) -> dict[str, Coordinate]:
        units = {**inferred_units, **self.units}
        return {
            name.replace(".", "_"): Coordinate(
                (column.axis,) if column.axis else (), column.values, {"units": units.get(name, "1")}
            )
            for name, column in self.columns.items()
        }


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


def _axes(sweep: Mapping[str, Any]) -> dict[str, int]:
    axes = {
        name: entry.num if isinstance(entry, Range) else len(entry)
        for name, entry in sweep.items()
        if isinstance(entry, Range | tuple | Mapping)
    }
    if len(axes) > limits.AXES:
        raise InputError(f"sweep: {len(axes)} axes are too many; the limit is {limits.AXES}")
    if (points := math.prod(axes.values())) > limits.POINTS:
        sizes = " × ".join(f"{size} {name}" for name, size in axes.items())
        raise InputError(f"sweep: {sizes} = {points:,} points are too many; the limit is {limits.POINTS:,}")
    return axes
