"""Choosing lmax and g_max to meet a tolerance.

Each point climbs a ladder on which both grow together, and stops when the changes from level to level say that it has
converged. Its levels depend on that point alone.
"""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import groups
from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response, efficiencies
from metasweep_solver._solve import gathered, solve
from metasweep_solver.convergence._rules import (
    highest_lmax,
    host_wavenumber,
    lowest_lmax,
    most_orders,
    plateau_degree,
    plateau_middle,
)
from metasweep_solver.particles._null_field import EDGE_REMAINDER
from metasweep_solver.structure._clearances import Clearances
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._media import signed_tangential
from metasweep_solver.structure._problem import Cylinder, Problem, particles_of, take
from metasweep_solver.structure._shapes import own_lmax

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
    clearances: Clearances

    def lmax(self, level: np.ndarray) -> np.ndarray:
        return level if self.fixed_lmax is None else self.fixed_lmax

    def g_max(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g_max, and the factor by which the limit on the number of orders makes it fall short."""
        if self.fixed_g_max is not None:
            return self.fixed_g_max, np.ones(len(level))
        near = self.clearances
        # Over the gap an order decays by exp(-γ gap). The multipoles win back up to exp(γ gap tightness) of that,
        # or less where their degree is low.
        tightness = np.minimum(near.tightness, 1.5) if self.fixed_lmax is None else np.clip(near.tightness, 1, 1.5)
        digits = 2 - np.log(self.tolerance)
        decay = np.minimum(digits / np.maximum(1 - tightness, 0), digits + 1.5 * level * tightness) + 0.3 * level
        evanescent = np.hypot(self.wavenumber, decay / np.maximum(near.gap, 1e-3 / self.g_limit)) + self.tangential
        wanted = np.minimum(evanescent, plateau_middle(level, near.cut_radius))
        # Under the limit too, g_max keeps growing, so that the changes still show what the orders add.
        allowed = np.minimum(wanted, self.g_limit * np.sqrt(level / self.top))
        return np.maximum(allowed, 1.002 * (self.wavenumber + self.tangential)), np.maximum(wanted / allowed, 1)

    def slowest_rate(self) -> np.ndarray:
        """A ratio of successive changes below which a small change is taken for chance; (P,)."""
        crowding = np.minimum(self.clearances.crowding, 1)
        rate = (crowding / (1 + np.sqrt(1 - crowding**2))) ** 2
        return np.where(self.clearances.cut_radius > 0, 0.5, 0.04 + 0.36 * rate)


def _ladder(
    problem: Problem, near: Clearances, lmax: np.ndarray | None, g_max: np.ndarray | None, tolerance: np.ndarray
) -> _Ladder:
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
        top = highest_lmax(problem, start)
        start = np.minimum(start + start % 2, np.maximum(top - 2 * _STEP, 2))
        start = np.maximum(start, max(degree or 0 for degree in own))
        top = np.maximum(top, start + _STEP)
    else:
        start = np.where(is_cut, np.maximum(lmax - 3 * _STEP, lmax % 2), lmax)
        top = np.where(is_cut, np.maximum(lmax, start + _STEP), lmax + 8 * _STEP)
    g_limit = np.sqrt(4 * np.pi * most_orders(problem) / cell_area(problem.lattice))
    return _Ladder(start, top, lmax, g_max, wavenumber, tangential, g_limit, tolerance, near)


def highest_g_max(problem: Problem, near: Clearances, lmax: np.ndarray | None, tolerance: np.ndarray) -> np.ndarray:
    """The most that `converge` may choose; (P,)."""
    ladder = _ladder(problem, near, lmax, None, tolerance)
    return ladder.g_max(ladder.top)[0]


def solve_each(
    problem: Problem, lmax: np.ndarray, g_max: np.ndarray, request: Request, memo: Memo, runner_up: bool = False
) -> Response:
    """`solve`, with an `lmax` (P,) for each point."""
    kinds = groups([lmax])
    if len(kinds) == 1:
        return solve(problem, int(lmax[0]), g_max, request, memo, runner_up)
    parts = ((p, solve(take(problem, p), int(lmax[p[0]]), g_max[p], request, memo, runner_up)) for p in kinds)
    return gathered(problem.size, parts)


def _measured(response: Response) -> np.ndarray:
    return np.concatenate([efficiencies(response, "reflected"), efficiencies(response, "transmitted")], axis=1)


def converge(
    problem: Problem,
    near: Clearances,
    lmax: np.ndarray | None,
    g_max: np.ndarray | None,
    tolerance: np.ndarray,
    request: Request,
    memo: Memo,
) -> Response:
    """The response at each point's best level, with its "lmax", "g_max" and "error_estimate" in R and T."""
    ladder = _ladder(problem, near, lmax, g_max, tolerance)
    points, level = np.arange(problem.size), ladder.start
    best: Response = {}
    previous = change = remembered = np.empty(0)
    for climbed in range(int((ladder.top - ladder.start).max()) // _STEP + 1):
        here = take(ladder, points)
        degree, (radius, shortfall) = here.lmax(level), here.g_max(level)
        response = solve_each(take(problem, points), degree, radius, request, memo)
        values, rate, is_cut = _measured(response), here.slowest_rate(), here.clearances.cut_radius > 0
        if climbed == 0:
            change = remembered = estimate = np.full(len(points), np.inf)
        else:
            earlier, change = change, np.abs(values - previous).max(axis=1)
            remembered = change if climbed == 1 else np.maximum(change, rate * remembered)
            estimate = remembered * _remainder(change, earlier, rate, is_cut) * shortfall**3
            estimate[np.isnan(estimate)] = np.inf
        response |= {"lmax": degree.copy(), "g_max": radius.copy(), "error_estimate": estimate.copy()}
        if best:
            # A later level is the better one unless its estimate is clearly worse.
            better = (estimate <= 3 * best["error_estimate"][points]) & np.isfinite(values).all(axis=1)
            for name, found in response.items():
                best[name][points[better]] = found[better]
        else:
            best = response
        # On a plateau the changes scatter, so that a single one says little.
        unsure = (estimate > 0.7 * here.tolerance) | (is_cut & (climbed < 2))
        going = unsure & (level + _STEP <= here.top) & np.isfinite(values).all(axis=1)
        points, level, previous = points[going], level[going] + _STEP, values[going]
        change, remembered = change[going], remembered[going]
        if not len(points):
            break
    best["error_estimate"] += _tmatrix_effect(problem, best, memo)
    return best


def _remainder(change: np.ndarray, earlier: np.ndarray, rate: np.ndarray, is_cut: np.ndarray) -> np.ndarray:
    """What all further levels may add, as a multiple of the last change."""
    # Changes that keep falling by a ratio add up to ratio / (1 - ratio). On a plateau they only scatter.
    ratio = np.clip(np.nan_to_num(change / earlier), 0, 0.85)
    geometric = np.where(is_cut, 1, np.maximum(1.5 * ratio / (1 - ratio), 1))
    return np.where(np.isinf(earlier), 3 + 50 * rate, geometric)


def _tmatrix_effect(problem: Problem, best: Response, memo: Memo) -> np.ndarray:
    """How much R and T may be off because the null-field method's T-matrices are."""
    effect = np.zeros(problem.size)
    shapes = [particle.shape for particle in particles_of(problem.inner)]
    points = np.flatnonzero(best["tmatrix_error"] > 1e-12)
    if len(points):
        runner_up = solve_each(
            take(problem, points), best["lmax"][points], best["g_max"][points], Request(), memo, True
        )
        factor = EDGE_REMAINDER if any(isinstance(shape, Cylinder) for shape in shapes) else 2
        effect[points] = factor * np.abs(_measured(runner_up) - _measured(best)[points]).max(axis=1)
        effect += best["tmatrix_error"]  # The difference can vanish by chance at a point where the error does not.
    return np.where(np.isnan(effect), np.inf, effect)
