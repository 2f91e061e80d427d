"""The persistent cache: a `Memo` over shard files, shared by workers and studies without any lock.

Trouble with the disk never leaves this module. What cannot be read is a miss, and what cannot be written is lost.
"""

import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from metasweep._cache.cache_folder import CacheFolder
from metasweep._cache.keys import KeyIndex, key_bits, key_hashes
from metasweep._cache.memo import family_of
from metasweep._cache.shards import DamagedShard, Shard, wavenumber_range, write_shard

_PENDING_BYTES = 64 * 2**20
# The cache leaves this much of a disk free, so that it is not what makes the store's writes fail.
_RESERVE_BYTES = 256 * 2**20
# A writer walks the whole cache once for each such part of the limit that it writes.
_TRIMS_PER_LIMIT = 16


class DiskCache:
    """New values wait in memory until `flush`. Not thread-safe: each thread has its own.

    `hits` counts the keys found, by family. `trouble` says why values were not stored, if any were not.
    """

    def __init__(self, folder: CacheFolder) -> None:
        self.hits: Counter[str] = Counter()
        self.trouble: str | None = None
        self._folder = folder
        self._shelves: dict[str, _Shelf] = {}
        self._pending: defaultdict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        self._pending_bytes = 0
        self._room = 0

    def __call__(self, kind: str, keys: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if not len(keys):
            return compute(np.arange(0))
        if kind not in self._shelves:
            self._shelves[kind] = _Shelf(self._folder.of_kind(kind), kind)
        bits = key_bits(keys)
        values, missing = self._shelves[kind].look_up(bits)
        self.hits[family_of(kind)] += len(keys) - len(missing)
        if values is not None and not len(missing):
            return values
        fresh = np.ascontiguousarray(compute(missing), dtype=np.complex128)
        self._pending[kind].append((bits[missing], fresh))
        self._pending_bytes += fresh.nbytes
        if self._pending_bytes > min(_PENDING_BYTES, self._folder.limit // 4):
            self.flush()
        if values is None:
            return fresh
        values[missing] = fresh
        return values

    def flush(self) -> None:
        """Write one shard per kind, and look for other writers' shards at the next call."""
        for kind, batches in self._pending.items():
            try:
                self._write(kind, batches)
            except OSError as error:
                self.trouble = f"the cache in {self._folder.root} was not written to: {error}"
        self._pending.clear()
        self._pending_bytes = 0
        for shelf in self._shelves.values():
            shelf.listed = False

    def _write(self, kind: str, batches: list[tuple[np.ndarray, np.ndarray]]) -> None:
        size = sum(bits.nbytes + values.nbytes for bits, values in batches)
        if size > self._folder.limit:
            raise OSError(f"{size:,} bytes at once exceed METASWEEP_CACHE_LIMIT")
        if size > self._room:
            self._room = max(size, self._folder.limit // _TRIMS_PER_LIMIT)
            self._folder.trim(self._room)
        folder = self._folder.of_kind(kind)
        folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(folder).free < size + _RESERVE_BYTES:
            raise OSError("its disk is nearly full")
        self._room -= write_shard(folder, kind, batches).stat().st_size


class _Shelf:
    """The shards of one kind. Each is indexed when a wavenumber within its range is first asked for."""

    def __init__(self, folder: Path, kind: str) -> None:
        self.listed = False
        self._folder = folder
        self._kind = kind
        self._unopened: dict[str, tuple[int, int]] = {}
        self._opened: dict[int, Shard] = {}
        self._touched: set[int] = set()
        self._index = KeyIndex()
        self._numbers = count()

    def look_up(self, bits: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """The values, or None if there are none, and the rows of them that are missing."""
        if not self.listed:
            self._list()
        self._open_between(int(bits[:, 0].min()), int(bits[:, 0].max()))
        values, absent = None, np.ones(len(bits), dtype=bool)
        for number, rows, positions in self._index.find(key_hashes(bits)) if self._opened else ():
            shard = self._opened[number]
            if values is None:
                values = np.empty((len(bits), len(shard.sources)), dtype=np.complex128)
            try:
                absent[shard.read(rows, positions, bits, values)] = False
            except (OSError, DamagedShard) as error:
                self._forget([number])
                _delete_if_damaged(shard.path, error)
            else:
                self._touch(number)
        return values, np.flatnonzero(absent)

    def _list(self) -> None:
        try:
            names = set(os.listdir(self._folder))  # noqa: PTH208 (thousands of Path objects per block are slow)
        except OSError:
            names = set()
        opened = {shard.path.name: number for number, shard in self._opened.items()}
        self._forget([number for name, number in opened.items() if name not in names])
        ranges = {name: self._unopened.get(name) or wavenumber_range(name) for name in names - opened.keys()}
        self._unopened = {name: extremes for name, extremes in ranges.items() if extremes}
        self.listed = True

    def _open_between(self, lowest: int, highest: int) -> None:
        for name in [name for name, (low, high) in self._unopened.items() if low <= highest and lowest <= high]:
            del self._unopened[name]
            try:
                shard, hashes = Shard.open(self._folder / name, self._kind)
            except (OSError, DamagedShard) as error:
                _delete_if_damaged(self._folder / name, error)
            else:
                number = next(self._numbers)
                self._opened[number] = shard
                self._index.add(number, hashes)

    def _forget(self, numbers: list[int]) -> None:
        if numbers:
            self._index.remove(numbers)
        for number in numbers:
            del self._opened[number]
            self._touched.discard(number)

    def _touch(self, number: int) -> None:
        """Mark a shard as used, which puts off its eviction."""
        if number not in self._touched:
            self._touched.add(number)
            with suppress(OSError):
                os.utime(self._opened[number].path)


def _delete_if_damaged(path: Path, error: Exception) -> None:
    if isinstance(error, DamagedShard):
        with suppress(OSError):
            path.unlink()
