"""Many small complex linear systems.

Below about 200 unknowns, LAPACK takes two to four times as long as these loops, which work in place on rows that are
padded to a multiple of four numbers. Larger matrices go to the library.
"""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, add_multiple, combined, entry, filled, load, store
from metasweep_solver.linalg._scalars import reciprocal

SMALL = 300


def padded(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


def solve_in_place(systems: np.ndarray) -> np.ndarray:
    """A⁻¹B from `systems` (P, n, n + r) = [A B], which it may overwrite. n and r are padded, A with the identity."""
    size = systems.shape[1]
    if size > SMALL:
        return np.linalg.solve(systems[:, :, :size], systems[:, :, size:])
    _eliminate_all(systems, np.empty((2, WIDTH), complex))
    return systems[:, :, size:]


def solve(matrices: np.ndarray, *sides: np.ndarray) -> list[np.ndarray]:
    """A⁻¹B for `matrices` (P, n, n) and each of `sides` (P, n, r). A singular one gives NaN or raises."""
    size = matrices.shape[1]
    edges = padded(size) + np.cumsum([0, *(side.shape[2] for side in sides)])
    systems = np.zeros((len(matrices), edges[0], padded(edges[-1])), complex)
    systems[:, :size, :size] = matrices
    for i in range(size, edges[0]):
        systems[:, i, i] = 1
    for side, start in zip(sides, edges, strict=False):
        systems[:, :size, start : start + side.shape[2]] = side
    solution = solve_in_place(systems)
    return [solution[:, :size, start : start + b.shape[2]] for b, start in zip(sides, edges - edges[0], strict=False)]


@inner
def _update(a: np.ndarray, origin: int, row: int, column: int, start: int, stop: int) -> None:
    """a[row:row + 2, column:column + 4] -= a[row:row + 2, start:stop] a[start:stop, column:column + 4]."""
    width = a.shape[2]
    here = origin + row * width
    upper_real = upper_imaginary = lower_real = lower_imaginary = filled(0.0)
    for k in range(start, stop):
        lanes, first, second = load(a, origin + k * width + column), entry(a, here + k), entry(a, here + width + k)
        upper_real = upper_real + first.real * lanes
        upper_imaginary = upper_imaginary + first.imag * lanes
        lower_real = lower_real + second.real * lanes
        lower_imaginary = lower_imaginary + second.imag * lanes
    upper, lower = combined(upper_real, upper_imaginary), combined(lower_real, lower_imaginary)
    store(a, here + column, load(a, here + column) - upper)
    store(a, here + width + column, load(a, here + width + column) - lower)


@inner
def _factor_panel(a: np.ndarray, p: int, corner: int, scratch: np.ndarray) -> None:
    """Eliminate in four columns, with partial pivoting. The diagonal is left holding the pivots' reciprocals."""
    size, width = a.shape[1:]
    origin = p * size * width
    for j in range(corner, corner + WIDTH):
        best, largest = j, -1.0
        for i in range(j, size):
            value = entry(a, origin + i * width + j)
            if abs(value.real) + abs(value.imag) > largest:
                best, largest = i, abs(value.real) + abs(value.imag)
        for column in range(0, width if best != j else 0, WIDTH):
            upper, lower = load(a, origin + j * width + column), load(a, origin + best * width + column)
            store(a, origin + j * width + column, lower)
            store(a, origin + best * width + column, upper)
        inverse = a[p, j, j] = reciprocal(a[p, j, j])
        for lane in range(WIDTH):
            i = corner + lane
            scratch[0, lane] = inverse if i == j else -inverse * a[p, j, i] if i > j else 0j
            scratch[1, lane] = 0j if i == j else 1 + 1j
        pivot_row, kept = load(scratch, 0), load(scratch, WIDTH)
        for i in range(j + 1, size):
            here = origin + i * width
            others = kept * load(a, here + corner)
            store(a, here + corner, add_multiple(others, entry(a, here + j), pivot_row))


@inner
def eliminate(a: np.ndarray, p: int, scratch: np.ndarray) -> None:
    """Solve system p in place, by Crout's LU decomposition in panels of four. `scratch` is (2, 4)."""
    size, width = a.shape[1:]
    origin = p * size * width
    for corner in range(0, size, WIDTH):
        for row in range(corner, size if corner else 0, 2):
            _update(a, origin, row, corner, 0, corner)
        _factor_panel(a, p, corner, scratch)
        for column in range(corner + WIDTH, width, WIDTH):
            for row in range(corner, corner + WIDTH, 2):
                _update(a, origin, row, column, 0, corner)
            for i in range(corner + 1, corner + WIDTH):
                total = load(a, origin + i * width + column)
                for j in range(corner, i):
                    factor = entry(a, origin + i * width + j)
                    total = add_multiple(total, -factor, load(a, origin + j * width + column))
                store(a, origin + i * width + column, total)
    for column in range(size, width, WIDTH):
        for corner in range(size - WIDTH, -1, -WIDTH):
            for row in range(corner, corner + WIDTH, 2):
                _update(a, origin, row, column, corner + WIDTH, size)
            for i in range(corner + WIDTH - 1, corner - 1, -1):
                total = load(a, origin + i * width + column)
                for j in range(i + 1, corner + WIDTH):
                    factor = entry(a, origin + i * width + j)
                    total = add_multiple(total, -factor, load(a, origin + j * width + column))
                store(
                    a,
                    origin + i * width + column,
                    add_multiple(filled(0.0), entry(a, origin + i * width + i), total),
                )


@compiled("", fills="c16[:, :, ::1], c16[:, ::1]")
def _eliminate_all(systems: np.ndarray, scratch: np.ndarray) -> None:
    for p in range(len(systems)):
        eliminate(systems, p, scratch)
