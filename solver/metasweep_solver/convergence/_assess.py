"""The kernel's front door: solve what is possible, choose what is not given, and say what is doubtful."""

import functools

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response, efficiencies
from metasweep_solver.convergence._rules import beyond_plateau, drops_an_order
from metasweep_solver.convergence._truncation import converge, solve_each
from metasweep_solver.structure._clearances import Clearances
from metasweep_solver.structure._media import is_lossless, is_passive
from metasweep_solver.structure._problem import Problem, layers_of, particles_of
from metasweep_solver.structure._shapes import media_of

# The relative error from which on a T-matrix is in doubt even where no tolerance was asked for.
_POOR_TMATRIX = 1e-2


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

    The response also has "reflectance" and "transmittance" (P, 4), and "lmax", "g_max" and "error_estimate" (P,).
    """
    nothing = np.zeros(problem.size)
    doubts = {"close_neighbours": near.close_neighbours}
    with np.errstate(all="ignore"):
        if not particles_of(problem.inner):
            response = solve_each(problem, nothing.astype(np.int64), nothing, request, memo)
            response |= {"lmax": nothing, "g_max": nothing, "error_estimate": nothing}
        elif lmax is None or g_max is None:
            response = converge(problem, near, lmax, g_max, tolerance, request, memo)
        else:
            response = solve_each(problem, lmax, g_max, request, memo)
            response |= {"lmax": lmax, "g_max": g_max, "error_estimate": nothing}
        if g_max is not None and particles_of(problem.inner):
            doubts["order_dropped"] = drops_an_order(problem, g_max)
            doubts["beyond_plateau"] = beyond_plateau(problem, response["lmax"], g_max, near.cut_radius)
        reflectance = response["reflectance"] = efficiencies(response, "reflected")
        transmittance = response["transmittance"] = efficiencies(response, "transmitted")
        least = np.minimum(np.minimum(reflectance, transmittance), 1 - reflectance - transmittance)
        lowest = functools.reduce(np.minimum, least.T)
    arrays = np.array([bool(layer.particles) for layer in layers_of(problem.inner)], np.uint8)
    response["method"] = np.tile(arrays, (problem.size, 1))
    doubts["tolerance_not_met"] = ~(response["error_estimate"] <= tolerance)
    doubts["tmatrix_unconverged"] = ~(response["tmatrix_error"] <= _POOR_TMATRIX)
    doubts["unphysical"] = (lowest < -np.maximum(tolerance, 1e-7)) & _conserves_or_absorbs(problem)
    return response, doubts


def _conserves_or_absorbs(problem: Problem) -> np.ndarray:
    """Where R, T and A must lie in [0, 1]. In an absorbing incident medium, interference can lift them out."""
    media = [problem.top, problem.bottom, *(layer.medium for layer in layers_of(problem.inner))]
    media += [medium for particle in particles_of(problem.inner) for medium in media_of(particle.shape)]
    return np.all([is_lossless(problem.incident_medium), *map(is_passive, media)], axis=0)
