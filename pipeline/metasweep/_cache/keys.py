"""Finding many memo keys at once, by their hashes."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

_ROW_BITS = 32
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def key_bits(keys: np.ndarray) -> np.ndarray:
    """Float keys (n, k) as uint64 (n, k), so that NaN equals itself and 0.0 differs from -0.0."""
    return np.ascontiguousarray(keys, dtype=np.float64).view(np.uint64)


def key_hashes(bits: np.ndarray) -> np.ndarray:
    """One uint64 per row of `bits` (n, k). Cache files hold these, so the formula is part of their format."""
    mixed = bits + np.arange(1, bits.shape[1] + 1, dtype=np.uint64) * _MIXER
    for _ in range(2):
        # Round numbers differ only in their high bits, which a product alone would shift out.
        mixed ^= mixed >> np.uint64(32)
        mixed *= _MIXER
    mixed ^= mixed >> np.uint64(29)
    return np.einsum("ij->i", mixed)


class KeyIndex:
    """Says which row of which numbered batch has a hash. Hashes may collide, so callers compare the keys too.

    It is a few sorted runs, each at most half as long as the one before, so adding a batch seldom moves the rest.
    """

    def __init__(self) -> None:
        self._runs: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, batch: int, hashes: np.ndarray) -> None:
        places = (batch << _ROW_BITS) + np.arange(len(hashes))
        while self._runs and len(self._runs[-1][0]) < 2 * len(hashes):
            older_hashes, older_places = self._runs.pop()
            hashes, places = np.concatenate([older_hashes, hashes]), np.concatenate([older_places, places])
        if len(hashes):
            order = np.argsort(hashes)
            self._runs.append((hashes[order], places[order]))

    def remove(self, batches: Collection[int]) -> None:
        runs = []
        for hashes, places in self._runs:
            kept = ~np.isin(places >> _ROW_BITS, list(batches))
            if kept.any():
                runs.append((hashes[kept], places[kept]))
        self._runs = runs

    def find(self, hashes: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each batch with any of `hashes`: its number, its rows in rising order, and their places in `hashes`."""
        found = np.full(len(hashes), -1)
        order = np.argsort(hashes)
        wanted = hashes[order]
        for known, places in self._runs:
            nearest = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
            equal = known[nearest] == wanted
            found[order[equal]] = places[nearest[equal]]
        positions = np.flatnonzero(found >= 0)
        if not len(positions):
            return
        positions = positions[np.argsort(found[positions])]
        batches, rows = np.divmod(found[positions], 1 << _ROW_BITS)
        edges = [0, *(np.flatnonzero(np.diff(batches)) + 1), len(positions)]
        for start, stop in pairwise(edges):
            yield int(batches[start]), rows[start:stop], positions[start:stop]
