"""A study with everything checked and read: all that is needed to pose the kernel's problem at any point."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._layout import Coordinate
from metasweep._spelling import brief, listing, suggest
from metasweep._study import limits
from metasweep._study.fields import Blueprint, Field, Index, build, varying_axes
from metasweep._study.grid import Grid
from metasweep._study.listing import listed_values, with_own_wavelengths
from metasweep._study.model import Repeat, Study
from metasweep._study.model.description import plain, portable
from metasweep._study.names import check_names, unused_axes
from metasweep._study.scope import Scope
from metasweep._study.stack import Stack
from metasweep_solver import Cone, Cylinder, Problem, Revolution, Ring, Spheroid

StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str]
Region = tuple[slice, ...]
Truncation = tuple[np.ndarray | None, np.ndarray | None, np.ndarray]

# A dimension for listed points that no name in [sweep] can have.
HIDDEN_DIM = "_point"

_BODIES_OF_REVOLUTION = (Cone, Cylinder, Revolution, Ring, Spheroid)


@dataclass(frozen=True, eq=False, repr=False)
class Resolved:
    """Needs no file and calls no user's function. In a pickled copy, `study` has checksums in their place.

    The `listed` names take their values point by point, along the first axis. `wavelengths` (F,) are in vacuum, one
    for each value of the coordinate `spectral`. `depends` has the axes, longer than 1, along which each of "tmatrix",
    "lattice_sum" and "azimuth" varies. Nothing varies with the `unused` names, and the `counts` take only whole
    numbers. `advice` has warnings. `blueprint` and `truncation` are what `problem` and `numerics` evaluate. A `held`
    truncation is given in full, but is to be solved by the methods that the study's own `numerics` lead to.
    """

    study: Study
    axes: dict[str, int]
    spectral: str
    wavelengths: np.ndarray
    coords: dict[str, Coordinate]
    checksums: dict[str, str]
    depends: dict[str, frozenset[str]]
    unused: tuple[str, ...]
    counts: frozenset[str]
    listed: tuple[str, ...]
    advice: tuple[str, ...]
    _portable: Study
    blueprint: Blueprint
    truncation: tuple[Field | None, Field | None, Field]
    held: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"study": self._portable}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    def describe(self) -> dict[str, Any]:
        """The whole study as JSON types. It is a valid study again unless it held functions or T-matrix arrays."""
        return {"length_unit": self.study.length_unit} | plain(self._portable)

    def evaluate(self, part: Any, region: Region | None = None) -> Any:
        """Any part of the blueprint at the points of a region."""
        return build(part, *self._mesh(region))

    def problem(self, region: Region | None = None) -> Problem:
        """The points of a region, by default all, in C order."""
        return self.evaluate(self.blueprint, region)

    def problem_at(self, flat_indices: Any) -> Problem:
        return build(self.blueprint, *self._scatter(flat_indices))

    def numerics(self, region: Region | None = None) -> Truncation:
        """lmax, g_max and the tolerance, each (P,), or None where the study omits it."""
        return self.evaluate(self.truncation, region)

    def numerics_at(self, flat_indices: Any) -> Truncation:
        return build(self.truncation, *self._scatter(flat_indices))

    def region_of(self, selection: Mapping[str, Any], keep: tuple[str, ...] = ()) -> Region:
        """The region with the given coordinate values. Each axis longer than 1 must be selected, or else in `keep`."""
        names = [name for name, coordinate in self.coords.items() if coordinate.dims in ((), (name,))]
        region = dict.fromkeys(self.axes, slice(None))
        for name, value in selection.items():
            if name not in names:
                raise InputError(f"{brief(name)} is not a name in [sweep]; {suggest(name, names)}")
            position = _position(name, np.atleast_1d(self.coords[name].values), value)
            region[name] = slice(position, position + 1)
        if left := [name for name, size in self.axes.items() if size > 1 and name not in (*selection, *keep)]:
            example = f"{left[0]}={self.coords[left[0]].values[0].item()!r}"
            raise InputError(f"select one value of {listing(left)}, such as {example}")
        return tuple(slice(*region[name].indices(size)[:2]) for name, size in self.axes.items())

    def index_of(self, selection: Mapping[str, Any]) -> int:
        """The flat index of the one point with the given coordinate values."""
        corner = tuple(along.start for along in self.region_of(selection))
        return int(np.ravel_multi_index(corner, self.shape)) if corner else 0

    def _mesh(self, region: Region | None) -> tuple[Index, tuple[int, ...]]:
        region = (slice(None),) * len(self.axes) if region is None else region
        positions = [np.arange(*along.indices(size)) for along, size in zip(region, self.shape, strict=True)]
        return np.ix_(*positions), tuple(map(len, positions))

    def _scatter(self, flat_indices: Any) -> tuple[Index, tuple[int, ...]]:
        flat = np.asarray(flat_indices, np.int64).ravel()
        return (np.unravel_index(flat, self.shape) if self.axes else ()), flat.shape


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is selected by one number, not by {brief(value)}") from None


def _position(name: str, values: np.ndarray, value: Any) -> int:
    if values.dtype.kind == "U":
        labels = values.tolist()
        if str(value) not in labels:
            raise InputError(f"{name} has no label {brief(value)}; {suggest(value, labels)}")
        return labels.index(str(value))
    number = _number(name, value)
    nearest = int(np.argmin(np.abs(values - number)))
    if not abs(values[nearest] - number) <= 1e-9 * np.abs(values).max():
        raise InputError(f"{name} has no value {number:.10g}; the nearest is {values[nearest]:.12g}")
    return nearest


def as_study(study: StudyLike) -> Study:
    """A validated study. One that was given as such is checked again, because its tables can be edited in place."""
    if isinstance(study, Study):
        return study.replace()
    return Study.model_validate(study) if isinstance(study, Mapping) else Study.from_file(study)


def resolve_point(study: StudyLike, point: Mapping[str, Any]) -> Resolved:
    """A study at one point, on its grid or off it. Each axis longer than 1 needs a value."""
    study = as_study(study)
    grid, at = Grid(study.sweep, study.length_unit), {}
    for name, value in point.items():
        is_number = name in grid.columns and grid.columns[name].values.dtype.kind != "U"
        at[name] = _number(name, value) if is_number else value
    resolved = resolve(study, at=at or None, dim=HIDDEN_DIM)
    if resolved.axes.get(HIDDEN_DIM, 1) > 1:
        raise InputError(f"select one value of each name, not {brief(dict(point))}")
    resolved.index_of({})
    return resolved


def resolve(
    study: StudyLike, *, periodic: bool = True, at: Mapping[str, Any] | None = None, dim: str = "point"
) -> Resolved:
    """Check a study and read its files. Particles need no lattice if they are not taken as `periodic`.

    `at` lists points by the values of some names of the sweep. They lie along the first axis, `dim`.
    """
    study = as_study(study)
    grid = Grid(study.sweep, study.length_unit, None if at is None else listed_values(at), dim)
    scope = Scope(grid)
    if grid.spectral in grid.listed:
        own = Grid({grid.spectral: study.sweep[grid.spectral]}, study.length_unit)
        stack = Stack(with_own_wavelengths(study, own.spectrum(study.length_unit)), scope)
    else:
        stack = Stack(study, scope)
    lmax, g_max, tolerance = _numerics(study, scope)
    if periodic:
        if stack.arrays and study.lattice is None:
            raise InputError(f"lattice: {next(iter(stack.arrays))} has particles, so add a [lattice] with a pitch")
        stack.check_size(lmax, g_max)
    blocks = sum(isinstance(part, Repeat) for part in study.layers)
    if "bands" in study.output.quantities and blocks != 1:
        raise InputError(f"output.quantities: 'bands' needs exactly one `repeat` block in [[layers]], not {blocks}")
    grid.check_added(scope.used)
    check_names(grid, scope.used, study.output.quantities)
    return Resolved(
        study=study,
        axes=grid.axes,
        spectral=grid.spectral,
        wavelengths=grid.spectrum(study.length_unit)[grid.listed.get(grid.spectral, slice(None))],
        coords=grid.coordinates(scope.inferred_units),
        checksums=stack.checksums,
        depends=_dependencies(stack, lmax, g_max, list(grid.axes)),
        unused=_unused(grid, scope.used),
        counts=frozenset(scope.counts),
        listed=tuple(grid.listed),
        advice=tuple(dict.fromkeys(scope.advice)),
        _portable=portable(study, scope.function_checksums),
        blueprint=stack.problem,
        truncation=(lmax, g_max, tolerance),
    )


def _unused(grid: Grid, used: set[str]) -> tuple[str, ...]:
    """The axes, and the listed names with several values, that nothing uses."""
    roots = {grid.spectral, *used, *(name.split(".")[0] for name in used)}
    listed = [name for name in grid.listed if name not in roots and grid.columns[name].values.size > 1]
    return (*listed, *(name for name in unused_axes(grid, used) if not (grid.listed and name == grid.dim)))


def _numerics(study: Study, scope: Scope) -> tuple[Field | None, Field | None, Field]:
    given, lmax, g_max = study.numerics, None, None
    if given.lmax is not None:
        lmax = scope.whole("numerics.lmax", given.lmax, 1, limits.LMAX)
    if given.g_max is not None:
        unit = f"1/{study.length_unit}"
        g_max = scope.setting("numerics.g_max", given.g_max, lambda g: g >= 0, "zero or positive", unit)
    tolerance = scope.setting("numerics.tolerance", given.tolerance, lambda t: (t > 0) & (t < 1), "between 0 and 1")
    return lmax, g_max, tolerance


def _dependencies(stack: Stack, lmax: Field | None, g_max: Field | None, names: list[str]) -> dict[str, frozenset[str]]:
    problem = stack.problem.parts
    hosts = [layer.parts["medium"] for layer in stack.arrays.values()]
    particles = [particle.parts for layer in stack.arrays.values() for particle in layer.parts["particles"]]
    shared = [problem["k0"], hosts, lmax]
    light = [problem["theta"], problem["phi"], problem["bottom" if problem["from_below"] else "top"]]
    positions = [particle["position"] for particle in particles]
    # The T-matrix of a body of revolution holds its image in the films.
    has_image = g_max is None and any(particle["shape"].kind in _BODIES_OF_REVOLUTION for particle in particles)
    films = [problem["top"], problem["bottom"], _films(problem["inner"]), [place.entries[2] for place in positions]]
    parts = {
        "tmatrix": [shared, [particle["shape"] for particle in particles], films if has_image else None],
        "lattice_sum": [shared, light, problem.get("numerical_aperture"), problem["lattice"], positions],
        "azimuth": [problem["phi"]],
    }
    return {piece: frozenset(names[axis] for axis in varying_axes(inputs)) for piece, inputs in parts.items()}


def _films(parts: tuple[Blueprint, ...]) -> list[Any]:
    """The media and thicknesses of layers, with the counts of their blocks."""
    return [
        (_films(keys["layers"]), keys["count"]) if "layers" in keys else (keys["medium"], keys["thickness"])
        for keys in (part.parts for part in parts)
    ]
