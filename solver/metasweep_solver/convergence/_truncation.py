"""Choosing lmax and g_max to meet a tolerance.

Each point climbs a ladder on which both grow together, and stops when the changes from level to level say that it has
converged. Its levels depend on that point alone.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response
from metasweep_solver._solve import TOTALS, gathered
from metasweep_solver.convergence._element_order import choose_order, least_ratio, measured, usual_order
from metasweep_solver.convergence._embedding import Embedding, embeddings, solve_each
from metasweep_solver.convergence._rules import (
    highest_lmax,
    host_wavenumber,
    lowest_lmax,
    most_orders,
    plateau_degree,
    plateau_middle,
    reach_of_orders,
)
from metasweep_solver.particles.revolution._responses import remembering
from metasweep_solver.structure._clearances import Clearances
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._media import signed_tangential
from metasweep_solver.structure._problem import Problem, particles_of, take
from metasweep_solver.structure._shapes import own_lmax

__all__ = ["converge", "embedded", "highest_g_max", "level_of", "solve_each", "solve_embedded"]

_STEP = 2


@dataclass(frozen=True, eq=False)
class _Ladder:
    """Levels `start`, `start` + 2, ... `top`, all arrays (P,). A level is lmax, unless that is `fixed_lmax`."""

    start: np.ndarray
    top: np.ndarray
    fixed_lmax: np.ndarray | None
    fixed_g_max: np.ndarray | None
    wavenumber: np.ndarray
    tangential: np.ndarray
    g_limit: np.ndarray
    tolerance: np.ndarray
    embedding: Embedding

    @property
    def clearances(self) -> Clearances:
        return self.embedding.others

    def lmax(self, level: np.ndarray) -> np.ndarray:
        return level if self.fixed_lmax is None else self.fixed_lmax

    def g_max(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g_max, and the factor by which the limit on the number of orders makes it fall short."""
        if self.fixed_g_max is not None:
            return self.fixed_g_max, np.ones(len(level))
        near = self.clearances
        reach = reach_of_orders(self.wavenumber, near, level, self.tolerance, self.fixed_lmax is not None)
        wanted = np.minimum(reach + self.tangential, plateau_middle(level, near.cut_radius))
        wanted = np.maximum(wanted, self.embedding.least_g_max(level, self.lmax(level), self.tolerance)[0])
        # Under the limit too, g_max keeps growing, so that the changes still show what the orders add.
        allowed = np.minimum(wanted, self.g_limit * np.sqrt(level / self.top))
        propagating = 1.002 * (self.wavenumber + self.tangential)
        if self.embedding.windowed:
            propagating = np.minimum(propagating + 0.4 * self.wavenumber, wanted)
        return np.maximum(allowed, propagating), np.maximum(wanted / allowed, 1)

    def has(self, level: np.ndarray) -> np.ndarray:
        """Whether a level beyond the first two can be solved; (P,)."""
        spoilt = self.embedding.least_g_max(level, self.lmax(level), self.tolerance)[1]
        return (level <= self.top) & ~spoilt

    def solve(
        self, level: np.ndarray, order: np.ndarray, request: Request, memo: Memo, runner_up: bool = False
    ) -> Response:
        """The response at a level, with its "lmax", "g_max", "element_order" and "shortfall"."""
        lmax, (g_max, shortfall) = self.lmax(level), self.g_max(level)
        response = self.embedding.solve(lmax, g_max, self.tolerance, order, request, memo, runner_up)
        return response | {
            "lmax": lmax.copy(),
            "g_max": g_max.copy(),
            "element_order": order.copy(),
            "shortfall": shortfall,
        }

    def slowest_rate(self) -> np.ndarray:
        """A ratio of successive changes below which a small change is taken for chance; (P,)."""
        crowding = np.minimum(self.clearances.crowding, 1)
        rate = (crowding / (1 + np.sqrt(1 - crowding**2))) ** 2
        return np.where(self.clearances.cut_radius > 0, 0.5, 0.04 + 0.36 * rate)


