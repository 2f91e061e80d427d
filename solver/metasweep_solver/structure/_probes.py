"""What a few Fourier coefficients say about cross sections: their symmetry, and whether they form a grating.

The coefficients do not care how a pattern was put together from particles, or in which cells these were placed.
"""

import functools
from collections.abc import Sequence

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver.structure._extrusions import Extrusion, Region
from metasweep_solver.structure._lattice import ON_THE_CIRCLE, cell_area, order_sets, reciprocal_vectors, reduced
from metasweep_solver.structure._problem import arrays_of, take

# A bar is as long as the cell if it misses by less than this share, as a length typed with six digits may.
_UNBROKEN = 1e-5


@functools.cache
def _labels(footprints: int) -> np.ndarray:
    """Half of the orders near the origin, and a few far ones. n equal footprints can cancel n - 1 orders in a row."""
    most = 2 + footprints
    near = np.mgrid[0 : most + 1, -most : most + 1].reshape(2, -1).T
    return np.concatenate([near[most:], [[7, 3], [-4, 11], [13, -8], [17, 0], [0, 19], [23, 14]]])


def _probes(lattice: np.ndarray, regions: Sequence[Region]) -> np.ndarray:
    """Reciprocal lattice vectors, with g = 0 first; (P, G, 2)."""
    return reciprocal_vectors(reduced(lattice), _labels(max(len(region.footprints) for region in regions)))


def regions_of(extrusions: list[Extrusion]) -> list[Region]:
    return [region for extrusion in extrusions for region in extrusion.regions]


def outlines(extrusions: list[Extrusion]) -> list[np.ndarray]:
    """All that fixes the regions' shapes and places."""
    return list(arrays_of(tuple(extrusion.footprints for extrusion in extrusions)))


def mismatch(regions: Sequence[Region], lattice: np.ndarray, centre: np.ndarray, images: np.ndarray) -> np.ndarray:
    """The most that a coefficient changes if positions from `centre`, as rows, are multiplied by `images` (P, 2, 2)."""
    g, area = _probes(lattice, regions), cell_area(lattice)
    both, largest = np.concatenate([g, g @ images], axis=1), np.zeros(len(lattice))
    for region in regions:
        before, after = np.split(region.coefficients(both, centre, area), 2, axis=1)
        largest = np.maximum(largest, np.abs(after - before).max(axis=1))
    return largest


def grating_rows(lattice: np.ndarray, extrusions: list[Extrusion]) -> np.ndarray:
    """The label (h, k) whose multiples are the only orders that the extrusions couple, or else (0, 0); (P, 2)."""
    first, member = distinct([lattice, *outlines(extrusions)])
    lattice, regions = take((lattice, tuple(regions_of(extrusions))), first)
    g, area, points = _probes(lattice, regions), cell_area(lattice), np.arange(len(first))
    strength = np.zeros(g.shape[:2])
    for region in regions:
        sizes = np.abs(region.coefficients(g, np.zeros((len(g), 2)), area))
        strength = np.fmax(strength, sizes / sizes[:, :1])
    g, strength = g[:, 1:], strength[:, 1:]
    labels = np.rint(g @ lattice.mT / (2 * np.pi)).astype(np.int64)
    row = labels[points, np.where(strength > _UNBROKEN, strength, 0).argmax(axis=1)]
    row //= np.gcd(row[:, :1], row[:, 1:])
    aside = labels[:, :, 0] * row[:, 1:] != labels[:, :, 1] * row[:, :1]
    return (row * ~(aside & (strength > _UNBROKEN)).any(axis=1, keepdims=True))[member]


def row_spacing(lattice: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """|g| of the labels `rows` (P, 2); (P,)."""
    return np.linalg.norm((rows[:, None] @ reciprocal_vectors(lattice, np.eye(2)))[:, 0], axis=1)


def kept_orders(lattice: np.ndarray, g_max: np.ndarray, rows: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """As `order_sets`, but a point with a grating has only the multiples of its label in `rows` (P, 2)."""
    gratings, others = np.flatnonzero(rows.any(axis=1)), np.flatnonzero(~rows.any(axis=1))
    sets, which = list[np.ndarray](), np.empty(len(rows), np.int64)
    if len(others):
        sets, which[others] = order_sets(lattice[others], g_max[others])
    if len(gratings):
        highest = (g_max[gratings] * ON_THE_CIRCLE / row_spacing(lattice[gratings], rows[gratings])).astype(np.int64)
        first, member = distinct([rows[gratings], highest])
        which[gratings] = len(sets) + member
        for row, most in zip(rows[gratings][first], highest[first], strict=True):
            count = np.arange(2 * most + 1)
            sets.append(np.outer((count + 1) // 2 * (-1) ** count, row))
    return sets, which
