"""The kernel's front door: solve what is possible, choose what is not given, and say what is doubtful."""

import functools

import numpy as np

from metasweep_solver._batches import groups
from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response, efficiencies
from metasweep_solver._solve import gathered
from metasweep_solver.convergence._fourier_orders import converge_patterned, levels_of
from metasweep_solver.convergence._methods import (
    FOURIER,
    MULTIPOLE,
    beyond_both_methods,
    chosen_methods,
    is_dielectric,
    needs_fourier,
    with_methods,
    without_patterns,
)
from metasweep_solver.convergence._rules import beyond_plateau, drops_an_order
from metasweep_solver.convergence._truncation import converge, highest_g_max, solve_each, solve_embedded
from metasweep_solver.structure._clearances import Clearances, clearances
from metasweep_solver.structure._lattice import order_sets
from metasweep_solver.structure._media import is_lossless, is_passive
from metasweep_solver.structure._probes import kept_orders
from metasweep_solver.structure._problem import Problem, layers_of, particles_of, take
from metasweep_solver.structure._shapes import media_of

# The relative error from which on a T-matrix is in doubt even where no tolerance was asked for.
_POOR_TMATRIX = 1e-2

_Inputs = tuple[Problem, Clearances, np.ndarray | None, np.ndarray | None, np.ndarray]

_BEYOND_BOTH = {
    "tilted": "a layer that needs Fourier modes holds a particle that is no upright extrusion",
    "entangled": "a patterned layer shares heights with another layer; make its own layer thick enough to hold it",
}


def assess(
    problem: Problem,
    near: Clearances,
    lmax: np.ndarray | None,
    g_max: np.ndarray | None,
    tolerance: np.ndarray,
    request: Request,
    memo: Memo,
) -> tuple[Response, dict[str, np.ndarray]]:
    """The response at points that are all possible, and for each doubt by name the points (P,) that it concerns.

    The response also has "reflectance" and "transmittance" (P, 4), "lmax", "g_max" and "error_estimate" (P,), and
    the "method" of each layer (P, layers), from which `with_methods` gives the problem that was solved.
    """
    with np.errstate(all="ignore"):
        methods, fallback = chosen_methods(problem, lmax is not None and not request.held, request)
        inputs = problem, near, lmax, g_max, tolerance
        response = _by_methods(inputs, methods, request, memo)
        if not request.held and g_max is None:
            _retry(response, inputs, fallback, request, memo)
        reflectance = response["reflectance"] = efficiencies(response, "reflected")
        transmittance = response["transmittance"] = efficiencies(response, "transmitted")
        least = np.minimum(np.minimum(reflectance, transmittance), 1 - reflectance - transmittance)
        lowest = functools.reduce(np.minimum, least.T)
    doubts = {name: response.pop(name) for name in ("close_neighbours", "order_dropped", "beyond_plateau")}
    doubts["tolerance_not_met"] = ~(response["error_estimate"] <= tolerance)
    doubts["tmatrix_unconverged"] = ~(response["tmatrix_error"] <= _POOR_TMATRIX)
    doubts["unphysical"] = (lowest < -np.maximum(tolerance, 1e-7)) & _conserves_or_absorbs(problem)
    return response, doubts


def possible_orders(
    problem: Problem, near: Clearances, lmax: np.ndarray | None, tolerance: np.ndarray, request: Request
) -> np.ndarray:
    """The labels (G, 2) of all orders that `assess` may choose to keep at any of the points."""
    sets = []
    for methods in chosen_methods(problem, lmax is not None, request):
        for points in groups([methods]):
            some, rest = take((with_methods(problem, methods[points[0]]), (near, lmax, tolerance)), points)
            assert some.lattice is not None
            if FOURIER in methods[points[0]]:
                levels = levels_of(some, request)
                sets += kept_orders(some.lattice, levels.g_max(levels.top), levels.rows)[0]
            else:
                sets += order_sets(some.lattice, highest_g_max(some, *rest, request))[0]
    return np.unique(np.concatenate(sets), axis=0)


