"""Translation of vector spherical waves: how the lattice sums couple the multipoles of an array.

An outgoing wave (l', m') of helicity s, seen from a point displaced by d, is a sum of regular waves (l, m) with

    C = i^(l-l') Σ_p s^(l+l'+p) G(l, m, l', m', p) i^p h_p(kd) Y_pq(d),    q = m' - m,
    G = 2π √((2l+1)(2l'+1)) ∫ d^l_{m1} d^l'_{m'1} Y_pq(θ, 0) d cos θ.

This follows from writing both waves as integrals over plane waves, which a translation only multiplies by a phase.
"""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._compiled import compiled
from metasweep_solver.linalg._lanes import WIDTH, add_multiple, entry, filled, load, store
from metasweep_solver.linalg._scalars import reciprocal
from metasweep_solver.symmetry._sectors import Multipoles
from metasweep_solver.waves._angular import helical, legendre
from metasweep_solver.waves._modes import mode_count, mode_labels


@dataclass(frozen=True)
class TranslationTable:
    """G(l, m, l', m', p) is `values[start[lm, l'm'] + p]`, for max(|l - l'|, |q|) ≤ p ≤ l + l'."""

    start: np.ndarray
    values: np.ndarray


@functools.lru_cache(maxsize=12)
def translation_table(lmax: int) -> TranslationTable:
    half = mode_count(lmax) // 2
    _, degrees, orders = (labels[:half] for labels in mode_labels(lmax))
    cos, weights = np.polynomial.legendre.leggauss(2 * lmax + 1)
    waves = helical(cos, np.sqrt(1 - cos**2), np.ones(half), degrees, orders).real.T * np.sqrt(2 * degrees + 1)[:, None]
    p = np.arange(2 * lmax + 1)
    harmonics = legendre(cos, 2 * lmax) * np.sqrt(np.pi * (2 * p + 1))[:, None, None] * weights
    start, values, filled = np.zeros((half, half), np.int64), [], 0
    for q in range(-2 * lmax, 2 * lmax + 1):
        rows, columns = np.nonzero(orders - orders[:, None] == q)
        integrals = (waves[rows] * waves[columns]) @ harmonics[:, abs(q)].T * (-1) ** abs(min(q, 0))
        lowest = np.maximum(abs(degrees[rows] - degrees[columns]), abs(q))
        allowed = (p >= lowest[:, None]) & (p <= (degrees[rows] + degrees[columns])[:, None])
        counts = allowed.sum(axis=1)
        start[rows, columns] = filled + np.cumsum(counts) - counts - lowest
        values.append(integrals[allowed])
        filled += counts.sum()
    return TranslationTable(start, np.concatenate(values))


def add_coupling(matrices: np.ndarray, sums: np.ndarray, index: np.ndarray, basis: Multipoles) -> None:
    """Add the coupling matrix in `basis` to the leading columns of `matrices` (E, n, ≥ n).

    `sums[index[e, s, i, j]]` are the lattice sums for helicity s from particle j to particle i.
    """
    table = translation_table(max(basis.lmaxes))
    weights = basis.weights * 1j ** (-basis.modes[:, 2] % 4)
    pairs = index.shape[1:]
    lanes, row = (np.zeros((*shape, 2 * WIDTH), complex) for shape in ((*pairs, sums.shape[1]), (len(basis.leaders),)))
    scratch = lanes, np.empty(pairs, np.int64), row
    _add_coupling(sums, index, basis.modes, weights, basis.leaders, table.start, table.values, matrices, *scratch)


@compiled(
    "c16[:, ::1], i8[:, :, :, ::1], i8[:, ::1], c16[::1], i8[::1], i8[:, ::1], f8[::1]",
    fills="c16[:, :, ::1], c16[:, :, :, :, ::1], i8[:, :, ::1], c16[:, ::1]",
)
def _add_coupling(
    sums: np.ndarray,
    index: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    leaders: np.ndarray,
    start: np.ndarray,
    values: np.ndarray,
    matrices: np.ndarray,
    lanes: np.ndarray,
    strides: np.ndarray,
    row: np.ndarray,
) -> None:
    # Eight points go through the short, irregular loops together, as the lanes of two vectors.
    size, particles, width, both = len(leaders), index.shape[2], sums.shape[1], 2 * WIDTH
    for base in range(0, len(matrices), both):
        count = min(both, len(matrices) - base)
        for s, i, j in np.ndindex(strides.shape):
            strides[s, i, j] = 2  # Within one plane, the sums with odd p + q vanish.
            for e in range(count):
                for w in range(width):
                    lanes[s, i, j, w, e] = entry(sums, index[base + e, s, i, j] * width + w)
                    if w % 2 and lanes[s, i, j, w, e] != 0:
                        strides[s, i, j] = 1
        for target in range(size):
            leader = leaders[target]
            i, s, l, m = modes[leader, 0], modes[leader, 1], modes[leader, 2], modes[leader, 3]
            unweight = reciprocal(weights[leader])
            for source in range(len(modes)):
                if modes[source, 1] != s:
                    continue
                j, l2, m2, column = modes[source, 0], modes[source, 2], modes[source, 3], modes[source, 4]
                first, q, stride = start[l * l + l + m - 1, l2 * l2 + l2 + m2 - 1], m2 - m, strides[s, i, j]
                origin, p = ((s * particles + i) * particles + j) * width + q, max(abs(l - l2), abs(q))
                p += (p + q) & (stride - 1)
                low = high = filled(0.0)
                while p <= l + l2:
                    factor = filled(entry(values, first + p) * (1 - 2 * (s & (l + l2 + p))))
                    low = low + factor * load(lanes, (origin + p * p + p) * both)
                    high = high + factor * load(lanes, (origin + p * p + p) * both + WIDTH)
                    p += stride
                weight = weights[source] * unweight
                store(row, column * both, add_multiple(load(row, column * both), weight, low))
                store(row, column * both + WIDTH, add_multiple(load(row, column * both + WIDTH), weight, high))
            for e in range(count):
                for column in range(size):
                    matrices[base + e, target, column] += entry(row, column * both + e)
            for offset in range(0, size * both, WIDTH):
                store(row, offset, filled(0.0))
