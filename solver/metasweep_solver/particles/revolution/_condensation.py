"""Solving a system of finite elements: each element's interior is eliminated first, and the rest is sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Skeleton:
    """The unknowns that elements share. The first of element e have the `numbers[e]`."""

    def __init__(self, numbers: np.ndarray) -> None:
        self.size, self.shared = int(numbers.max()) + 1, numbers.shape[1]
        self._number(numbers)
        # The order of elimination depends on the pattern alone, so it is found once.
        ones = np.ones((len(numbers), self.shared, self.shared)) + np.eye(self.shared)
        self._number(splu(self._matrix(ones), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c[numbers])

    def _number(self, numbers: np.ndarray) -> None:
        self.numbers = numbers = numbers.astype(np.int64)
        places, targets = np.unique(numbers[:, :, None] + self.size * numbers[:, None, :], return_inverse=True)
        columns, rows = np.divmod(places, self.size)
        self._pattern = rows.astype(np.int32), np.searchsorted(columns, np.arange(self.size + 1)).astype(np.int32)
        self._sum = _summation(targets.ravel(), len(places))

    def _matrix(self, blocks: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((self._sum @ blocks.ravel(), *self._pattern), (self.size, self.size))

    def solve(self, matrices: np.ndarray, loaded: np.ndarray, loads: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The coefficients (len(wanted), N, r) in the elements `wanted`, for the elements' `matrices` (E, N, N) and the
        right-hand sides `loads` (len(loaded), N, r) in the elements `loaded`."""
        outer, inner = slice(self.shared), slice(self.shared, None)
        # Pivoting needs rows of one size, and in a tiny element those with a curl are far the larger.
        scale = np.abs(matrices[:, inner, inner].diagonal(0, 1, 2)) ** -0.5
        scale = scale[:, :, None] * scale[:, None]
        inverse = np.linalg.inv(matrices[:, inner, inner] * scale) * scale
        coupling = inverse @ matrices[:, inner, outer]
        matrix = self._matrix(matrices[:, outer, outer] - matrices[:, outer, inner] @ coupling)
        own = inverse[loaded] @ loads[:, inner]
        passed = (loads[:, outer] - matrices[loaded, outer, inner] @ own).reshape(-1, loads.shape[2])
        factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})
        shared = factors.solve(_summation(self.numbers[loaded].ravel(), self.size) @ passed)[self.numbers[wanted]]
        interior = -coupling[wanted] @ shared
        _, here, there = np.intersect1d(wanted, loaded, return_indices=True)
        interior[here] += own[there]
        return np.concatenate([shared, interior], axis=1)


def _summation(targets: np.ndarray, size: int) -> sparse.csc_array:
    """The matrix that adds entry i to entry `targets[i]`."""
    return sparse.csc_array(
        (np.ones(len(targets), complex), targets, np.arange(len(targets) + 1)), (size, len(targets))
    )
