"""2 × 2 matrices in helicity space for compiled loops, as tuples (m00, m01, m10, m11) that stay in registers."""

import numpy as np

from metasweep_solver._compiled import inner
from metasweep_solver.linalg._scalars import reciprocal

Matrix = tuple[complex, complex, complex, complex]

ZERO = (0j, 0j, 0j, 0j)
ONE = (1 + 0j, 0j, 0j, 1 + 0j)


@inner
def diagonal(first: complex, second: complex) -> Matrix:
    return first, 0j, 0j, second


@inner
def add(a: Matrix, b: Matrix) -> Matrix:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inner
def subtract(a: Matrix, b: Matrix) -> Matrix:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@inner
def times(a: Matrix, b: Matrix) -> Matrix:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@inner
def inverse(a: Matrix) -> Matrix:
    scale = reciprocal(a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


@inner
def load(block: np.ndarray) -> Matrix:
    return block[0, 0], block[0, 1], block[1, 0], block[1, 1]


@inner
def store(block: np.ndarray, a: Matrix) -> None:
    block[0, 0], block[0, 1], block[1, 0], block[1, 1] = a


@inner
def continuity(ratio: complex) -> tuple[Matrix, Matrix]:
    """How the tangential fields carry over into a medium whose impedance is `ratio` times as large.

    At a plane or a sphere, the field of helicity s has two tangential components, s σ_s and δ_s. E and H are
    continuous if σ and δ are multiplied by the two matrices that are returned.
    """
    same, other = (1 + ratio) * 0.5, (ratio - 1) * 0.5
    return (same, other, other, same), (same, -other, -other, same)