def _by_methods(inputs: _Inputs, methods: np.ndarray, request: Request, memo: Memo) -> Response:
    """The response with the `methods` (P, layers), and with the doubts that depend on them."""
    kinds = groups([methods]) if FOURIER in methods else [np.arange(len(methods))]
    each = ((p, inputs if len(kinds) == 1 else take(inputs, p), methods[p[0]]) for p in kinds)
    response = gathered(len(methods), ((p, _by_one(some, row, request, memo)) for p, some, row in each))
    return response | {"method": methods.copy()}


def _by_one(inputs: _Inputs, methods: np.ndarray, request: Request, memo: Memo) -> Response:
    given, near, lmax, g_max, tolerance = inputs
    problem = arrays = given
    size = problem.size
    if FOURIER in methods:
        for name, where in beyond_both_methods(given, request).items():
            if where.any():
                raise ValueError(_BEYOND_BOTH[name])
        problem = with_methods(given, methods)
        arrays = without_patterns(problem)
        near = clearances(arrays, request)
    has_arrays = MULTIPOLE in methods
    # Whoever pinned g_max for a layer that could have had multipoles may not have had Fourier modes in mind.
    unasked = any(m == FOURIER and not needs_fourier(x) for m, x in zip(methods, layers_of(given.inner), strict=True))
    pinned = g_max is not None and (request.held or ((lmax is not None or not has_arrays) and not unasked))
    if pinned or not methods.any():
        degree = lmax if lmax is not None and has_arrays else np.zeros(size, np.int64)
        radius = g_max if g_max is not None and methods.any() else np.zeros(size)
        if request.held and has_arrays:
            response = solve_embedded(problem, near, degree, radius, tolerance, request, memo)
        else:
            response = solve_each(problem, degree, radius, request, memo)
        response |= {"lmax": degree, "g_max": radius, "error_estimate": np.zeros(size)}
    elif FOURIER in methods:
        response = converge_patterned(problem, near, lmax, g_max, tolerance, request, memo, doubt_g_max=unasked)
    else:
        response = converge(problem, near, lmax, g_max, tolerance, request, memo)
    response.setdefault("element_order", np.zeros(size, np.int64))
    dropped, beyond = np.zeros((2, size), bool)
    if g_max is not None and methods.any():
        dropped = drops_an_order(problem, g_max)
    if g_max is not None and has_arrays and not request.held:
        beyond = beyond_plateau(arrays, response["lmax"], g_max, near.cut_radius)
    return response | {"close_neighbours": near.close_neighbours, "order_dropped": dropped, "beyond_plateau": beyond}


def _retry(response: Response, inputs: _Inputs, fallback: np.ndarray, request: Request, memo: Memo) -> None:
    """Solve by Fourier modes the dielectric points at which multipoles miss the tolerance, and keep the better."""
    problem, tolerance = inputs[0], inputs[-1]
    missed = (fallback != response["method"]).any(axis=1)
    if missed.any():
        missed &= ~(response["error_estimate"] <= tolerance) | response["close_neighbours"]
        for i, layer in enumerate(layers_of(problem.inner)):
            missed &= (fallback[:, i] != FOURIER) | is_dielectric(layer)
    if (points := np.flatnonzero(missed)).size:
        second = _by_methods(take(inputs, points), fallback[points], request, memo)
        better = ~(second["error_estimate"] > np.maximum(response["error_estimate"], tolerance)[points])
        for name, values in second.items():
            response[name] = response[name].copy()
            response[name][points[better]] = values[better]


def _conserves_or_absorbs(problem: Problem) -> np.ndarray:
    """Where R, T and A must lie in [0, 1]. In an absorbing incident medium, interference can lift them out."""
    media = [problem.top, problem.bottom, *(layer.medium for layer in layers_of(problem.inner))]
    media += [medium for particle in particles_of(problem.inner) for medium in media_of(particle.shape)]
    return np.all([is_lossless(problem.incident_medium), *map(is_passive, media)], axis=0)
