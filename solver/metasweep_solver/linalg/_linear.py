"""Many small complex linear systems.

At these sizes LAPACK takes about twice as long as these loops, which work in place on rows that are padded to a
multiple of four numbers. Larger matrices go to the library.
"""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, Lanes, add_multiple, entry, filled, load, store
from metasweep_solver.linalg._products import aligned, block_product, padded
from metasweep_solver.linalg._scalars import reciprocal

SMALL = 300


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
    systems = aligned((len(matrices), edges[0], padded(edges[-1])))
    systems[:, :size, :size] = matrices
    for i in range(size, edges[0]):
        systems[:, i, i] = 1
    for side, start in zip(sides, edges, strict=False):
        systems[:, :size, start : start + side.shape[2]] = side
    solution = solve_in_place(systems)
    return [solution[:, :size, start : start + b.shape[2]] for b, start in zip(sides, edges - edges[0], strict=False)]


@inner
def _updated(a: np.ndarray, origin: int, row: int, column: int, start: int, stop: int) -> tuple[Lanes, ...]:
    """The rows of a[row:row + 4, column:column + 4] - a[row:row + 4, start:stop] a[start:stop, column:column + 4]."""
    width = a.shape[2]
    here = origin + row * width + column
    x0, x1, x2, x3 = block_product(a, origin + row * width + start, a, origin + start * width + column, stop - start)
    return (
        load(a, here) - x0,
        load(a, here + width) - x1,
        load(a, here + 2 * width) - x2,
        load(a, here + 3 * width) - x3,
    )


@inner
def _store_block(a: np.ndarray, here: int, rows: tuple[Lanes, ...]) -> None:
    for i in range(WIDTH):
        store(a, here + i * a.shape[2], rows[i])


@inner
def _less(rows: Lanes, a: np.ndarray, offset: int, known: Lanes) -> Lanes:
    return add_multiple(rows, -entry(a, offset), known)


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
        for row in range(corner, size if corner else 0, WIDTH):
            _store_block(a, origin + row * width + corner, _updated(a, origin, row, corner, 0, corner))
        _factor_panel(a, p, corner, scratch)
        at0 = origin + corner * width + corner
        at1, at2, at3 = at0 + width, at0 + 2 * width, at0 + 3 * width
        for column in range(corner + WIDTH, width, WIDTH):
            x0, x1, x2, x3 = _updated(a, origin, corner, column, 0, corner)
            x1 = _less(x1, a, at1, x0)
            x2 = _less(_less(x2, a, at2, x0), a, at2 + 1, x1)
            x3 = _less(_less(_less(x3, a, at3, x0), a, at3 + 1, x1), a, at3 + 2, x2)
            _store_block(a, origin + corner * width + column, (x0, x1, x2, x3))
    for corner in range(size - WIDTH, -1, -WIDTH):
        at0 = origin + corner * width + corner
        at1, at2, at3 = at0 + width, at0 + 2 * width, at0 + 3 * width
        for column in range(size, width, WIDTH):
            x0, x1, x2, x3 = _updated(a, origin, corner, column, corner + WIDTH, size)
            x3 = add_multiple(filled(0.0), entry(a, at3 + 3), x3)
            x2 = add_multiple(filled(0.0), entry(a, at2 + 2), _less(x2, a, at2 + 3, x3))
            x1 = add_multiple(filled(0.0), entry(a, at1 + 1), _less(_less(x1, a, at1 + 3, x3), a, at1 + 2, x2))
            x0 = _less(_less(_less(x0, a, at0 + 3, x3), a, at0 + 2, x2), a, at0 + 1, x1)
            x0 = add_multiple(filled(0.0), entry(a, at0), x0)
            _store_block(a, origin + corner * width + column, (x0, x1, x2, x3))


@compiled("", fills="c16[:, :, ::1], c16[:, ::1]")
def _eliminate_all(systems: np.ndarray, scratch: np.ndarray) -> None:
    for p in range(len(systems)):
        eliminate(systems, p, scratch)
