"""The order of the spherical waves A(s, l, m): by helicity s = +1, -1, then by degree l ≥ 1, then by m = -l..l."""

import functools
import math
from typing import TypeVar

import numpy as np

Degree = TypeVar("Degree", int, np.ndarray)


def mode_count(lmax: Degree) -> Degree:
    return 2 * lmax * (lmax + 2)


def lmax_of(modes: int) -> int:
    return math.isqrt(modes // 2 + 1) - 1


@functools.cache
def mode_labels(lmax: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The helicity's index (0 for plus, 1 for minus), l and m of every mode, each (N,)."""
    labels = [(s, l, m) for s in range(2) for l in range(1, lmax + 1) for m in range(-l, l + 1)]
    helicity, degree, order = np.array(labels).T.copy()
    return helicity, degree, order


def mode_index(lmax: int | np.ndarray, helicity: np.ndarray, degree: np.ndarray, order: np.ndarray) -> np.ndarray:
    return helicity * lmax * (lmax + 2) + degree * (degree + 1) + order - 1