def _ladder(embedding: Embedding, lmax: np.ndarray | None, g_max: np.ndarray | None, tolerance: np.ndarray) -> _Ladder:
    problem, near = embedding.problem, embedding.others
    assert problem.lattice is not None
    own = [own_lmax(particle.shape) for particle in particles_of(problem.inner)]
    wavenumber, tangential = host_wavenumber(problem), np.abs(signed_tangential(problem))
    is_cut = near.cut_radius > 0
    if all(own):
        highest = max(degree or 0 for degree in own)
        lmax = np.full(problem.size, highest) if lmax is None else np.minimum(lmax, highest)
    if lmax is None:
        needed = plateau_degree(wavenumber + tangential if g_max is None else g_max, near.cut_radius)
        start = np.maximum(lowest_lmax(problem, tolerance), np.where(is_cut, np.maximum(needed, 8), 0))
        start = np.maximum(start, 4 if embedding.windowed else 2)
        top = highest_lmax(problem, start)
        start = np.minimum(start + start % 2, np.maximum(top - 2 * _STEP, 2))
        start = np.maximum(start, max(degree or 0 for degree in own))
        top = np.maximum(top, start + _STEP)
    else:
        start = np.where(is_cut, np.maximum(lmax - 3 * _STEP, lmax % 2), lmax)
        top = np.where(is_cut, np.maximum(lmax, start + _STEP), lmax + 8 * _STEP)
    g_limit = np.sqrt(4 * np.pi * most_orders(problem) / cell_area(problem.lattice))
    return _Ladder(start, top, lmax, g_max, wavenumber, tangential, g_limit, tolerance, embedding)


def _ladders(
    problem: Problem,
    near: Clearances,
    lmax: np.ndarray | None,
    g_max: np.ndarray | None,
    tolerance: np.ndarray,
    request: Request,
) -> Iterator[tuple[np.ndarray, _Ladder]]:
    for points, embedding in embeddings(problem, near, request, with_images=g_max is None):
        yield points, _ladder(embedding, *take((lmax, g_max, tolerance), points))


def highest_g_max(
    problem: Problem, near: Clearances, lmax: np.ndarray | None, tolerance: np.ndarray, request: Request = TOTALS
) -> np.ndarray:
    """The most that `converge` may choose; (P,)."""
    ladders = _ladders(problem, near, lmax, None, tolerance, request)
    return gathered(problem.size, ((p, {"g_max": ladder.g_max(ladder.top)[0]}) for p, ladder in ladders))["g_max"]


