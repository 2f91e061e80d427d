"""Factoring matrices whose rank is low but for round-off, by elimination with pivots from the whole matrix."""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, add_multiple, entry, filled, load, magnitudes, store
from metasweep_solver.linalg._products import padded
from metasweep_solver.linalg._scalars import reciprocal

# What is dropped, as the largest sum over a row: this share of the matrix's own, and never more than this.
_ROUND_OFF = 1e-15


def thin_factors(matrices: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray] | None:
    """(P, n, r) and (P, r, n) whose products are the `matrices` (P, n, n), or None unless some r ≤ `most` will do."""
    points, size = matrices.shape[:2]
    left, right = np.zeros((2, points, most, padded(size)), complex)
    rank, scratch = np.ones(1, np.int64), (np.zeros((size, padded(size)), complex), np.empty(WIDTH, complex))
    _factor(matrices, left, right, rank, *scratch)
    return None if rank[0] > most else (left[:, : rank[0], :size].mT, right[:, : rank[0], :size])


@inner
def _subtract(rest: np.ndarray, column: np.ndarray, row: np.ndarray, parts: np.ndarray) -> tuple[int, int, float]:
    """Take column × row off `rest`. Returns its heaviest row, the largest entry's place there, and that row's sum."""
    size, width = rest.shape
    best, heaviest = 0, 0.0
    for i in range(size):
        factor, weight = -entry(column, i), filled(0.0)
        for j in range(0, width, WIDTH):
            lanes = add_multiple(load(rest, i * width + j), factor, load(row, j))
            store(rest, i * width + j, lanes)
            weight = weight + magnitudes(lanes)
        store(parts, 0, weight)
        total = (parts[0].real + parts[1].real) + (parts[2].real + parts[3].real)
        if total > heaviest or total != total:
            best, heaviest = i, total
    place, largest = 0, 0.0
    for j in range(size):
        value = entry(rest, best * width + j)
        if abs(value.real) + abs(value.imag) > largest:
            place, largest = j, abs(value.real) + abs(value.imag)
    return best, place, heaviest


@compiled("c16[:, :, ::1]", fills="c16[:, :, ::1], c16[:, :, ::1], i8[::1], c16[:, ::1], c16[::1]")
def _factor(
    matrices: np.ndarray, left: np.ndarray, right: np.ndarray, rank: np.ndarray, rest: np.ndarray, parts: np.ndarray
) -> None:
    size, most = matrices.shape[1], left.shape[1]
    for p in range(len(matrices)):
        for i in range(size):
            for j in range(size):
                rest[i, j] = matrices[p, i, j]
        row, column, remainder = _subtract(rest, left[p, 0], right[p, 0], parts)
        allowed, steps = max(_ROUND_OFF * min(remainder, 1.0), 1e-140), 0
        while not remainder <= allowed:
            if steps == most:
                rank[0] = most + 1
                return
            inverse = reciprocal(rest[row, column])
            for i in range(size):
                left[p, steps, i], right[p, steps, i] = rest[i, column] * inverse, rest[row, i]
            row, column, remainder = _subtract(rest, left[p, steps], right[p, steps], parts)
            steps += 1
        rank[0] = max(rank[0], steps)
