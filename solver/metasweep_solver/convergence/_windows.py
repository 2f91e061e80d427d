"""How wide a layer's window must be. Its numbers lie on coarse ladders, so that lattices and angles share it."""

import itertools

import numpy as np
from scipy.special import gammaln

from metasweep_solver._batches import distinct
from metasweep_solver.particles._embedded import EmbeddedLayer
from metasweep_solver.particles._window import Window
from metasweep_solver.structure._lattice import dual, reduced
from metasweep_solver.structure._problem import Layer
from metasweep_solver.structure._shapes import circumscribing_radius, half_widths

_SPACINGS_PER_OCTAVE = 3
_EDGES_PER_OCTAVE = 32
_SHARPEST = 34

# The logarithms of the excess that the usual window copes with, and of that which cancels nearly all digits.
_HARMLESS_EXCESS, _FATAL_EXCESS = 8, 25

# How far into the window's fall, as a share of it, the faintest feature that counts may lie.
_DEEPEST = 0.35

_CELLS = np.array(list(itertools.product((-1, 0, 1), repeat=2)))


def spacing_of(layer: Layer, lattice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least distance between the currents of neighbours, and the largest sum of radii over a distance; (P,)."""
    lattice, spacing, crowding = reduced(lattice), [], []
    for first, second in itertools.combinations_with_replacement(layer.particles, 2):
        offset = (second.position - first.position)[:, None]
        cells = _CELLS[5:] if first is second else _CELLS - np.rint(offset[:, :, :2] @ dual(lattice).mT)
        distance = np.sqrt((((offset[:, :, :2] + cells @ lattice) ** 2).sum(axis=2) + offset[:, :, 2] ** 2).min(axis=1))
        widths = half_widths(first.shape)[0] + half_widths(second.shape)[0]
        spacing.append(0.97 * (distance - np.minimum(widths, distance) / 2))
        crowding.append((circumscribing_radius(first.shape) + circumscribing_radius(second.shape)) / distance)
    steps = np.rint(np.log2(np.min(spacing, axis=0)) * _SPACINGS_PER_OCTAVE)
    return 2 ** (steps / _SPACINGS_PER_OCTAVE), np.max(crowding, axis=0)


def _excess(q: np.ndarray, lmax: np.ndarray, radius: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The logarithm of what the multipoles up to `lmax` return at q, which is far more than the currents do.

    They give exp(iq·r) as its Taylor series, whose last term is (q r)^lmax / lmax!, on the way out and again back.
    """
    degree = np.minimum(lmax, q * radius)
    return 2 * (degree * np.log(q * radius) - gammaln(degree + 1) - q * depth)


def _features(
    layer: EmbeddedLayer, reach: np.ndarray, lmax: np.ndarray, tolerance: np.ndarray, more: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each class of points, wavenumbers (U, F) and the share of the fall that must lie beyond each; then the first
    point of each class and the class of each point. Points that differ in `more` are kept apart too."""
    assert layer.spacing is not None
    placed = [sites for sites in layer.sites if sites]
    first, member = distinct([*(sites.index for sites in placed), layer.spacing, reach, lmax, tolerance, more])
    tables = [np.vstack([sites.each[sites.index[point]].features for sites in placed]) for point in first]
    rows = np.zeros((len(first), max(map(len, tables)), 4))
    for row, table in zip(rows, tables, strict=True):
        row[: len(table)] = table
    q, screening, damping, by_order = np.moveaxis(rows, 2, 0)
    faintness = (screening + damping * layer.spacing[first, None]) / (np.log(0.03 / tolerance).clip(1) + lmax / 4)[
        first, None
    ]
    q = np.column_stack([q * ((faintness < 1) & (by_order <= layer.by_order)), reach[first]])
    return q, np.column_stack([1 - _DEEPEST * np.minimum(faintness, 1), np.full(len(first), 0.5)]), first, member


def least_edge(
    layer: EmbeddedLayer, reach: np.ndarray, level: np.ndarray, lmax: np.ndarray, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the window of a level closes, and whether round-off spoils it. It is half open at `reach`. All (P,)."""
    assert layer.spacing is not None
    q, beyond, first, member = _features(layer, reach, lmax, tolerance, level)
    level, lmax, tolerance, spacing = (each[first] for each in (level, lmax, tolerance, layer.spacing))
    lones = [[sites.each[i].lone for i in sites.index[first]] for sites in layer.sites if sites]
    sizes = np.array([[(lone.radius, np.abs(lone.heights).min()) for lone in each] for each in lones])
    # Each level is sharper than the last, so that the changes show the window's error too.
    sharpness = usual = np.clip(np.log(0.1 / tolerance) + level / 2, 3, _SHARPEST)
    for _ in range(4):
        edge = (q + beyond * (2 * sharpness / spacing)[:, None]).max(axis=1)
        excess = _excess(edge, lmax, sizes[:, :, 0], sizes[:, :, 1]).max(axis=0)
        sharpness = np.minimum(usual + np.maximum(excess - _HARMLESS_EXCESS, 0), _SHARPEST)
    edge = 2 ** (np.ceil(np.log2(edge) * _EDGES_PER_OCTAVE) / _EDGES_PER_OCTAVE)
    return edge[member], excess[member] > _FATAL_EXCESS


def window_of(
    layer: EmbeddedLayer, reach: np.ndarray, edge: np.ndarray, lmax: np.ndarray, tolerance: np.ndarray
) -> Window:
    """The gentlest window that is closed at `edge`."""
    assert layer.spacing is not None
    edge = 2 ** (np.floor(np.log2(edge) * _EDGES_PER_OCTAVE + 1e-6) / _EDGES_PER_OCTAVE)
    q, beyond, first, member = _features(layer, reach, lmax, tolerance, edge)
    width = ((edge[first, None] - q) / beyond).min(axis=1)[member]
    width = np.maximum(np.minimum(width, 2 * _SHARPEST / layer.spacing), np.minimum(edge / 4, 6 / layer.spacing))
    return Window(edge - width, edge, np.maximum(np.rint(width * layer.spacing) / 2, 3))