def level_of(problem: Problem, near: Clearances, tolerance: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The lmax and g_max, each (P,), of the level that lies so many steps above the first, or else of the last."""
    lmax, g_max = np.zeros(problem.size, np.int64), np.zeros(problem.size)
    for points, ladder in _ladders(problem, near, None, None, tolerance, TOTALS):
        level = np.minimum(ladder.start + step * _STEP, ladder.top)
        lmax[points], g_max[points] = ladder.lmax(level), ladder.g_max(level)[0]
    return lmax, g_max


def solve_embedded(
    problem: Problem,
    near: Clearances,
    lmax: np.ndarray,
    g_max: np.ndarray,
    tolerance: np.ndarray,
    request: Request,
    memo: Memo,
    order: np.ndarray | None = None,
) -> Response:
    """The response at one truncation by the methods of `converge`, by default with the usual elements."""
    settings = (lmax, g_max, tolerance, usual_order(problem, tolerance) if order is None else order)
    parts = ((p, each.solve(*take(settings, p), request, memo)) for p, each in embeddings(problem, near, request))
    return gathered(problem.size, parts)


def embedded(
    problem: Problem, near: Clearances, response: Response, tolerance: np.ndarray, request: Request, with_images: bool
) -> Problem:
    """For one point, the problem whose solution `converge` gave as its `response`, with any block of bodies unrolled.

    `with_images` says that g_max was not pinned.
    """
    ((_, embedding),) = embeddings(problem, near, request, with_images)
    return embedding.at(response["lmax"], response["g_max"], tolerance, response["element_order"])


def converge(
    problem: Problem,
    near: Clearances,
    lmax: np.ndarray | None,
    g_max: np.ndarray | None,
    tolerance: np.ndarray,
    request: Request,
    memo: Memo,
) -> Response:
    """The response at each point's best level, with its "lmax", "g_max", "element_order" and "error_estimate"."""
    ladders, memo = _ladders(problem, near, lmax, g_max, tolerance, request), remembering(memo)
    return gathered(problem.size, ((points, _climb(ladder, request, memo)) for points, ladder in ladders))


def _climb(ladder: _Ladder, request: Request, memo: Memo) -> Response:
    points, level, tolerance = np.arange(len(ladder.start)), ladder.start, ladder.tolerance
    has_elements = ladder.embedding.has_elements
    order = usual_order(ladder.embedding.problem, tolerance) * has_elements
    # The first level has coarser elements too, so that the first change shows their error as well.
    best = ladder.solve(level, order - has_elements, request, memo)
    previous, of_elements = measured(best), np.zeros(len(points))
    best["error_estimate"], change = np.full((2, len(points)), np.inf)
    remembered, going = change, np.isfinite(previous).all(axis=1)
    for climbed in itertools.count(1):
        if climbed > 1 and going.any():
            going[going] = take(ladder, points[going]).has(level[going] + _STEP)
        if not going.any():
            break
        points, level, previous, earlier, remembered = take(
            (points, level + _STEP, previous, change, remembered), np.flatnonzero(going)
        )
        here = take(ladder, points)
        response = here.solve(level, order[points], request, memo)
        if climbed == 1 and has_elements:
            previous, of_elements[points] = _settle_elements(here, previous, response, request, memo)
            order[points] = response["element_order"]
        values, rate, is_cut = measured(response), here.slowest_rate(), here.clearances.cut_radius > 0
        change, previous = np.abs(values - previous).max(axis=1), values
        remembered = change if climbed == 1 else np.maximum(change, rate * remembered)
        estimate = remembered * _remainder(change, earlier, rate, is_cut, bool(here.embedding.windowed))
        estimate = np.where(np.isnan(estimate), np.inf, estimate * response["shortfall"] ** 3)
        # A later level is the better one unless its estimate is clearly worse.
        better = (estimate <= 3 * best["error_estimate"][points]) & np.isfinite(values).all(axis=1)
        for name, found in (response | {"error_estimate": estimate}).items():
            best[name][points[better]] = found[better]
        # What the elements have used of the tolerance is not left for the truncation.
        allowed = np.clip(0.99 * here.tolerance - of_elements[points], 0.3 * here.tolerance, 0.7 * here.tolerance)
        # On a plateau the changes scatter, so that a single one says little.
        going = ((estimate > allowed) | (is_cut & (climbed < 2))) & np.isfinite(values).all(axis=1)
    del best["shortfall"]
    best["error_estimate"] += of_elements + _null_field_effect(ladder, best, memo)
    return best


def _settle_elements(
    ladder: _Ladder, first: np.ndarray, second: Response, request: Request, memo: Memo
) -> tuple[np.ndarray, np.ndarray]:
    """Where the change from the `first` level's R and T to the `second` level is too large to clear the elements, find
    their own share at the first, and mend `second` if they need a higher order. Returns `first` and their error."""
    least, order = least_ratio(ladder.embedding.problem), second["element_order"]
    error = np.abs(measured(second) - first).max(axis=1) * least / (1 - least)
    if not len(points := np.flatnonzero(~(error <= 0.4 * ladder.tolerance))):
        return first, error

    def at_start(rows: np.ndarray, orders: np.ndarray) -> np.ndarray:
        return measured(take(ladder, points[rows]).solve(ladder.start[points[rows]], orders, TOTALS, memo))

    first = first.copy()
    chosen, first[points], error[points] = choose_order(
        at_start, *take((first, order, least, ladder.tolerance), points)
    )
    if (moved := chosen != order[points]).any():
        again = take(ladder, points[moved])
        for name, values in again.solve(again.start + _STEP, chosen[moved], request, memo).items():
            second[name][points[moved]] = values
    return first, error


def _remainder(
    change: np.ndarray, earlier: np.ndarray, rate: np.ndarray, is_cut: np.ndarray, windowed: bool
) -> np.ndarray:
    """What all further levels may add, as a multiple of the last change."""
    # Changes that keep falling by a ratio add up to ratio / (1 - ratio). On a plateau they only scatter.
    ratio = np.clip(np.nan_to_num(change / earlier), 0, 0.85)
    geometric = np.where(is_cut, 1, np.maximum(1.5 * ratio / (1 - ratio), 0.4 if windowed else 1))
    # With no image to resolve, the degrees converge from the start, as the neighbours are far.
    return np.where(np.isinf(earlier), 0.5 + 7 * rate if windowed else 3 + 50 * rate, geometric)


def _null_field_effect(ladder: _Ladder, best: Response, memo: Memo) -> np.ndarray:
    """How much R and T may be off because the null-field method's T-matrices are."""
    effect = np.zeros(len(ladder.start))
    points = np.flatnonzero(best["tmatrix_error"] > 1e-12)
    if len(points):
        settings = take((best["lmax"], best["g_max"], ladder.tolerance, best["element_order"]), points)
        runner_up = take(ladder.embedding, points).solve(*settings, TOTALS, memo, True)
        effect[points] = 2 * np.abs(measured(runner_up) - measured(best)[points]).max(axis=1)
        effect += best["tmatrix_error"]  # The difference can vanish by chance at a point where the error does not.
    return np.where(np.isnan(effect), np.inf, effect)
