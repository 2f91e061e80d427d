"""Going back to a point that was solved, for what only its fields give."""

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response, for_polarizations
from metasweep_solver.convergence._element_order import usual_order
from metasweep_solver.convergence._methods import with_methods, without_patterns
from metasweep_solver.convergence._truncation import embedded
from metasweep_solver.observables._multipoles import DEGREES
from metasweep_solver.observables.fields._moments import strengths_in_pattern
from metasweep_solver.observables.fields._total import Setting
from metasweep_solver.structure._clearances import clearances
from metasweep_solver.structure._problem import Problem, layers_of, take


def as_solved(problem: Problem, response: Response, tolerance: np.ndarray, with_images: bool) -> Problem:
    """For one point, the problem whose solution at the response's "lmax" and "g_max" the response is.

    `with_images` says that g_max was not pinned.
    """
    problem = with_methods(problem, response["method"][0])
    if not response["element_order"][0]:
        return problem
    near = clearances(without_patterns(problem), Request())
    return embedded(problem, near, response, tolerance, Request(), with_images)


def complete_multipoles(
    values: np.ndarray,
    problem: Problem,
    response: Response,
    tolerance: np.ndarray,
    with_images: bool,
    counts: tuple[int, ...],
    memo: Memo,
) -> None:
    """Fill in `values` (P, 4, particles, 2, DEGREES) for patterned layers, where one coherent wave lights them."""
    if problem.numerical_aperture is not None or not all(layer.coherent for layer in layers_of(problem.inner)):
        return
    edges = np.cumsum([0, *counts])
    missing = np.isnan(values[:, 0, :, 0, 0]) & np.isfinite(response["reflectance"][:, :1])
    for point in np.flatnonzero(missing.any(axis=1)):
        given, own = take(problem, [point]), {name: array[[point]] for name, array in response.items()}
        solved = as_solved(given, own, tolerance[[point]], with_images)
        setting = Setting.of(
            solved, int(own["lmax"][0]), float(own["g_max"][0]), int(usual_order(given, tolerance[[point]])[0]), memo
        )
        for number in np.unique(np.searchsorted(edges, np.flatnonzero(missing[point]), side="right") - 1):
            found = for_polarizations(strengths_in_pattern(setting, given, number)) / for_polarizations(own["incident"])
            values[point, :, edges[number] : edges[number + 1]] = found.T.reshape(4, -1, 2, DEGREES)
