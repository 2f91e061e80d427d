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
from metasweep_solver.linalg._lanes import WIDTH, add_multiple, entry, filled, gathered, load, store
from metasweep_solver.linalg._products import aligned
from metasweep_solver.linalg._scalars import reciprocal
from metasweep_solver.symmetry._sectors import Multipoles
from metasweep_solver.waves._angular import helical, legendre
from metasweep_solver.waves._modes import mode_count, mode_labels

# So many points go through the short, irregular loops together, as the lanes of two vectors.
TOGETHER = 2 * WIDTH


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


@functools.lru_cache(maxsize=128)
def helicities(basis: Multipoles) -> np.ndarray:
    """Which helicities occur in each four vectors of a basis; (n / 4, 2)."""
    found = np.zeros((basis.size // WIDTH, 2), bool)
    found[basis.modes[:, 4] // WIDTH, basis.modes[:, 1]] = True
    return found


@functools.lru_cache(maxsize=128)
def coupling_spans(basis: Multipoles) -> np.ndarray:
    """The spans (n / 4, 2) of the coupling matrix, which keeps the helicities apart."""
    coupled = helicities(basis) @ helicities(basis).T
    before, after = ((each.cumsum(axis=1) == 0).sum(axis=1) for each in (coupled, coupled[:, ::-1]))
    return WIDTH * np.column_stack([before, len(coupled) - after])


def add_coupling(
    matrices: np.ndarray, sums: np.ndarray, index: np.ndarray, basis: Multipoles, replace: bool = False
) -> None:
    """Add the coupling matrix in `basis` to the leading columns of `matrices` (E, n, ≥ n), or `replace` its spans.

    `sums[index[e, s, i, j]]` are the lattice sums for helicity s from particle j to particle i.
    """
    _add_coupling(sums, index, *_layout(basis), replace, matrices)


@functools.lru_cache(maxsize=32)
def _layout(basis: Multipoles) -> tuple[np.ndarray, ...]:
    """The runs (particle, helicity, start, stop) of the modes, and their weights with the factors (i s)^-l of C."""
    particle, s, l = basis.modes.T[:3]
    starts = np.flatnonzero(np.diff(2 * particle + s, prepend=-1))
    runs = np.column_stack([particle[starts], s[starts], starts, np.append(starts, len(s))[1:]])
    table, weights = translation_table(max(basis.lmaxes)), basis.weights * 1j ** ((2 * s - 1) * l % 4)
    return runs, basis.modes, weights, basis.leaders, coupling_spans(basis), table.start, table.values


@compiled(
    "c16[:, ::1], i8[:, :, :, ::1], i8[:, ::1], i8[:, ::1], c16[::1], i8[::1], i8[:, ::1], i8[:, ::1], f8[::1], b1",
    fills="c16[:, :, ::1]",
)
def _add_coupling(
    sums: np.ndarray,
    index: np.ndarray,
    runs: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    leaders: np.ndarray,
    spans: np.ndarray,
    start: np.ndarray,
    values: np.ndarray,
    replace: bool,
    matrices: np.ndarray,
) -> None:
    size, particles, width, both = len(leaders), index.shape[2], sums.shape[1], TOGETHER
    lanes, row = aligned((2 * particles**2 * width, both)), aligned((len(spans) * WIDTH, both))
    strides = np.empty(2 * particles**2, np.int64)
    for base in range(0, len(matrices), both):
        count = min(both, len(matrices) - base)
        for pair in range(len(strides)):
            strides[pair] = 2  # Within one plane, the sums with odd p + q vanish.
            for e in range(count):
                own = entry(index, (base + e) * len(strides) + pair) * width
                for p in range(int(np.sqrt(width))):
                    sign = -1.0 if p % 2 and pair >= particles**2 else 1.0  # The factor s^p.
                    for w in range(p * p, (p + 1) ** 2):
                        value = entry(sums, own + w)
                        lanes[np.uint64(pair * width + w), np.uint64(e)] = complex(sign * value.real, sign * value.imag)
                        if w % 2 and value != 0:
                            strides[pair] = 1
        for target in range(size):
            leader = leaders[target]
            i, s, l, m = modes[leader, 0], modes[leader, 1], modes[leader, 2], modes[leader, 3]
            unweight, own = reciprocal(weights[leader]), (l * l + l + m - 1) * len(start) - 1
            for run in range(len(runs)):
                pair = (s * particles + i) * particles + runs[run, 0]
                stride = strides[pair]
                for source in range(np.uint64(runs[run, 2]), np.uint64(runs[run, 3 if runs[run, 1] == s else 2])):
                    l2, m2, column = modes[source, 2], modes[source, 3], modes[source, 4] * both
                    first, q = entry(start, own + l2 * l2 + l2 + m2), m2 - m
                    p = max(abs(l - l2), abs(q))
                    p += (p + q) & (stride - 1)
                    low = high = filled(0.0)
                    while p <= l + l2:
                        factor, here = entry(values, first + p), (pair * width + p * p + p + q) * both
                        low, high, p = (
                            low + factor * load(lanes, here),
                            high + factor * load(lanes, here + WIDTH),
                            p + stride,
                        )
                    weight = weights[source] * unweight
                    store(row, column, add_multiple(load(row, column), weight, low))
                    store(row, column + WIDTH, add_multiple(load(row, column + WIDTH), weight, high))
            for column in range(spans[target // WIDTH, 0], spans[target // WIDTH, 1], WIDTH):
                for e in range(count):
                    here = ((base + e) * matrices.shape[1] + target) * matrices.shape[2] + column
                    found = gathered(row, column * both + e, both)
                    store(matrices, here, found if replace else load(matrices, here) + found)
                for offset in range(column * both, (column + WIDTH) * both, WIDTH):
                    store(row, offset, filled(0.0))
