"""Stand-ins for lattice sums: cheap values that depend on the whole key."""

import numpy as np

from metasweep_solver._memo import Memo


def grid_keys(wavenumbers: int, sizes: int) -> np.ndarray:
    """Distinct keys (wavenumbers * sizes, 3)."""
    wavenumber, size = np.meshgrid(np.linspace(0.01, 0.02, wavenumbers), 400.0 + np.arange(sizes), indexing="ij")
    return np.stack([wavenumber.ravel(), size.ravel(), np.zeros(size.size)], axis=1)


class Pieces:
    """Asks a memo for values, of which every other column is zero, and counts those it had to compute."""

    def __init__(self, width: int = 12) -> None:
        self.width = width
        self.computed = 0

    def values(self, keys: np.ndarray) -> np.ndarray:
        columns = np.arange(self.width)
        return np.where(columns % 2, 0, keys[:, :1] * (columns + 1) + 1j * keys[:, 1:2])

    def check(self, memo: Memo, kind: str, keys: np.ndarray) -> None:
        def compute(rows: np.ndarray) -> np.ndarray:
            self.computed += len(rows)
            return self.values(keys[rows])

        np.testing.assert_array_equal(memo(kind, keys, compute), self.values(keys), strict=True)
