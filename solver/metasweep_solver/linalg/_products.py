"""Products of small complex matrices, for compiled loops.

A matrix is given as an array, whose last axis holds its rows, and the flat offset of its first entry. All lengths
are padded to a multiple of four. A matrix with `spans` (rows / 4, 2) is zero in each four rows but for the columns
from `spans[i, 0]` up to `spans[i, 1]`.
"""

import numpy as np

from metasweep_solver._compiled import inner
from metasweep_solver.linalg._lanes import (
    WIDTH,
    Lanes,
    combined,
    entry,
    filled,
    imaginary_parts,
    load,
    pair_sums,
    real_parts,
    store,
    wide_registers,
)

# The sums of two rows, each with the factors' real parts and with their imaginary parts. Without `wide_registers`,
# those of four rows would spill into memory, so the loops go twice, for two rows each. The result is the same.
_TwoSums = tuple[Lanes, Lanes, Lanes, Lanes]


@inner
def padded(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


@inner
def aligned(shape: tuple[int, ...], zeroed: bool = True) -> np.ndarray:
    """A complex array that starts on a cache line. Lanes that lie across two lines take twice as long to load.

    Unless it is `zeroed`, what is not used of it costs nothing.
    """
    count = 1
    for length in shape:
        count *= length
    room = np.zeros(count + WIDTH, np.complex128) if zeroed else np.empty(count + WIDTH, np.complex128)
    start = -np.int64(room.ctypes.data) % 64 // 16
    return room[start : start + count].reshape(shape)


@inner
def _add_multiples(sums: _TwoSums, a: np.ndarray, here: int, lanes: Lanes) -> _TwoSums:
    """Add `lanes` times an entry of `a`, and times the one under it."""
    a0, a1 = entry(a, here), entry(a, here + a.shape[-1])
    return sums[0] + a0.real * lanes, sums[1] + a0.imag * lanes, sums[2] + a1.real * lanes, sums[3] + a1.imag * lanes


@inner
def _add_products(sums: _TwoSums, a: np.ndarray, here: int, lanes: Lanes) -> _TwoSums:
    """Add `lanes` times four entries of `a`, number by number, and times the four under them."""
    a0, a1, re, im = load(a, here), load(a, here + a.shape[-1]), real_parts(lanes), imaginary_parts(lanes)
    return sums[0] + a0 * re, sums[1] + a0 * im, sums[2] + a1 * re, sums[3] + a1 * im


@inner
def _totals(sums: _TwoSums) -> tuple[Lanes, Lanes]:
    return combined(sums[0], sums[1]), combined(sums[2], sums[3])


@inner
def block_product(a: np.ndarray, left: int, b: np.ndarray, right: int, depth: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The four rows of a 4 × `depth` matrix times a `depth` × 4 one."""
    below, down, zero = left + 2 * a.shape[-1], b.shape[-1], filled(0.0)
    upper = lower = zero, zero, zero, zero
    for k in range(depth):
        upper = _add_multiples(upper, a, left + k, load(b, right + k * down))
        if wide_registers():
            lower = _add_multiples(lower, a, below + k, load(b, right + k * down))
    for k in range(0 if wide_registers() else depth):
        lower = _add_multiples(lower, a, below + k, load(b, right + k * down))
    return _totals(upper) + _totals(lower)


@inner
def copy_in(source: np.ndarray, p: int, target: np.ndarray, start: int) -> None:
    """`source[p]` into `target[0]`, from column `start` on."""
    for i in range(source.shape[1]):
        for j in range(source.shape[2]):
            target[0, i, np.uint64(start + j)] = source[p, i, j]


@inner
def add_in(source: np.ndarray, target: np.ndarray, start: int) -> None:
    """Add `source[0]` to `target[0]`, from column `start` on."""
    for i in range(source.shape[1]):
        for j in range(0, source.shape[2], WIDTH):
            here = i * target.shape[2] + start + j
            store(target, here, load(target, here) + load(source, i * source.shape[2] + j))


@inner
def multiply(
    a: np.ndarray,
    b: np.ndarray,
    first: int,
    columns: int,
    sign: float,
    result: np.ndarray,
    start: int,
    half: bool = False,
) -> None:
    """`sign` a b[:, first:first + columns] into `result`, from column `start` on. All are (1, rows, columns).

    `half` leaves out the blocks of four by four that lie under the diagonal.
    """
    width = result.shape[2]
    for row in range(0, a.shape[1], WIDTH):
        for j in range(row if half else 0, columns, WIDTH):
            x0, x1, x2, x3 = block_product(a, row * a.shape[2], b, first + j, a.shape[2])
            here = row * width + start + j
            store(result, here, sign * x0)
            store(result, here + width, sign * x1)
            store(result, here + 2 * width, sign * x2)
            store(result, here + 3 * width, sign * x3)


@inner
def copy_out(source: np.ndarray, start: int, added: np.ndarray, p: int, result: np.ndarray) -> None:
    """`source[0]` from column `start` on into `result[p]`, plus `added[p]` unless that is empty."""
    for i in range(result.shape[1]):
        for j in range(result.shape[2]):
            result[p, i, j] = source[0, i, np.uint64(start + j)] + (added[p, i, j] if added.size else 0j)


@inner
def add_dots(
    matrix: np.ndarray, origin: int, spans: np.ndarray, vectors: np.ndarray, start: int, sums: np.ndarray
) -> None:
    """`sums[r, i]` += Σ_j `matrix[i, j]` `vectors[r, start + j]`."""
    width, zero = matrix.shape[-1], filled(0.0)
    for block in range(len(spans)):
        here, first, last = origin + block * WIDTH * width, spans[block, 0], spans[block, 1]
        for r in range(len(vectors)):
            own, there = r * vectors.shape[1] + start, r * sums.shape[1] + block * WIDTH
            upper = lower = zero, zero, zero, zero
            for j in range(first, last, WIDTH):
                upper = _add_products(upper, matrix, here + j, load(vectors, own + j))
                if wide_registers():
                    lower = _add_products(lower, matrix, here + 2 * width + j, load(vectors, own + j))
            found = pair_sums(*_totals(upper))
            for j in range(first, first if wide_registers() else last, WIDTH):
                lower = _add_products(lower, matrix, here + 2 * width + j, load(vectors, own + j))
            store(sums, there, load(sums, there) + pair_sums(found, pair_sums(*_totals(lower))))


@inner
def add_rows(
    matrix: np.ndarray, origin: int, spans: np.ndarray, vectors: np.ndarray, sums: np.ndarray, start: int
) -> None:
    """`sums[r, start + j]` += Σ_i `vectors[r, i]` `matrix[i, j]`."""
    width = matrix.shape[-1]
    for block in range(len(spans)):
        for r in range(len(vectors)):
            i = r * vectors.shape[1] + block * WIDTH
            x0, x1, x2, x3 = entry(vectors, i), entry(vectors, i + 1), entry(vectors, i + 2), entry(vectors, i + 3)
            for j in range(spans[block, 0], spans[block, 1], WIDTH):
                here, there = origin + block * WIDTH * width + j, r * sums.shape[1] + start + j
                a0, a1 = load(matrix, here), load(matrix, here + width)
                a2, a3 = load(matrix, here + 2 * width), load(matrix, here + 3 * width)
                re = load(sums, there) + x0.real * a0 + x1.real * a1 + x2.real * a2 + x3.real * a3
                store(sums, there, combined(re, x0.imag * a0 + x1.imag * a1 + x2.imag * a2 + x3.imag * a3))


@inner
def clear(array: np.ndarray) -> None:
    for offset in range(0, array.size, WIDTH):
        store(array, offset, filled(0.0))
