"""Translation of vector spherical waves: how the lattice sums couple the multipoles of an array.

An outgoing wave (l', m') of helicity s, seen from a point displaced by d, is a sum of regular waves (l, m) with

    C = i^(l-l') Σ_p s^(l+l'+p) G(l, m, l', m', p) i^p h_p(kd) Y_pq(d),    q = m' - m,
    G = 2π √((2l+1)(2l'+1)) ∫ d^l_{m1} d^l'_{m'1} Y_pq(θ, 0) d cos θ.

This follows from writing both waves as integrals over plane waves, which a translation only multiplies by a phase.
"""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._angular import helical, legendre
from metasweep_solver._compiled import compiled
from metasweep_solver._modes import mode_count, mode_labels
from metasweep_solver._sectors import Multipoles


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
    _add_coupling(matrices, sums, index, basis.modes, weights, basis.leaders, table.start, table.values)


@compiled("c16[:, :, ::1], c16[:, ::1], i8[:, :, :, ::1], i8[:, ::1], c16[::1], i8[::1], i8[:, ::1], f8[::1]")
def _add_coupling(
    matrices: np.ndarray,
    sums: np.ndarray,
    index: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    leaders: np.ndarray,
    start: np.ndarray,
    values: np.ndarray,
) -> None:
    # Eight points go through the short, irregular loops together, as the lanes of a vector.
    size, particles, width = len(leaders), index.shape[2], sums.shape[1]
    lanes = np.zeros((2, particles, particles, width, 16))
    present = np.zeros((2, particles, particles, width), np.bool_)
    row = np.empty((size, 16))
    total = np.empty(16)
    for base in range(0, len(matrices), 8):
        count = min(8, len(matrices) - base)
        for s in range(2):
            for i in range(particles):
                for j in range(particles):
                    for w in range(width):
                        found = False
                        for e in range(count):
                            value = sums[index[base + e, s, i, j], w]
                            lanes[s, i, j, w, e], lanes[s, i, j, w, 8 + e] = value.real, value.imag
                            found |= value != 0
                        present[s, i, j, w] = found
        for target in range(size):
            leader = leaders[target]
            i, s, l, m = modes[leader, 0], modes[leader, 1], modes[leader, 2], modes[leader, 3]
            unweight = weights[leader].conjugate() * (1 / abs(weights[leader]) ** 2)
            for column in range(size):
                for e in range(16):
                    row[column, e] = 0
            for source in range(len(modes)):
                if modes[source, 1] != s:
                    continue
                j, l2, m2, column = modes[source, 0], modes[source, 2], modes[source, 3], modes[source, 4]
                first = start[l * l + l + m - 1, l2 * l2 + l2 + m2 - 1]
                for e in range(16):
                    total[e] = 0
                for p in range(max(abs(l - l2), abs(m2 - m)), l + l2 + 1):
                    w = p * p + p + m2 - m
                    if present[s, i, j, w]:
                        factor = -values[first + p] if s * (l + l2 + p) % 2 else values[first + p]
                        for e in range(16):
                            total[e] += factor * lanes[s, i, j, w, e]
                weight = weights[source] * unweight
                for e in range(8):
                    row[column, e] += weight.real * total[e] - weight.imag * total[8 + e]
                    row[column, 8 + e] += weight.real * total[8 + e] + weight.imag * total[e]
            for e in range(count):
                for column in range(size):
                    matrices[base + e, target, column] += complex(row[column, e], row[column, 8 + e])
