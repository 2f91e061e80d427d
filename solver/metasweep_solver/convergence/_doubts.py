"""Reasons to doubt a result that have nothing to do with its truncation."""

import functools

import numpy as np

from metasweep_solver.structure._media import has_gain, is_lossless, signed_tangential, wavenumbers
from metasweep_solver.structure._problem import Layer, Problem, Repeat
from metasweep_solver.structure._shapes import all_media

# The share of the incident flux from which on the interference of the incident and reflected waves is pointed out.
_INTERFERENCE = 0.01

# What round-off adds to R and T with each layer, and from how many layers on it is looked for.
_ROUND_OFF = 1e-15
_MANY_LAYERS = 1e6


def physical_doubts(
    problem: Problem, reflectance: np.ndarray, transmittance: np.ndarray, tolerance: np.ndarray
) -> dict[str, np.ndarray]:
    """For each doubt that may hold, the points (P,) that it concerns. R and T are (P, 4)."""
    media, doubts = all_media(problem), {}
    if not problem.gain_meant:
        doubts["unmeant_gain"] = functools.reduce(np.logical_or, map(has_gain, media))
    if not is_lossless(problem.incident_medium).all():
        doubts["absorbing_incidence"] = _interference(problem, reflectance) > np.maximum(tolerance, _INTERFERENCE)
    layers = _layer_count(problem.inner)
    if np.any(layers > _MANY_LAYERS):
        lossless = functools.reduce(np.logical_and, map(is_lossless, media))
        absorbs = np.abs(1 - reflectance - transmittance).max(axis=1) > _MANY_LAYERS * _ROUND_OFF * 10
        doubts["round_off"] = (layers * _ROUND_OFF > tolerance) | ((layers > _MANY_LAYERS) & lossless & absorbs)
    return doubts


def _interference(problem: Problem, reflectance: np.ndarray) -> np.ndarray:
    """A bound on the flux that is neither incident nor reflected, 2 |r| Im k_z / Re k_z, over the incident one."""
    kz = np.sqrt(wavenumbers(problem.incident_medium, problem.k0).mean(axis=1) ** 2 - signed_tangential(problem) ** 2)
    return 2 * np.sqrt(np.abs(reflectance[:, 2] + reflectance[:, 3]) / 2) * np.abs(kz.imag / kz.real)


def _layer_count(parts: tuple[Layer | Repeat, ...]) -> np.ndarray | float:
    return sum((part.count * _layer_count(part.layers) if isinstance(part, Repeat) else 1.0 for part in parts), 0.0)
