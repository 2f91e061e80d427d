"""One point of a study in detail: the Q-matrices of its stack, and its fields."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

import metasweep_solver as kernel
from metasweep._cache.memo import MemoryMemo
from metasweep._compute.blas import one_blas_thread
from metasweep._compute.job import reason_of
from metasweep._compute.outputs import POLARIZATIONS
from metasweep._errors import AccuracyWarning, InputError
from metasweep._reasons import BITS, explain
from metasweep._study import Layer, Resolved, StudyLike, resolve_point


def _one_point(study: StudyLike, selection: dict[str, Any], what: str) -> tuple[Resolved, kernel.Problem]:
    """The selected point, if it is possible and its waves have a phase."""
    resolved = resolve_point(study, selection)
    causes = [
        f"layers[{i}].coherent = false"
        for i, layer in enumerate(resolved.study.layers[1:-1], 1)
        if isinstance(layer, Layer) and layer.coherent is False
    ]
    if resolved.study.illumination.numerical_aperture is not None:
        causes.append("illumination.numerical_aperture")
    if causes:
        remedy = "remove it" if causes[0].startswith("illumination") else "make that film the half space"
        raise InputError(f"{what} need a phase, which {causes[0]} averages away; {remedy}")
    problem = resolved.problem_at([0])
    if reason := int(reason_of(kernel.impossible(problem))[0]):
        raise InputError(f"layers: this point is impossible: {explain(reason)}")
    return resolved, problem


def _warn(study: Resolved, detail: kernel.Detail, *more: str) -> None:
    doubts = explain(sum(BITS.get(name, 0) for name in detail.doubts))
    for message in filter(None, (*study.advice, doubts, *more)):
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def q_matrices(study: StudyLike, /, **selection: Any) -> xr.Dataset:
    """The four Q-matrices of the whole stack, between its faces, at the point with the given coordinate values.

    `up_down` gives the amplitudes of the waves that leave upwards from those that arrive downwards, and so on.
    Rows (`outgoing`) and columns (`incoming`) run over the orders (h, k), and within each over plus and minus.
    """
    resolved, problem = _one_point(study, selection, "Q-matrices")
    with one_blas_thread():
        found = kernel.q_matrices(problem, *resolved.numerics_at([0]), MemoryMemo())
    _warn(resolved, found)
    h, k = np.repeat(found.values.pop("orders"), 2, axis=0).T
    labels = {"h": h, "k": k, "helicity": np.tile(POLARIZATIONS[:2], len(h) // 2)}
    dims = ("outgoing", "incoming")
    return xr.Dataset(
        {name: (dims, matrix) for name, matrix in found.values.items()},
        {f"{name}_{dim}": (dim, values) for dim in dims for name, values in labels.items()},
        {"lmax": found.lmax, "g_max": found.g_max},
    )


def fields(study: StudyLike, positions: Any, /, **selection: Any) -> xr.Dataset:
    """E and H, the latter times the vacuum impedance, for incident waves with |E| = 1 on the lit face.

    They are NaN only within the circumscribing sphere of a T-matrix that was given. The attribute `error_estimate`
    is their relative change under a finer truncation.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        positions: Rows of x, y and z in the study's unit. z is 0 on the stack's top face and negative below it.
        selection: One value, on the grid or off it, for each axis of the sweep that has several.

    Warns:
        AccuracyWarning: The point is flagged, or its fields have not converged.
    """
    try:
        places = np.atleast_2d(np.asarray(positions, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"positions must be rows of three real numbers: {error}") from None
    if places.shape[1:] != (3,) or not np.isfinite(places).all():
        raise InputError(f"positions must be finite and of shape (n, 3), not {places.shape}; reshape(-1, 3) a grid")
    resolved, problem = _one_point(study, selection, "fields")
    lmax, g_max, tolerance = resolved.numerics_at([0])
    with one_blas_thread():
        found = kernel.fields(problem, places, lmax, g_max, tolerance, MemoryMemo())
    estimate = float(found.values["error_estimate"])
    remedy = "they are least sure near edges and contacts" if lmax is None and g_max is None else "omit lmax and g_max"
    unsettled = f"the fields have not converged: a finer truncation changes them by up to {estimate:.1%}; {remedy}"
    _warn(resolved, found, unsettled * ("fields_unconverged" in found.doubts))
    dims, unit = ("position", "component", "polarization"), {"units": resolved.study.length_unit}
    return xr.Dataset(
        {name: (dims, found.values[name]) for name in "EH"},
        {"component": list("xyz"), "polarization": list(POLARIZATIONS)}
        | {name: ("position", values, unit) for name, values in zip("xyz", places.T, strict=True)},
        {"lmax": found.lmax, "g_max": found.g_max, "error_estimate": estimate},
    )
