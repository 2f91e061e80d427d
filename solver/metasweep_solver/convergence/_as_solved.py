"""Going back to a point that was solved, for what only its fields give."""

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response, for_polarizations
from metasweep_solver.convergence._methods import with_methods
from metasweep_solver.observables._multipoles import DEGREES, strengths
from metasweep_solver.observables.fields._moments import moments
from metasweep_solver.observables.fields._total import unsplit_stack
from metasweep_solver.structure._problem import Problem, layers_of, take


def complete_multipoles(values: np.ndarray, problem: Problem, response: Response, request: Request, memo: Memo) -> None:
    """Fill in `values` (P, 4, particles, 2, DEGREES) for patterned layers, where one coherent wave lights them."""
    if problem.numerical_aperture is not None or not all(layer.coherent for layer in layers_of(problem.inner)):
        return
    edges = np.cumsum([0, *request.multipoles])
    missing = np.isnan(values[:, 0, :, 0, 0]) & np.isfinite(response["reflectance"][:, :1])
    for point in np.flatnonzero(missing.any(axis=1)):
        one, g_max = with_methods(take(problem, [point]), response["method"][point]), float(response["g_max"][point])
        stack = unsplit_stack(one, int(response["lmax"][point]), g_max, memo)
        multilayer, incident = stack.batch.multilayer, for_polarizations(response["incident"][point])
        for number in np.unique(np.searchsorted(edges, np.flatnonzero(missing[point]), side="right") - 1):
            host = multilayer.layers[number][0]
            assert isinstance(host, int)
            found = for_polarizations(strengths(multilayer, host, moments(one, stack, g_max, number)[None])[0])
            values[point, :, edges[number] : edges[number + 1]] = (found / incident).T.reshape(4, -1, 2, DEGREES)
