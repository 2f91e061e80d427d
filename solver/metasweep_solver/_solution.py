"""From a problem to its measured quantities, with every point that is impossible, failed or doubtful marked."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._response import Request
from metasweep_solver.convergence._as_solved import complete_multipoles
from metasweep_solver.convergence._assess import assess, possible_orders
from metasweep_solver.convergence._directions import at_grazing_limit, at_the_rim, mean_over_aperture, off_the_horizon
from metasweep_solver.convergence._doubts import physical_doubts
from metasweep_solver.convergence._methods import beyond_both_methods
from metasweep_solver.observables._measures import measures
from metasweep_solver.structure._clearances import Clearances, clearances
from metasweep_solver.structure._lattice import order_sets
from metasweep_solver.structure._media import is_lossless, signed_tangential, wavenumbers
from metasweep_solver.structure._problem import Layer, Problem, take, with_layers
from metasweep_solver.structure._shapes import centred
from metasweep_solver.structure._validity import outside_light_cone

Arrays = dict[str, np.ndarray]
_Inputs = tuple[Problem, Clearances, np.ndarray | None, np.ndarray | None, np.ndarray]

_TOTALS = Request()


@dataclass(frozen=True)
class Solution:
    """`values` and `flags` have the point as their first axis, and the names of a result's variables and reasons.

    A point that is impossible or failed is NaN, or 0 in an integer array. `failures` has the messages of the
    exceptions that failed points.
    """

    values: Arrays
    flags: Arrays
    failures: tuple[str, ...]


def solve(
    problem: Problem,
    lmax: ArrayLike | None = None,
    g_max: ArrayLike | None = None,
    tolerance: ArrayLike = 1e-3,
    request: Request = _TOTALS,
    memo: Memo = forgetful,
) -> Solution:
    """Solve every point of a problem. It reads and writes no file, unless `memo` does.

    Args:
        problem: The structure and the light at P points.
        lmax: The highest multipole degree; one number or (P,). By default it is chosen for each point.
        g_max: The radius of the diffraction orders that are kept, likewise.
        tolerance: The absolute error in R and T that what is chosen should meet.
        request: What to compute beyond "reflectance" and "transmittance", which are (P, 4) for the incident
            polarizations plus, minus, te and tm.
        memo: Where to keep lattice sums and T-matrices.
    """
    size, problem = problem.size, prepared(problem)
    near = clearances(problem, request)
    flags, failures = _impossible(problem, near, request), list[str]()
    possible = _possible(flags)
    inputs: _Inputs = (
        problem,
        near,
        None if lmax is None else np.broadcast_to(np.asarray(lmax, np.int64), size),
        None if g_max is None else np.broadcast_to(np.asarray(g_max, float), size),
        np.broadcast_to(np.asarray(tolerance, float), size),
    )
    values: Arrays = {}
    for points, found, doubts in _solved(inputs, np.flatnonzero(possible), request, memo, failures):
        for whole, part in ((values, found), (flags, doubts)):
            _insert(whole, part, points, size)
    if not values:
        values = {name: np.full((size, 4), np.nan) for name in ("reflectance", "transmittance")}
    flags["solver_failed"] = ~np.isfinite(values["reflectance"] + values["transmittance"]).all(axis=1) & possible
    if (failed := np.flatnonzero(flags["solver_failed"])).size:
        values = {name: array.copy() for name, array in values.items()}
        for array in values.values():
            array[failed] = _blank(array)
        for name in flags.keys() - {"solver_failed"}:
            flags[name] = flags[name] & ~flags["solver_failed"]
    return Solution(values, flags, tuple(dict.fromkeys(failures)))


def impossible(problem: Problem, request: Request = _TOTALS) -> Arrays:
    """For each reason by which a point cannot exist, the points (P,) that have it."""
    problem = prepared(problem)
    return _impossible(problem, clearances(problem, request), request)


def open_orders(
    problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, tolerance: np.ndarray, request: Request
) -> np.ndarray:
    """The labels (h, k) of all orders that are kept, or with no `g_max` that can carry power away; (G, 2)."""
    problem = prepared(problem)
    near = clearances(problem, request)
    points = np.flatnonzero(_possible(_impossible(problem, near, request)))
    problem, near, lmax, g_max, tolerance = take((problem, near, lmax, g_max, tolerance), points)
    if problem.lattice is None or not problem.size:
        return np.zeros((1, 2), np.int64)
    lattice = problem.lattice
    if problem.numerical_aperture is not None:
        problem, tolerance = at_the_rim(problem, problem.numerical_aperture), tolerance / 2
    if g_max is None and is_lossless(problem.top).all() and is_lossless(problem.bottom).all():
        k = [np.abs(wavenumbers(medium, problem.k0).real) for medium in (problem.top, problem.bottom)]
        g_max = np.max(k, axis=(0, 2)) + np.abs(signed_tangential(problem))
    elif g_max is None:  # Where a half space absorbs, evanescent orders carry power too.
        with np.errstate(all="ignore"):
            return possible_orders(problem, near, lmax, tolerance, request)
    return np.unique(np.concatenate(order_sets(lattice, g_max)[0]), axis=0)


def prepared(problem: Problem) -> Problem:
    """The same problem with every particle's position at its middle."""

    def change(layer: Layer) -> Layer:
        return dataclasses.replace(layer, particles=tuple(map(centred, layer.particles))) if layer.particles else layer

    return dataclasses.replace(problem, inner=with_layers(problem.inner, change))


