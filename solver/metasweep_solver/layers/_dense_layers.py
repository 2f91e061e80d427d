"""Coupling two dense layers one point at a time, so that what lies between their products stays in the cache."""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, filled, load, store
from metasweep_solver.linalg._linear import eliminate
from metasweep_solver.linalg._products import aligned, block_product, padded

# The most waves for which all matrices of one point fit in the cache. Beyond that, BLAS is quicker.
FEW_WAVES = 100

Blocks = tuple[np.ndarray, np.ndarray | None, np.ndarray | None, np.ndarray]


def coupled_densely(above: Blocks, below: Blocks) -> list[np.ndarray]:
    """(up_up, up_down, down_up, down_down) of two layers as one. Only the reflections off their outer faces may be
    None. The numbers of waves above, between and below them may differ."""
    (points, top, middle), bottom = above[0].shape, below[3].shape[1]
    nothing = np.zeros((points, 0, 0), complex)
    result = [
        np.empty((points, rows, columns), complex)
        for rows, columns in ((top, bottom), (top, top), (bottom, bottom), (bottom, top))
    ]
    given = [nothing if block is None else block for block in (*above, *below)]
    _couple(*given, padded(top), padded(middle), padded(bottom), *result)
    return result


@inner
def _copy(source: np.ndarray, p: int, target: np.ndarray, start: int) -> None:
    """`source[p]` into `target[0]`, from column `start` on."""
    for i in range(source.shape[1]):
        for j in range(source.shape[2]):
            target[0, i, np.uint64(start + j)] = source[p, i, j]


@inner
def _multiply(
    a: np.ndarray, b: np.ndarray, first: int, columns: int, sign: float, result: np.ndarray, start: int
) -> None:
    """`sign` a b[:, first:first + columns] into `result`, from column `start` on. All are (1, rows, columns)."""
    width = result.shape[2]
    for row in range(0, a.shape[1], WIDTH):
        for j in range(0, columns, WIDTH):
            x0, x1, x2, x3 = block_product(a, row * a.shape[2], b, first + j, a.shape[2])
            here = row * width + start + j
            store(result, here, sign * x0)
            store(result, here + width, sign * x1)
            store(result, here + 2 * width, sign * x2)
            store(result, here + 3 * width, sign * x3)


@inner
def _copy_out(source: np.ndarray, start: int, added: np.ndarray, p: int, result: np.ndarray) -> None:
    """`source[0]` from column `start` on into `result[p]`, plus `added[p]` unless that is empty."""
    for i in range(result.shape[1]):
        for j in range(result.shape[2]):
            result[p, i, j] = source[0, i, np.uint64(start + j)] + (added[p, i, j] if added.size else 0j)


@compiled(", ".join(["c16[:, :, ::1]"] * 8 + ["i8"] * 3), fills=", ".join(["c16[:, :, ::1]"] * 4))
def _couple(
    out_of_top: np.ndarray,
    off_top: np.ndarray,
    ceiling: np.ndarray,
    into_top: np.ndarray,
    into_bottom: np.ndarray,
    floor: np.ndarray,
    off_bottom: np.ndarray,
    out_of_bottom: np.ndarray,
    top: int,
    middle: int,
    bottom: int,
    up_up: np.ndarray,
    up_down: np.ndarray,
    down_up: np.ndarray,
    down_down: np.ndarray,
) -> None:
    """Between the layers, the waves that go down are x = (1 - ceiling floor)⁻¹ [into_top, ceiling into_bottom] for
    those that come from above and below, and the waves that go up are floor x + [0, into_bottom]."""
    sides, nothing = top + bottom, np.empty((0, 0, 0), np.complex128)
    roof, ground, entering = aligned((1, middle, middle)), aligned((1, middle, middle)), aligned((1, middle, bottom))
    upper, lower = aligned((1, top, middle)), aligned((1, bottom, middle))
    system, rising = aligned((1, middle, middle + sides)), aligned((1, middle, sides))
    leaving, scratch = aligned((1, max(top, bottom), sides)), aligned((2, WIDTH))
    for p in range(len(ceiling)):
        _copy(ceiling, p, roof, 0)
        _copy(floor, p, ground, 0)
        _copy(into_bottom, p, entering, 0)
        _multiply(roof, ground, 0, middle, -1.0, system, 0)
        _multiply(roof, entering, 0, bottom, 1.0, system, middle + top)
        for i in range(middle):
            system[0, i, i] += 1
            for j in range(middle, middle + top, WIDTH):
                store(system, i * (middle + sides) + j, filled(0.0))
        _copy(into_top, p, system, middle)
        eliminate(system, 0, scratch)

        _copy(out_of_bottom, p, lower, 0)
        _multiply(lower, system, middle, sides, 1.0, leaving, 0)
        _copy_out(leaving, 0, nothing, p, down_down)
        _copy_out(leaving, top, off_bottom, p, down_up)

        _multiply(ground, system, middle, sides, 1.0, rising, 0)
        for i in range(middle):
            for j in range(0, bottom, WIDTH):
                store(rising, i * sides + top + j, load(rising, i * sides + top + j) + load(entering, i * bottom + j))
        _copy(out_of_top, p, upper, 0)
        _multiply(upper, rising, 0, sides, 1.0, leaving, 0)
        _copy_out(leaving, 0, off_top, p, up_down)
        _copy_out(leaving, top, nothing, p, up_up)
