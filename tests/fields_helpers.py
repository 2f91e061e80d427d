"""Quadratures, and the two laws by which fields are judged: the absorbed power and the boundary conditions."""

import warnings

import numpy as np

import metasweep

FREE = {"lmax": None, "g_max": None}


def fields(study, places, **point):
    with warnings.catch_warnings(action="ignore", category=metasweep.AccuracyWarning):
        return metasweep.fields(study, places, **point)


def gauss(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def turn(count):
    return np.arange(count) * 2 * np.pi / count, np.full(count, 2 * np.pi / count)


def product(*rules):
    nodes, weights = zip(*rules, strict=True)
    return [each.ravel() for each in np.meshgrid(*nodes)], np.prod(np.meshgrid(*weights), axis=0).ravel()


def ball(inner, outer):
    (r, cos, phi), weights = product(gauss(inner, outer, 10), gauss(-1, 1, 12), turn(16))
    sin = np.sqrt(1 - cos**2)
    return r[:, None] * np.column_stack([sin * np.cos(phi), sin * np.sin(phi), cos]), weights * r**2


def heat(study, places, weights, loss, pitch):
    """k0 ∫ Im ε |E|² dV over the incident power per cell, for light from air."""
    intensity = (np.abs(fields(study, places).E) ** 2).sum("component").values
    sweep = study["sweep"]
    return (
        2 * np.pi / sweep["wavelength"] * (weights * loss) @ intensity / pitch**2 / np.cos(np.radians(sweep["theta"]))
    )


def jumps(study, places, normals):
    """The largest jumps of tangential E and H across a surface, relative to the largest field on it."""
    field = fields(study, np.concatenate([places + 1e-6 * normals, places - 1e-6 * normals]))
    outside, inside = np.split(np.array([field.E, field.H]), 2, axis=1)
    tangential = np.cross(normals[:, :, None], outside - inside, axis=-2)
    return np.abs(tangential).max(axis=(1, 2, 3)) / np.abs(outside).max(axis=(1, 2, 3))


def directions(count):
    vectors = np.random.default_rng(1).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
