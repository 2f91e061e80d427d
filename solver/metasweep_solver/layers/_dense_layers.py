"""Coupling two dense layers one point at a time, so that what lies between their products stays in the cache.

Reciprocity and a centre of inversion each reverse k∥, so together they relate a layer's matrices at one k∥. With a
number n for each wave, and ī the wave i with the other helicity, the transpose X~[i, j] = X[j̄, ī] n_j / n_i leaves
both transmission matrices as they are, and turns one reflection matrix into the other.
"""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, entry, filled, load, store
from metasweep_solver.linalg._linear import eliminate
from metasweep_solver.linalg._products import aligned, clear, copy_in, copy_out, multiply, padded
from metasweep_solver.linalg._scalars import reciprocal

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


def inversion_mismatch(layer: list[np.ndarray], norms: np.ndarray) -> float:
    """How far the transpose with the `norms` n (P, waves) is from relating a layer's matrices, for one probe."""
    (up_up, up_down, down_up, down_down), waves = layer, np.arange(norms.shape[1])
    probe = np.exp(1j * waves**2)
    turned = (norms * probe)[:, None, waves ^ 1]
    pairs = (up_up, up_up), (down_down, down_down), (up_down, down_up)
    return np.abs([(turned @ first)[:, 0, waves ^ 1] / norms - second @ probe for first, second in pairs]).max()


def doubled_with_inversion(layer: Blocks, norms: np.ndarray) -> list[np.ndarray]:
    """Two copies of a layer with no `inversion_mismatch`, for three fifths of the work."""
    result = [np.empty(layer[0].shape, complex) for _ in layer]
    _double(*layer, norms, padded(norms.shape[1]), *result)
    return result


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
        copy_in(ceiling, p, roof, 0)
        copy_in(floor, p, ground, 0)
        copy_in(into_bottom, p, entering, 0)
        multiply(roof, ground, 0, middle, -1.0, system, 0)
        multiply(roof, entering, 0, bottom, 1.0, system, middle + top)
        for i in range(middle):
            system[0, i, i] += 1
            for j in range(middle, middle + top, WIDTH):
                store(system, i * (middle + sides) + j, filled(0.0))
        copy_in(into_top, p, system, middle)
        eliminate(system, 0, scratch)

        copy_in(out_of_bottom, p, lower, 0)
        multiply(lower, system, middle, sides, 1.0, leaving, 0)
        copy_out(leaving, 0, nothing, p, down_down)
        copy_out(leaving, top, off_bottom, p, down_up)

        multiply(ground, system, middle, sides, 1.0, rising, 0)
        for i in range(middle):
            for j in range(0, bottom, WIDTH):
                store(rising, i * sides + top + j, load(rising, i * sides + top + j) + load(entering, i * bottom + j))
        copy_in(out_of_top, p, upper, 0)
        multiply(upper, rising, 0, sides, 1.0, leaving, 0)
        copy_out(leaving, 0, off_top, p, up_down)
        copy_out(leaving, top, nothing, p, up_up)


@inner
def _transpose(
    source: np.ndarray, p: int, start: int, norms: np.ndarray, target: np.ndarray, q: int, half: bool
) -> None:
    """X~ into `target[q]`, for X in `source[p]` from column `start` on; with `half`, only left of the diagonal."""
    across = source.shape[2]
    for i in range(0, len(norms), 2):
        first, second, upper, lower = reciprocal(norms[i]), reciprocal(norms[i + 1]), target[q, i], target[q, i + 1]
        for j in range(i if half else len(norms)):
            here, norm = (p * source.shape[1] + (j ^ 1)) * across + start + i, norms[j]
            upper[j], lower[j] = entry(source, here + 1) * norm * first, entry(source, here) * norm * second


@compiled("c16[:, :, ::1], " * 4 + "c16[:, ::1], i8", fills=", ".join(["c16[:, :, ::1]"] * 4))
def _double(
    rising: np.ndarray,
    floor: np.ndarray,
    ceiling: np.ndarray,
    sinking: np.ndarray,
    norms: np.ndarray,
    size: int,
    up_up: np.ndarray,
    up_down: np.ndarray,
    down_up: np.ndarray,
    down_down: np.ndarray,
) -> None:
    """As `_couple`, with `rising` `floor` = (`ceiling` `rising`)~. Of what equals its transpose, half is computed."""
    left, right, turned = aligned((1, size, size)), aligned((1, size, size)), aligned((1, size, size))
    system, leaving, scratch = aligned((1, size, 3 * size)), aligned((1, size, size)), aligned((2, WIDTH))
    nothing = np.empty((0, 0, 0), np.complex128)
    for p in range(len(norms)):
        clear(system)
        copy_in(ceiling, p, left, 0)
        copy_in(floor, p, right, 0)
        multiply(left, right, 0, size, -1.0, system, 0, True)
        _transpose(system, 0, 0, norms[p], system, 0, True)
        for i in range(size):
            system[0, i, i] += 1
        copy_in(sinking, p, system, size)
        copy_in(rising, p, right, 0)
        multiply(left, right, 0, size, 1.0, system, 2 * size)
        _transpose(system, 0, 2 * size, norms[p], turned, 0, False)
        eliminate(system, 0, scratch)

        multiply(turned, system, size, size, 1.0, leaving, 0)
        copy_out(leaving, 0, floor, p, up_down)
        _transpose(up_down, p, 0, norms[p], down_up, p, False)

        multiply(right, right, 0, size, 1.0, leaving, 0, True)
        copy_out(leaving, 0, nothing, p, up_up)
        multiply(turned, system, 2 * size, size, 1.0, leaving, 0, True)
        copy_out(leaving, 0, up_up, p, up_up)
        _transpose(up_up, p, 0, norms[p], up_up, p, True)

        copy_in(sinking, p, left, 0)
        multiply(left, system, size, size, 1.0, leaving, 0, True)
        copy_out(leaving, 0, nothing, p, down_down)
        _transpose(down_down, p, 0, norms[p], down_down, p, True)