def _impossible(problem: Problem, near: Clearances, request: Request) -> Arrays:
    outside = outside_light_cone(problem)
    with np.errstate(all="ignore"):
        beyond = beyond_both_methods(problem, request)
    return {
        "outside_light_cone": outside,
        "invalid_geometry": near.invalid & ~outside,
        "overlap": near.overlap,
        "crosses_interface": near.crosses_interface,
        "tilted_in_pattern": beyond["tilted"] & ~near.impossible,
        "pattern_not_alone": beyond["entangled"] & ~beyond["tilted"] & ~near.impossible,
    }


def _possible(flags: Arrays) -> np.ndarray:
    return ~functools.reduce(np.logical_or, flags.values())


def _blank(array: np.ndarray) -> complex:
    return {"f": np.nan, "c": complex(np.nan, np.nan)}.get(array.dtype.kind, 0)


def _insert(whole: Arrays, part: Arrays, points: np.ndarray, size: int) -> None:
    if len(points) == size:
        whole |= part
        return
    for name, array in part.items():
        if name not in whole:
            whole[name] = np.full((size, *array.shape[1:]), _blank(array), array.dtype)
        whole[name][points] = array


def _solved(
    inputs: _Inputs, points: np.ndarray, request: Request, memo: Memo, failures: list[str]
) -> Iterator[tuple[np.ndarray, Arrays, Arrays]]:
    """Values and doubts at `points`. Halving finds the points at which the algebra breaks down, and saves memory."""
    if not len(points):
        return
    problem, near, lmax, g_max, tolerance = inputs if len(points) == inputs[0].size else take(inputs, points)
    try:
        if problem.numerical_aperture is None:
            response, doubts = assess(off_the_horizon(problem), near, lmax, g_max, tolerance, request, memo)
        else:
            response, doubts = mean_over_aperture(problem, near, lmax, g_max, tolerance, request, memo)
    except (ValueError, ArithmeticError, MemoryError) as error:
        if len(points) > 1:
            for half in np.array_split(points, 2):
                yield from _solved(inputs, half, request, memo, failures)
        elif isinstance(error, MemoryError):
            raise  # It says nothing about the point, which more memory would solve.
        else:
            failures.append(f"{type(error).__name__}: {error}")
        return
    with np.errstate(all="ignore"):
        values = at_grazing_limit(problem, dict(measures(problem, response, request)))
        if "multipoles" in values:
            complete_multipoles(
                values["multipoles"], problem, response, tolerance, g_max is None, request.multipoles, memo
            )
        doubts |= physical_doubts(problem, values["reflectance"], values["transmittance"], tolerance)
    yield points, values, doubts
