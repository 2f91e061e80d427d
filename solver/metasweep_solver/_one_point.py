"""One point in full: the Q-matrices of its stack, and its fields with a convergence check of their own."""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._response import TE_TM, Request
from metasweep_solver._solution import prepared
from metasweep_solver.convergence._as_solved import as_solved
from metasweep_solver.convergence._assess import assess
from metasweep_solver.convergence._directions import off_the_horizon
from metasweep_solver.convergence._doubts import physical_doubts
from metasweep_solver.convergence._element_order import usual_order
from metasweep_solver.convergence._surroundings import has_bodies
from metasweep_solver.layers._q_matrices import dense
from metasweep_solver.observables.fields._total import Setting
from metasweep_solver.particles.revolution._responses import HIGHEST_ORDER, remembering
from metasweep_solver.structure._clearances import clearances
from metasweep_solver.structure._problem import Problem

# Fields are compared from level to level at this many of the places. The few that lie on an edge never settle.
_SAMPLE, _SETTLED = 400, 0.95
_LEVELS, _MESHED_LEVELS, _HIGHEST_LMAX, _MOST_ORDERS, _GROWTH = 5, 2, 26, 350, 1.2

# Fields are refined towards the first multiple of the tolerance, and doubted beyond the second. Where levels are
# costly, they are refined only until they are not doubted.
_WANTED, _ALLOWED = 3, 10


@dataclass(frozen=True)
class Detail:
    """`values` by name, the truncation that gave them, and the names of the reasons to doubt them."""

    values: dict[str, np.ndarray]
    lmax: int
    g_max: float
    doubts: tuple[str, ...]


class _Point:
    """A problem of one point, with the truncation that `solve` would give it as its level 0."""

    def __init__(
        self, problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, tolerance: np.ndarray, memo: Memo
    ) -> None:
        problem, memo = off_the_horizon(prepared(problem)), remembering(memo)
        found, doubts = assess(problem, clearances(problem, Request()), lmax, g_max, tolerance, Request(), memo)
        doubts |= physical_doubts(problem, found["reflectance"], found["transmittance"], tolerance)
        self.doubts = tuple(name for name, where in doubts.items() if where[0])
        self.lmax, self.g_max = int(found["lmax"][0]), float(found["g_max"][0])
        self._problem, self._found, self._settings, self._memo = problem, found, (tolerance, g_max is None), memo

    def at(self, lmax: int, g_max: float, *, symmetric: bool = True) -> Setting:
        level = self._found | {"lmax": np.array([lmax]), "g_max": np.array([g_max])}
        usual = usual_order(self._problem, self._settings[0])[0]
        order = min(int(usual) - 1 + (lmax - self.lmax) // 2, HIGHEST_ORDER)
        with np.errstate(all="ignore"):
            solved = as_solved(self._problem, level, *self._settings)
            return Setting.of(solved, lmax, g_max, order, self._memo, symmetric=symmetric)


def q_matrices(
    problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, tolerance: np.ndarray, memo: Memo = forgetful
) -> Detail:
    """For one possible point: "orders" (G, 2), and "up_up", "up_down", "down_up" and "down_down", each (2G, 2G)."""
    point = _Point(problem, lmax, g_max, tolerance, memo)
    stack = point.at(point.lmax, point.g_max, symmetric=False).whole
    whole, values = stack.whole(stack.batch.multilayer.items), {"orders": stack.splitting.labels}
    for name in ("up_up", "up_down", "down_up", "down_down"):
        matrix = getattr(whole, name)
        values[name] = np.zeros((2 * len(values["orders"]),) * 2, complex) if matrix is None else dense(matrix)[0]
    return Detail(values, point.lmax, point.g_max, point.doubts)


def fields(
    problem: Problem,
    places: np.ndarray,
    lmax: np.ndarray | None,
    g_max: np.ndarray | None,
    tolerance: np.ndarray,
    memo: Memo = forgetful,
) -> Detail:
    """For one possible point: "E" and "H" (times Z0) at `places` (n, 3), each (n, 3, polarization).

    What is not pinned is raised until the fields settle. "error_estimate" is their change from one level to the
    next, relative to the local field or to the incident one, whichever is larger.
    """
    point = _Point(problem, lmax, g_max, tolerance, memo)
    sample = np.random.default_rng(0).permutation(len(places))[:_SAMPLE]
    with np.errstate(all="ignore"):
        degree, setting, error = point.lmax, point.at(point.lmax, point.g_max), 0.0
        field = setting.field(places[sample])
        is_patterned, is_meshed = bool(setting.whole.batch.multilayer.extrusions), has_bodies(setting.problem.inner)
        for level in range(0 if problem.lattice is None else _MESHED_LEVELS if is_meshed else _LEVELS):
            # Where more orders are too costly, patterns are judged by fewer, and arrays by their degree alone.
            affordable = len(setting.sectors[0].splitting.labels) * _GROWTH**2 <= _MOST_ORDERS
            if is_patterned and not affordable:
                error = (
                    error if level else _change(point.at(degree, setting.g_max / _GROWTH).field(places[sample]), field)
                )
                break
            finer = point.at(degree + 2 * bool(degree), setting.g_max * _GROWTH**affordable)
            found = finer.field(places[sample])
            if (change := _change(field, found)) > 2 * error and level:  # Round-off has taken over.
                break
            error = change
            if lmax is not None or g_max is not None:
                break
            degree, setting, field = degree + 2 * bool(degree), finer, found
            if error <= (_ALLOWED if is_patterned or is_meshed else _WANTED) * tolerance[0] or degree >= _HIGHEST_LMAX:
                break
        field = field[:, np.argsort(sample)] if len(sample) == len(places) else setting.field(places)
    # Below θ = 0 the kernel's azimuth is φ + 180°, where θ̂ and φ̂ have the opposite signs.
    electric, magnetic = field @ ((-1 if problem.theta[0] < 0 else 1) * np.hstack([np.eye(2), TE_TM]))
    doubts = point.doubts + ("fields_unconverged",) * (not error <= _ALLOWED * tolerance[0])
    return Detail({"E": electric, "H": magnetic, "error_estimate": np.array(error)}, degree, setting.g_max, doubts)


def _change(first: np.ndarray, second: np.ndarray) -> float:
    changes = np.linalg.norm(first - second, axis=2).max(axis=2) / np.maximum(
        np.linalg.norm(second, axis=2).max(axis=2), 1
    )
    changes = changes.max(axis=0)[np.isfinite(changes).all(axis=0)]
    return float(np.quantile(changes, _SETTLED, method="higher")) if changes.size else 0.0
