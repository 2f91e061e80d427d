"""How the kernel lets its caller keep costly pieces, without knowing where they are kept."""

from collections.abc import Callable
from typing import Protocol

import numpy as np


class Memo(Protocol):
    def __call__(self, kind: str, keys: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The values, complex (n, width), of distinct `keys`, float64 (n, k), compared bit for bit.

        `kind` is "lattice/..." or "tmatrix/...": a relative path that fixes k, the width and the meaning. The first
        column of `keys` is a wavenumber. `compute(rows)` gives the values of `keys[rows]`. Callers never write to
        the result.
        """


def forgetful(kind: str, keys: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The memo that keeps nothing."""
    return compute(np.arange(len(keys)))
