"""Doubling a layer that has a centre of inversion, for three fifths of the work.

Reciprocity and the inversion each reverse k∥, so together they relate a layer's matrices at one k∥. With a number n
for each wave, and ī the wave i with the other helicity, the transpose X~[i, j] = X[j̄, ī] n_j / n_i leaves both
transmission matrices as they are, and turns one reflection matrix into the other. The `norms` n are (P, 2G).
"""

import functools

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.layers._q_matrices import Factored, QMatrices
from metasweep_solver.linalg._lanes import WIDTH, entry
from metasweep_solver.linalg._linear import eliminate
from metasweep_solver.linalg._products import add_in, aligned, clear, copy_in, copy_out, multiply, padded
from metasweep_solver.linalg._scalars import reciprocal

_FOUR_MATRICES = ", ".join(["c16[:, :, ::1]"] * 4)


def inversion_mismatch(layer: QMatrices, norms: np.ndarray) -> float:
    """How far the transpose is from relating a layer's matrices, for one probe."""
    waves, norms = np.arange(2 * norms.shape[1]), np.tile(norms, 2)
    if isinstance(layer, Factored):
        factors, unlike = [layer.emitted, layer.multipoles], layer.passed - layer.passed[:, waves ^ 1]
    elif len(blocks := [block for block in layer.blocks if block is not None and block.ndim == 3]) == 4:
        factors, unlike = [np.block([blocks[:2], blocks[2:]])], 0 * norms
    else:
        return np.inf
    probe = np.exp(1j * waves**2)
    turned = functools.reduce(np.matmul, factors, (norms * probe)[:, None, waves ^ 1])[:, 0, waves ^ 1] / norms
    plain = functools.reduce(np.matmul, [factor.mT for factor in factors[::-1]], probe[None])[:, 0]
    return np.abs([turned - plain, unlike]).max()


def doubled_with_inversion(layer: QMatrices, norms: np.ndarray) -> QMatrices:
    """Two copies of a layer with no `inversion_mismatch`."""
    points, waves = norms.shape
    result = [np.empty((points, waves, waves), complex) for _ in range(4)]
    if isinstance(layer, Factored) and layer.multipoles.shape[1] < 3 * waves / 4:
        _double_factored(layer.emitted.mT, layer.multipoles, layer.passed, norms, *result)
    else:
        _double(*layer.blocks, norms, *result)
    return QMatrices(*result)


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


@compiled("c16[:, :, ::1], " * 4 + "c16[:, ::1]", fills=_FOUR_MATRICES)
def _double(
    rising: np.ndarray,
    floor: np.ndarray,
    ceiling: np.ndarray,
    sinking: np.ndarray,
    norms: np.ndarray,
    up_up: np.ndarray,
    up_down: np.ndarray,
    down_up: np.ndarray,
    down_down: np.ndarray,
) -> None:
    """With `rising` `floor` = (`ceiling` `rising`)~. Of what equals its transpose, half is computed."""
    size = padded(norms.shape[1])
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


@compiled("c16[:, :, ::1], c16[:, :, ::1], c16[:, ::1], c16[:, ::1]", fills=_FOUR_MATRICES)
def _double_factored(
    emitted: np.ndarray,
    multipoles: np.ndarray,
    passed: np.ndarray,
    norms: np.ndarray,
    up_up: np.ndarray,
    up_down: np.ndarray,
    down_up: np.ndarray,
    down_down: np.ndarray,
) -> None:
    """By a system for the multipoles of two sheets, which is smaller than that for the waves between them.

    They are p₁ = x₁ + G₁₂ p₂ above and p₂ = x₂ + G₂₁ p₁ below, where x is what waves from outside excite on their own.
    """
    count, waves = multipoles.shape[1], norms.shape[1]
    size, nothing = padded(waves), np.empty((0, 0, 0), np.complex128)
    # The waves that both sheets send out of the top and the bottom, and what waves from below and above excite.
    sent, excited, alone = aligned((2, size, 2 * count)), aligned((2, count, size)), aligned((2, count, 2 * size))
    coupling, both = aligned((2, count, count)), aligned((2, count, 2 * size))
    system, leaving, scratch = aligned((1, count, count + 2 * size)), aligned((1, size, size)), aligned((2, WIDTH))
    for p in range(len(norms)):
        for i in range(count):
            scale = _balance(emitted[p, i], multipoles[p, i])
            for way in range(2):
                for j in range(waves):
                    k = np.uint64(way * waves + j)
                    out, into, through = emitted[p, i, k] * scale, multipoles[p, i, k] * (1 / scale), passed[p, k]
                    sent[way, j, way * count + i], sent[way, j, (1 - way) * count + i] = out, through * out
                    excited[way, i, j] = alone[1 - way, i, way * size + j] = into
                    alone[way, i, way * size + j] = into * through
        for way in range(2):
            multiply(excited[way : way + 1], sent[way : way + 1], way * count, count, 1.0, coupling[way : way + 1], 0)
        multiply(coupling[:1], coupling[1:], 0, count, -1.0, system, 0)
        for i in range(count):
            system[0, i, i] += 1
        multiply(coupling[:1], alone[1:], 0, 2 * size, 1.0, system, count)
        add_in(alone[:1], system, count)
        eliminate(system, 0, scratch)
        copy_out(system, count, nothing, 0, both)
        multiply(coupling[1:], both, 0, 2 * size, 1.0, both[1:], 0)
        add_in(alone[1:], both[1:], 0)

        stacked = both.reshape(1, 2 * count, 2 * size)
        multiply(sent[:1], stacked, size, size, 1.0, leaving, 0)
        copy_out(leaving, 0, nothing, p, up_down)
        _transpose(up_down, p, 0, norms[p], down_up, p, False)
        for way, result in enumerate((up_up, down_down)):
            multiply(sent[way : way + 1], stacked, way * size, size, 1.0, leaving, 0, True)
            copy_out(leaving, 0, nothing, p, result)
            _transpose(result, p, 0, norms[p], result, p, True)
            for j in range(waves):
                result[p, j, j] += passed[p, way * waves + j] * passed[p, way * waves + j]


@inner
def _balance(emitted: np.ndarray, excited: np.ndarray) -> float:
    """The unit in which a multipole emits as strongly as it is excited. Unlike sizes would mislead the pivoting."""
    strong = weak = 0.0
    for j in range(len(emitted)):
        strong += abs(emitted[j].real) + abs(emitted[j].imag)
        weak += abs(excited[j].real) + abs(excited[j].imag)
    return np.sqrt(weak / strong) if weak * strong > 0 else 1.0
