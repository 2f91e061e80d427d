"""Factoring matrices whose rank is low but for round-off, by elimination with pivots from the whole matrix."""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, add_multiple, filled, load, magnitudes, store, summed
from metasweep_solver.linalg._products import aligned, padded
from metasweep_solver.linalg._scalars import reciprocal


def thin_factors(matrices: np.ndarray, most: int, dropped: float) -> tuple[np.ndarray, np.ndarray, int] | None:
    """(P, n, `most`) and (P, `most`, n) whose products are the `matrices` (P, n, n), and the rank from which on they
    hold zeros; or None if `most` is too few.

    What is `dropped` is the largest sum over a row: that share of the matrix's own, and never more than that.
    """
    points, size = matrices.shape[:2]
    left, right = np.empty((2, points, most, padded(size)), complex)
    rank = np.ones(1, np.int64)
    _factor(matrices, dropped, left, right, rank)
    return None if rank[0] > most else (left[:, :, :size].mT, right[:, :, :size], int(rank[0]))


@inner
def _subtract(rest: np.ndarray, i: int, factor: complex, row: np.ndarray) -> float:
    """Take `factor` times a `row` off row i of `rest`, and return the sum of magnitudes that remains."""
    weight, width = filled(0.0), rest.shape[1]
    for j in range(0, width, WIDTH):
        lanes = add_multiple(load(rest, i * width + j), -factor, load(row, j))
        store(rest, i * width + j, lanes)
        weight = weight + magnitudes(lanes)
    return summed(weight).real


@compiled("c16[:, :, ::1], f8", fills="c16[:, :, ::1], c16[:, :, ::1], i8[::1]")
def _factor(matrices: np.ndarray, dropped: float, left: np.ndarray, right: np.ndarray, rank: np.ndarray) -> None:
    """A row is left alone once it is light enough to be dropped."""
    size, (_, most, width) = matrices.shape[1], left.shape
    rest, pivot_row, weights = aligned((size, width)), aligned((1, width)), np.empty(size)
    for p in range(len(matrices)):
        left[p], right[p] = 0, 0
        for i in range(size):
            for j in range(size):
                rest[i, j] = matrices[p, i, j]
            weights[i] = _subtract(rest, i, 0j, pivot_row)
        allowed = max(dropped * min(weights.max(), 1.0), 1e-140)
        for step in range(most + 1):
            row, column, largest = weights.argmax(), 0, 0.0
            if weights[row] <= allowed:
                rank[0] = max(rank[0], step)
                break
            if step == most or not weights[row] < np.inf:
                rank[0] = most + 1
                return
            for j in range(size):
                value = pivot_row[0, j] = right[p, step, j] = rest[row, j]
                if abs(value.real) + abs(value.imag) > largest:
                    column, largest = j, abs(value.real) + abs(value.imag)
            inverse = reciprocal(rest[row, column])
            for i in range(size):
                if weights[i] > allowed:
                    left[p, step, i] = rest[i, column] * inverse
                    weights[i] = _subtract(rest, i, left[p, step, i], pivot_row)
