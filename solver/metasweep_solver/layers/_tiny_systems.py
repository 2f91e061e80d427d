"""The system p = T (a + W p) for few unknowns, with four points side by side in the vector registers.

Points in step cannot exchange rows, so there is no pivoting, and then no need to balance either. Each solution is
put back into its system instead, and is doubtful unless it is exact for T, W and a that are off by round-off alone.
"""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import (
    WIDTH,
    add_product,
    entry,
    filled,
    load,
    magnitudes,
    reciprocals,
    store,
)
from metasweep_solver.symmetry._sector_entries import Entries

# The most unknowns for which this is quicker than one point at a time.
TINY = 24

# The relative change of any single entry that a solution may take to be exact (Oettli and Prager).
_BACKWARD_ERROR = 1e-14


def scatter_tiny(
    values: np.ndarray,
    entries: Entries,
    index: np.ndarray,
    returns: np.ndarray,
    which: np.ndarray,
    unknowns: int,
    columns: int,
) -> tuple[np.ndarray, np.ndarray]:
    """p (P, n, `columns`) for the T-matrices `values[index]` and `returns[which]`, and the points that are doubtful."""
    result, trusted = np.zeros((len(index), returns.shape[1], columns), complex), np.empty(len(index), bool)
    shapes = (len(entries.rows),), (unknowns, unknowns + columns), (unknowns, unknowns + columns), (unknowns + 1, 2)
    scratch = (np.empty((*shape, WIDTH), complex) for shape in shapes)
    layout = entries.slots, entries.factors, entries.targets, entries.starts, entries.columns
    _scatter(values, *layout, index, returns, which, result, trusted, *scratch)
    return result, np.flatnonzero(~trusted)


@inner
def _assemble(t: np.ndarray, starts: np.ndarray, columns: np.ndarray, w: np.ndarray, system: np.ndarray) -> None:
    """[TW - 1, Ta] from `w` = [W, a]."""
    size, stride = len(w), w.shape[1] * WIDTH
    for row in range(size):
        here = row * stride
        for j in range(0, stride, WIDTH):
            store(system, here + j, filled(0.0))
        for i in range(entry(starts, row), entry(starts, row + 1)):
            factor, there = load(t, i * WIDTH), entry(columns, i) * stride
            for j in range(0, stride, WIDTH):
                store(system, here + j, add_product(load(system, here + j), factor, load(w, there + j)))
        for lane in range(WIDTH):
            system[row, row, lane] -= 1


@inner
def _eliminate(system: np.ndarray) -> None:
    """Replace B in [A, B] by -A⁻¹B."""
    size, stride = len(system), system.shape[1] * WIDTH
    for k in range(size):
        pivot, after = k * stride, (k + 1) * WIDTH
        inverse = -1.0 * reciprocals(load(system, pivot + k * WIDTH))
        for j in range(after, stride, WIDTH):
            store(system, pivot + j, add_product(filled(0.0), inverse, load(system, pivot + j)))
        for here in range(k + 1, size):
            factor = load(system, here * stride + k * WIDTH)
            for j in range(after, stride, WIDTH):
                place = here * stride + j
                store(system, place, add_product(load(system, place), factor, load(system, pivot + j)))
    for j in range(size * WIDTH, stride, WIDTH):
        for k in range(size - 1, 0, -1):
            known = load(system, k * stride + j)
            for row in range(k):
                place = row * stride + j
                store(system, place, add_product(load(system, place), known, load(system, row * stride + k * WIDTH)))


@inner
def _failing_lanes(
    t: np.ndarray, starts: np.ndarray, columns: np.ndarray, w: np.ndarray, system: np.ndarray, j: int, sums: np.ndarray
) -> int:
    """A bit for each point whose solution in column `j` leaves too large a residual.

    `sums[k]` gets row k of a + W p, and the sum of its terms' magnitudes.
    """
    size, stride, failing = len(w), w.shape[1] * WIDTH, 0
    for row in range(size):
        total = load(w, row * stride + j * WIDTH)
        bound = magnitudes(total)
        for k in range(size):
            term = add_product(filled(0.0), load(w, row * stride + k * WIDTH), load(system, k * stride + j * WIDTH))
            total, bound = total + term, bound + magnitudes(term)
        store(sums, 2 * row * WIDTH, total)
        store(sums, (2 * row + 1) * WIDTH, bound)
    for row in range(size):
        residual = -1.0 * load(system, row * stride + j * WIDTH)
        bound = magnitudes(residual)
        for i in range(entry(starts, row), entry(starts, row + 1)):
            factor, there = load(t, i * WIDTH), 2 * entry(columns, i) * WIDTH
            residual = add_product(residual, factor, load(sums, there))
            bound = bound + magnitudes(factor) * load(sums, there + WIDTH)
        store(sums, 2 * size * WIDTH, magnitudes(residual) + -_BACKWARD_ERROR * bound)
        for lane in range(WIDTH):
            failing |= (not -np.inf < entry(sums, 2 * size * WIDTH + lane).real <= 0) << lane
    return failing


@compiled(
    "c16[:, ::1], i8[::1], c16[::1], i8[::1], i8[::1], i8[::1], i8[::1], c16[:, :, ::1], i8[::1]",
    fills="c16[:, :, ::1], b1[::1], c16[:, ::1], c16[:, :, ::1], c16[:, :, ::1], c16[:, :, ::1]",
)
def _scatter(
    values: np.ndarray,
    slots: np.ndarray,
    factors: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    index: np.ndarray,
    returns: np.ndarray,
    which: np.ndarray,
    result: np.ndarray,
    trusted: np.ndarray,
    t: np.ndarray,
    w: np.ndarray,
    system: np.ndarray,
    sums: np.ndarray,
) -> None:
    size, width = w.shape[:2]
    padding = returns.shape[1] - size
    for base in range(0, len(index), WIDTH):
        count = min(WIDTH, len(index) - base)
        for i in range(len(t)):
            store(t, i * WIDTH, filled(0.0))
        for lane in range(WIDTH):
            p = base + min(lane, count - 1)
            own = index[p] * values.shape[1]
            for i in range(len(slots)):
                t[np.uint64(targets[i]), lane] += entry(values, own + slots[i]) * factors[i]
            if base == 0 or which[p] != which[base - WIDTH + lane]:
                for row in range(size):
                    origin = (which[p] * returns.shape[1] + row) * returns.shape[2]
                    for j in range(width):
                        w[row, j, lane] = entry(returns, origin + j + padding * (j >= size))
        _assemble(t, starts, columns, w, system)
        _eliminate(system)
        failing = 0
        for j in range(size, width):
            failing |= _failing_lanes(t, starts, columns, w, system, j, sums)
        for lane in range(count):
            trusted[base + lane] = not failing >> lane & 1
            for j in range(width - size):
                for row in range(size):
                    result[base + lane, row, j] = entry(system, (row * width + size + j) * WIDTH + lane)
