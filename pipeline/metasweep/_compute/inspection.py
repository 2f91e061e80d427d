"""One point of a study in detail: the Q-matrices of its stack, and its fields."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from metasweep._compute.job import reason_of
from metasweep._compute.outputs import POLARIZATIONS
from metasweep._errors import AccuracyWarning, InputError
from metasweep._reasons import BITS, explain
from metasweep._study import Resolved, StudyLike, resolve
from metasweep_solver import TE_TM, Problem, Request, assess, clearances, dense, forgetful, impossible
from metasweep_solver.observables import _fields


def _one_point(study: Resolved, selection: dict[str, Any], request: Request) -> tuple[Problem, int, float]:
    """The selected point and its truncation, which is chosen as in a run where the study omits it."""
    point = [study.index_of(selection)]
    problem = study.problem_at(point)
    near = clearances(problem, request)
    if reason := int(reason_of(impossible(problem, request))[0]):
        raise InputError(f"layers: this point is impossible: {explain(reason)}")
    response, doubts = assess(problem, near, *study.numerics_at(point), Request(), forgetful)
    if reason := sum(BITS[name] for name, where in doubts.items() if where[0]):
        warnings.warn(explain(reason), AccuracyWarning, stacklevel=3)
    return problem, int(response["lmax"][0]), float(response["g_max"][0])


def q_matrices(study: StudyLike, /, **selection: Any) -> xr.Dataset:
    """The four Q-matrices of the whole stack, between its faces, at the point with the given coordinate values.

    `up_down` gives the amplitudes of the waves that leave upwards from those that arrive downwards, and so on.
    Rows (`outgoing`) and columns (`incoming`) run over the orders (h, k), and within each over plus and minus.
    """
    problem, lmax, g_max = _one_point(resolve(study), selection, Request())
    stack = _fields.unsplit_stack(problem, lmax, g_max)
    h, k = np.repeat(stack.splitting.labels, 2, axis=0).T
    labels = {"h": h, "k": k, "helicity": np.tile(POLARIZATIONS[:2], len(h) // 2)}
    dims = ("outgoing", "incoming")
    return xr.Dataset(
        {
            name: (dims, np.zeros((len(h), len(h)), complex) if matrix is None else dense(matrix)[0])
            for name, matrix in vars(stack.whole(stack.batch.multilayer.items)).items()
        },
        {f"{name}_{dim}": (dim, values) for dim in dims for name, values in labels.items()},
        {"lmax": lmax, "g_max": g_max},
    )


def fields(study: StudyLike, positions: Any, /, **selection: Any) -> xr.Dataset:
    """E and H, the latter times the vacuum impedance, for incident waves with |E| = 1 on the lit face.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        positions: Rows of x, y and z in the study's unit. z is 0 on the stack's top face and negative below it.
        selection: One coordinate value for each axis of the sweep.

    At the heights that particles take up, the fields are NaN. Near them they need more orders than R and T do.
    """
    resolved = resolve(study)
    try:
        places = np.atleast_2d(np.asarray(positions, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"positions must be rows of three real numbers: {error}") from None
    if places.shape[1:] != (3,) or not np.isfinite(places).all():
        raise InputError(f"positions must be finite and of shape (n, 3), not {places.shape}; reshape(-1, 3) a grid")
    problem, lmax, g_max = _one_point(resolved, selection, Request(helicity=True))
    # Below θ = 0 the kernel's azimuth is φ + 180°, where θ̂ and φ̂ have the opposite signs.
    sign = -1 if problem.theta[0] < 0 else 1
    electric, magnetic = _fields.fields(problem, lmax, g_max, places) @ (sign * np.hstack([np.eye(2), TE_TM]))
    dims, unit = ("position", "component", "polarization"), {"units": resolved.study.length_unit}
    return xr.Dataset(
        {"E": (dims, electric), "H": (dims, magnetic)},
        {"component": list("xyz"), "polarization": list(POLARIZATIONS)}
        | {name: ("position", values, unit) for name, values in zip("xyz", places.T, strict=True)},
        {"lmax": lmax, "g_max": g_max},
    )
