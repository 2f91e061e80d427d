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
    """An order at which, as a rule, the one below meets the tolerance too; (P,). Each gains about a digit."""
    order = np.ceil(1.6 - np.log10(tolerance)).astype(np.int64) + _has_metal(problem)
    return np.clip(order, LOWEST_ORDER + 1, HIGHEST_ORDER - 1)


def least_ratio(problem: Problem) -> np.ndarray:
    """By how much an order is trusted to lower the error, at best; (P,)."""
    return np.where(_has_metal(problem), 0.3, 0.2)


def choose_order(
    solve: Callable[[np.ndarray, np.ndarray], np.ndarray],
    previous: np.ndarray,
    order: np.ndarray,
    least: np.ndarray,
    tolerance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first order from `order` (P,) on that is good enough, R and T (P, 8) at it, and the error (P,) that is left.

    `solve(points, orders)` gives R and T, which are `previous` at one order less. Where they are not finite, the
    elements did not fit into memory.
    """
    points, earlier = np.arange(len(order)), np.full(len(order), np.inf)
    chosen, best, error = order - 1, previous.copy(), earlier.copy()
    while len(points):
        values = solve(points, order)
        change = np.abs(values - best[points]).max(axis=1)
        # Changes that keep falling by a ratio add up to ratio / (1 - ratio). A small one may be so by chance.
        ratio = np.clip(np.nan_to_num(change / earlier), least[points], 0.85)
        estimate = (
            np.maximum(change, np.where(np.isinf(earlier), 0, 0.6 * least[points] * earlier)) * ratio / (1 - ratio)
        )
        found = np.isfinite(change)
        chosen[points[found]], best[points[found]], error[points[found]] = order[found], values[found], estimate[found]
        going = (estimate > _SHARE * tolerance[points]) & (order < HIGHEST_ORDER)
        points, order, earlier = points[going], order[going] + 1, change[going]
    return chosen, best, error
