"""The persistent cache gives exact values or a miss, whatever happens to its files."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from cache.pieces import Pieces, grid_keys
from metasweep._cache.cache import DiskCache
from metasweep._cache.cache_folder import CacheFolder
from metasweep._cache.memo import MemoryMemo
from metasweep._errors import InputError


@pytest.fixture
def folder(tmp_path: Path) -> CacheFolder:
    return CacheFolder(tmp_path / "cache", 10**8)


def computed(folder: CacheFolder, *blocks: np.ndarray, kind: str = "lattice/a", width: int = 12) -> int:
    """How many keys a new process computes, if it asks for these blocks."""
    cache, pieces = DiskCache(folder), Pieces(width)
    for keys in blocks:
        pieces.check(cache, kind, keys)
        cache.flush()
    return pieces.computed


@pytest.mark.parametrize("width", [1, 289, 40_000])
def test_values_are_found_however_the_grid_is_cut(folder: CacheFolder, width: int):
    grid = grid_keys(*((6, 4) if width > 1000 else (30, 20)))
    assert computed(folder, *np.split(grid, 3), width=width) == len(grid)
    shuffled = np.random.default_rng(0).permutation(grid)
    assert computed(folder, grid, grid[::2], grid[::23], grid[::-1], shuffled, grid[:1], grid[:0], width=width) == 0
    assert computed(folder, np.concatenate([grid + 1, shuffled])[::2], width=width) == len(grid) // 2
    assert computed(folder, grid, kind="lattice/b", width=width) == len(grid)


def test_a_block_makes_one_file_without_its_zero_columns(folder: CacheFolder):
    cache, pieces, keys = DiskCache(folder), Pieces(200), grid_keys(10, 10)
    for part in np.split(keys, 20):
        pieces.check(cache, "lattice/a", part)
    cache.flush()
    [file] = folder.files()
    assert file.size < 0.55 * pieces.values(keys).nbytes


def test_every_bit_of_a_value_is_kept(folder: CacheFolder):
    values = np.array([[complex(-0.0, 0.0), complex(np.nan, np.inf), 0], [0, 5e-324, 0]])
    keys = np.array([[0.0, np.nan], [-0.0, np.nan]])
    writer = DiskCache(folder)
    writer("tmatrix/a", keys, lambda rows: values[rows])
    writer.flush()
    assert DiskCache(folder)("tmatrix/a", keys, None).tobytes() == values.tobytes()


def test_a_running_worker_finds_what_another_has_stored(folder: CacheFolder):
    cache, pieces, keys = DiskCache(folder), Pieces(), grid_keys(4, 5)
    memo = MemoryMemo(cache)
    pieces.check(memo, "lattice/a", keys[:5])
    cache.flush()
    assert computed(folder, keys) == 15
    pieces.check(memo, "lattice/a", keys)
    assert (memo.computed["lattice"], memo.hits["lattice"], cache.hits["lattice"]) == (5, 5, 15)


def test_any_damage_is_a_miss_and_is_mended(folder: CacheFolder):
    keys = grid_keys(2, 2)
    computed(folder, keys, width=4)
    [file] = folder.files()
    sound = file.path.read_bytes()
    flipped = [sound[:i] + bytes([sound[i] ^ 0x40]) + sound[i + 1 :] for i in range(0, len(sound), 3)]
    for damaged in [b"", sound[:20], sound[:-8], sound + b"x", sound[:-160] + bytes(160), *flipped]:
        file.path.write_bytes(damaged)
        assert computed(folder, keys, keys, width=4) == len(keys)
        assert file.path.read_bytes() == sound


def test_a_shard_that_vanishes_is_a_miss(folder: CacheFolder):
    cache, pieces, keys = DiskCache(folder), Pieces(), grid_keys(3, 3)
    computed(folder, keys)
    pieces.check(cache, "lattice/a", keys)
    folder.clear()
    pieces.check(cache, "lattice/a", keys)
    assert pieces.computed == 9


def test_a_cache_that_cannot_be_written_only_says_so(tmp_path: Path):
    (tmp_path / "file").touch()
    cache = DiskCache(CacheFolder(tmp_path / "file", 10**8))
    Pieces().check(cache, "lattice/a", grid_keys(2, 2))
    cache.flush()
    assert "not written" in cache.trouble


def test_the_limit_evicts_what_was_used_longest_ago(tmp_path: Path):
    folder, blocks = CacheFolder(tmp_path, 50_000), np.split(grid_keys(40, 30), 40)
    for block in blocks:
        for file in folder.files():
            os.utime(file.path, (file.used - 10, file.used - 10))
        computed(folder, blocks[0], block)
        assert sum(file.size for file in folder.files()) <= folder.limit
    assert [computed(folder, blocks[index]) for index in (0, 39, 1)] == [0, 0, 30]


def test_writers_evictors_and_readers_may_overlap(tmp_path: Path):
    folder, keys = CacheFolder(tmp_path, 60_000), grid_keys(30, 20)

    def work(seed: int) -> None:
        random = np.random.default_rng(seed)
        computed(folder, *(random.permutation(keys)[:50] for _ in range(30)))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, [0, 0, 1, 2]))


def test_clear_deletes_only_entries(folder: CacheFolder):
    computed(folder, grid_keys(2, 2))
    computed(folder, grid_keys(2, 2), kind="tmatrix/a/b")
    mine = [folder.root / "thesis.tex", folder.of_kind("lattice/a") / "notes.shard"]
    for path in mine:
        path.touch()
    assert len(folder.clear()) == 2
    assert sorted(path for path in folder.root.rglob("*") if path.is_file()) == sorted(mine)
    assert not folder.of_kind("tmatrix").exists()


def test_the_environment_gives_the_place_and_the_limit(tmp_path: Path, monkeypatch: pytest.MonkeyPatch):
    monkeypatch.setenv("METASWEEP_CACHE_LIMIT", "1.5 GiB")
    assert CacheFolder.locate() == CacheFolder(tmp_path / "cache", 3 * 2**29)
    assert CacheFolder.locate(tmp_path).root == tmp_path
    monkeypatch.setenv("METASWEEP_CACHE_LIMIT", "plenty")
    with pytest.raises(InputError, match="METASWEEP_CACHE_LIMIT"):
        CacheFolder.locate()
