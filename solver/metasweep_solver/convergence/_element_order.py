"""Choosing the order of the finite elements, by its effect on R and T."""

from collections.abc import Callable

import numpy as np

from metasweep_solver._response import Response, efficiencies
from metasweep_solver.particles.revolution._responses import HIGHEST_ORDER, LOWEST_ORDER
from metasweep_solver.structure._problem import Axial, Problem, layers_of

# The share of the tolerance that the elements may use.
_SHARE = 0.6


def measured(response: Response) -> np.ndarray:
    """R and T for four polarizations; (P, 8)."""
    return np.concatenate([efficiencies(response, "reflected"), efficiencies(response, "transmitted")], axis=1)


def _has_metal(problem: Problem) -> np.ndarray:
    """Where a body's permittivity has the other sign than its host's, so that its edges are far more singular."""
    pairs = [(each.shape, layer.medium) for layer in layers_of(problem.inner) for each in layer.particles]
    products = [shape.medium.epsilon * host.epsilon.conj() for shape, host in pairs if isinstance(shape, Axial)]
    return np.any([np.zeros(problem.size, bool), *(product.real < 0 for product in products)], axis=0)


def usual_order(problem: Problem, tolerance: np.ndarray) -> np.ndarray:
    """The least order that may meet the tolerance; (P,). Each gains about a digit, and a metal takes one more."""
    order = np.ceil(0.6 - np.log10(tolerance)).astype(np.int64) + _has_metal(problem)
    return np.clip(order, LOWEST_ORDER + 1, HIGHEST_ORDER - 1)


def choose_order(
    solve: Callable[[np.ndarray, np.ndarray], Response], problem: Problem, tolerance: np.ndarray
) -> tuple[Response, np.ndarray]:
    """The response at the first order that is good enough, and the error (P,) that is left.

    `solve(points, orders)` gives a response. Where it is not finite, the elements did not fit into memory.
    """
    points, order = np.arange(problem.size), usual_order(problem, tolerance)
    least_ratio = np.where(_has_metal(problem), 0.3, 0.16)
    best, error = solve(points, order - 1), np.full(len(order), np.inf)
    previous, earlier = measured(best), np.full(len(order), np.inf)
    while len(points):
        response = solve(points, order)
        values, least = measured(response), least_ratio[points]
        change = np.abs(values - previous).max(axis=1)
        # Changes that keep falling by a ratio add up to ratio / (1 - ratio). A small one may be so by chance.
        ratio = np.clip(np.nan_to_num(change / earlier), least, 0.85)
        estimate = np.maximum(change, np.where(np.isinf(earlier), 0, 0.6 * least * earlier)) * ratio / (1 - ratio)
        found = np.isfinite(change)
        for name, each in response.items():
            best[name][points[found]] = each[found]
        error[points[found]] = estimate[found]
        going = (estimate > _SHARE * tolerance[points]) & (order < HIGHEST_ORDER)
        points, order, previous, earlier = points[going], order[going] + 1, values[going], change[going]
    return best, error
