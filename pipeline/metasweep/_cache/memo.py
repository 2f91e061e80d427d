"""A small memo in this process's memory, so that pieces shared between blocks are computed about once."""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from metasweep._cache.keys import KeyIndex, key_bits, key_hashes
from metasweep_solver import Memo, forgetful

# What a batch costs beside its arrays, so that a stream of tiny batches is bounded too.
_BATCH_OVERHEAD = 4096


def family_of(kind: str) -> str:
    """The first part of a kind: "lattice" or "tmatrix"."""
    return kind.partition("/")[0]


class _Batch(NamedTuple):
    kind: str
    bits: np.ndarray
    values: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.bits.nbytes + self.values.nbytes + _BATCH_OVERHEAD


class MemoryMemo:
    """A `Memo` that keeps the most recently used values, and asks `backing` for the others. Not thread-safe.

    Each family has `limit` bytes to itself, so a stream of cheap lattice sums does not push out costly T-matrices.
    `hits` counts the keys found in memory and `computed` those that `backing` lacked too, both by family.
    """

    def __init__(self, backing: Memo = forgetful, limit: int = 48 * 2**20) -> None:
        self.hits: Counter[str] = Counter()
        self.computed: Counter[str] = Counter()
        self._backing = backing
        self._limit = limit
        self._indexes: defaultdict[str, KeyIndex] = defaultdict(KeyIndex)
        self._batches: defaultdict[str, OrderedDict[int, _Batch]] = defaultdict(OrderedDict)
        self._sizes: Counter[str] = Counter()
        self._numbers = count()

    def __call__(self, kind: str, keys: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        family, bits = family_of(kind), key_bits(keys)
        hashes = key_hashes(bits)
        batches = self._batches[family]
        absent = np.ones(len(keys), dtype=bool)
        found = []
        for number, rows, positions in self._indexes[kind].find(hashes):
            batch = batches[number]
            batches.move_to_end(number)
            same = (batch.bits[rows] == bits[positions]).all(axis=1)
            absent[positions[same]] = False
            found.append((batch.values, rows[same], positions[same]))
        missing = np.flatnonzero(absent)
        self.hits[family] += len(keys) - len(missing)

        def compute_missing(rows: np.ndarray) -> np.ndarray:
            self.computed[family] += len(rows)
            return compute(missing[rows])

        if len(missing) or not found:
            fresh = self._backing(kind, keys[missing], compute_missing)
            self._keep(_Batch(kind, bits[missing], fresh), hashes[missing])
            found.append((fresh, np.arange(len(missing)), missing))
        return _assemble(len(keys), found)

    def _keep(self, batch: _Batch, hashes: np.ndarray) -> None:
        if batch.nbytes > self._limit:
            return
        family, number = family_of(batch.kind), next(self._numbers)
        self._batches[family][number] = batch
        self._indexes[batch.kind].add(number, hashes)
        self._sizes[family] += batch.nbytes
        while self._sizes[family] > self._limit:
            number, oldest = self._batches[family].popitem(last=False)
            self._indexes[oldest.kind].remove([number])
            self._sizes[family] -= oldest.nbytes


def _assemble(length: int, parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    """Put `values[rows]` at `positions`, for each part. One run of one batch needs no copy."""
    values, rows, positions = parts[-1]
    if len(positions) == length and (np.diff(positions) == 1).all():
        if length and rows[-1] - rows[0] == length - 1:
            return values[rows[0] : rows[-1] + 1]
        return values[rows]
    result = np.empty((length, values.shape[1]), dtype=values.dtype)
    for values, rows, positions in parts:
        result[positions] = values if len(rows) == len(values) else values[rows]
    return result
