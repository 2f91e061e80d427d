"""One point in full: the Q-matrices of its stack, and its fields with a convergence check of their own."""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._response import TE_TM, Request
from metasweep_solver._solution import prepared
from metasweep_solver.convergence._assess import assess
from metasweep_solver.convergence._directions import off_the_horizon
from metasweep_solver.convergence._doubts import physical_doubts
from metasweep_solver.convergence._methods import with_methods
from metasweep_solver.layers._q_matrices import dense
from metasweep_solver.observables.fields._total import total_field, unsplit_stack
from metasweep_solver.structure._clearances import clearances
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._problem import Problem

# Fields are compared from level to level at this many of the places. The few that lie on an edge never settle.
_SAMPLE, _SETTLED = 400, 0.95
_LEVELS, _HIGHEST_LMAX, _MOST_ORDERS = 5, 26, 700

# Fields are refined towards the first multiple of the tolerance, and doubted beyond the second.
_WANTED, _ALLOWED = 3, 10


@dataclass(frozen=True)
class Detail:
    """`values` by name, the truncation that gave them, and the names of the reasons to doubt them."""

    values: dict[str, np.ndarray]
    lmax: int
    g_max: float
    doubts: tuple[str, ...]


def _chosen(
    problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, tolerance: np.ndarray, memo: Memo
) -> tuple[Problem, Detail]:
    """The problem as `solve` would solve it, and its truncation."""
    problem = off_the_horizon(prepared(problem))
    response, doubts = assess(problem, clearances(problem, Request()), lmax, g_max, tolerance, Request(), memo)
    doubts |= physical_doubts(problem, response["reflectance"], response["transmittance"], tolerance)
    names = tuple(name for name, where in doubts.items() if where[0])
    return with_methods(problem, response["method"][0]), Detail(
        {}, int(response["lmax"][0]), float(response["g_max"][0]), names
    )


def q_matrices(
    problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, tolerance: np.ndarray, memo: Memo = forgetful
) -> Detail:
    """For one possible point: "orders" (G, 2), and "up_up", "up_down", "down_up" and "down_down", each (2G, 2G)."""
    problem, chosen = _chosen(problem, lmax, g_max, tolerance, memo)
    stack = unsplit_stack(problem, chosen.lmax, chosen.g_max, memo)
    whole, labels = stack.whole(stack.batch.multilayer.items), stack.splitting.labels
    for name in ("up_up", "up_down", "down_up", "down_down"):
        matrix = getattr(whole, name)
        chosen.values[name] = np.zeros((2 * len(labels),) * 2, complex) if matrix is None else dense(matrix)[0]
    chosen.values["orders"] = labels
    return chosen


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
    problem, chosen = _chosen(problem, lmax, g_max, tolerance, memo)
    sample = np.random.default_rng(0).permutation(len(places))[:_SAMPLE]
    degree, radius, error = chosen.lmax, chosen.g_max, 0.0
    with np.errstate(all="ignore"):
        stack = unsplit_stack(problem, degree, radius, memo)
        previous = total_field(problem, stack, radius, places[sample])
        for _ in range(_LEVELS if problem.lattice is not None else 0):
            assert problem.lattice is not None
            most = np.sqrt(4 * np.pi * _MOST_ORDERS / cell_area(problem.lattice)[0])
            finer_degree, finer_radius = degree + 2, max(min(1.2 * radius, most), radius)
            finer = unsplit_stack(problem, finer_degree, finer_radius, memo)
            found = total_field(problem, finer, finer_radius, places[sample])
            error = _change(previous, found)
            if lmax is not None or g_max is not None:
                break
            degree, radius, stack, previous = finer_degree, finer_radius, finer, found
            if error <= _WANTED * tolerance[0] or degree >= _HIGHEST_LMAX:
                break
        field = (
            previous[:, np.argsort(sample)]
            if len(sample) == len(places)
            else total_field(problem, stack, radius, places)
        )
    # Below θ = 0 the kernel's azimuth is φ + 180°, where θ̂ and φ̂ have the opposite signs.
    electric, magnetic = field @ ((-1 if problem.theta[0] < 0 else 1) * np.hstack([np.eye(2), TE_TM]))
    doubts = chosen.doubts + ("fields_unconverged",) * (not error <= _ALLOWED * tolerance[0])
    return Detail({"E": electric, "H": magnetic, "error_estimate": np.array(error)}, degree, radius, doubts)


def _change(first: np.ndarray, second: np.ndarray) -> float:
    changes = np.linalg.norm(first - second, axis=2).max(axis=2) / np.maximum(
        np.linalg.norm(second, axis=2).max(axis=2), 1
    )
    changes = changes.max(axis=0)[np.isfinite(changes).all(axis=0)]
    return float(np.quantile(changes, _SETTLED, method="higher")) if changes.size else 0.0
