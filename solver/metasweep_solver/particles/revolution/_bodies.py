"""From shapes to lone bodies, and from their responses to the blocks of T-matrices."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver.particles.revolution._lone import Lone
from metasweep_solver.particles.revolution._own_image import conserving
from metasweep_solver.particles.revolution._responses import responses
from metasweep_solver.structure._problem import Axial, Medium, Spheroid, take
from metasweep_solver.structure._shapes import outline_of

_CHORDS = 512


def outline_at(shape: Axial, point: int) -> np.ndarray:
    """The polygon (V, 2) of one point's shape."""
    if not isinstance(shape, Spheroid):
        return outline_of(take(shape, slice(point, point + 1)))[0]
    angles = np.linspace(0, np.pi, _CHORDS + 1)
    circle = np.column_stack([np.sin(angles), -np.cos(angles)])
    # Chords cut a curve short by this much on average. Near the poles that is left, so that the height stays true.
    excess = (np.pi / _CHORDS) ** 2 / 12 * np.minimum(np.minimum(angles, np.pi - angles) * _CHORDS / (2 * np.pi), 1)
    return circle * (1 + excess[:, None]) * [shape.radius_xy[point], shape.radius_z[point]]


def constants_at(medium: Medium, point: int) -> tuple[complex, complex, complex]:
    return complex(medium.epsilon[point]), complex(medium.mu[point]), complex(medium.kappa[point])


def in_free_space(shape: Axial, host: Medium, k0: np.ndarray) -> list[Lone]:
    """The body of each point, alone in its host."""
    media = (np.array([constants_at(host, p), constants_at(shape.medium, p)]) for p in range(len(k0)))
    return [Lone(float(k0[p]), outline_at(shape, p), np.empty(0), each) for p, each in enumerate(media)]


@functools.cache
def _places(lmax: int) -> np.ndarray:
    """Where the entries of the blocks m = -lmax..lmax lie in the matrices of the mirror image and the body, stacked."""
    numbers = np.arange(2 * (lmax + 1) * (2 * lmax) ** 2).reshape(2, lmax + 1, 2 * lmax, 2 * lmax)
    other = np.arange(2 * lmax) ^ 1
    blocks = [numbers[1, m] if m >= 0 else numbers[0, -m][other[:, None], other] for m in range(-lmax, lmax + 1)]
    starts = 2 * np.maximum(np.abs(np.arange(-lmax, lmax + 1)) - 1, 0)
    return np.concatenate([block[start:, start:].ravel() for block, start in zip(blocks, starts, strict=True)])


def packed(mirrored: np.ndarray, own: np.ndarray, ms: range) -> np.ndarray:
    """The entries of the blocks m = -lmax..lmax in a row, from matrices (..., ms, 2 lmax, 2 lmax) of a body and of
    its mirror image. At m = 0 both give the same block, and their mean has the symmetry exactly."""
    lmax = own.shape[-1] // 2
    both, other = np.zeros((*own.shape[:-3], 2, lmax + 1, *own.shape[-2:]), complex), np.arange(2 * lmax) ^ 1
    both[..., ms.start :: ms.step, :, :] = np.stack([mirrored, own], axis=-4)
    both[..., 1, 0, :, :] = (both[..., 1, 0, :, :] + both[..., 0, 0, other[:, None], other]) / 2
    return both.reshape(*own.shape[:-3], -1)[..., _places(lmax)]


Finish = Callable[[Lone, range, np.ndarray, np.ndarray], np.ndarray]


def free_tmatrix(lone: Lone, ms: range, response: np.ndarray, absorption: np.ndarray) -> np.ndarray:
    square = response[:, : response.shape[2]]
    return (conserving(square, lone.k[lone.host]) if lone.is_lossless else square)[None]


def finished(
    lones: Sequence[Lone], orders: Sequence[int], finishes: Sequence[Finish], lmax: int, memo: Memo, only_odd: bool
) -> np.ndarray:
    """The packed matrices that each body's `finish` makes of its response and absorption, one or more each.

    With `only_odd`, the blocks of even m are left at 0.
    """
    ms = range(1, lmax + 1, 2) if only_odd else range(lmax + 1)
    chiral = [i for i, lone in enumerate(lones) if lone.is_chiral]
    places = [*range(len(lones)), *chiral]
    everyone = [*lones, *(lones[i].mirrored() for i in chiral)]
    solved = responses(everyone, [orders[i] for i in places], lmax, ms, memo)
    matrices = [finishes[i](lone, ms, *each) for i, lone, each in zip(places, everyone, solved, strict=True)]
    mirrored = dict(zip(places, matrices, strict=True))
    return np.concatenate([packed(mirrored[i], matrices[i], ms) for i in range(len(lones))])
