"""The in-memory memo returns what `compute` would, and stays small."""

import numpy as np
import pytest

from cache.pieces import Pieces, grid_keys
from metasweep._cache import memo as memo_module
from metasweep._cache.keys import key_bits, key_hashes
from metasweep._cache.memo import MemoryMemo


def test_any_mixture_of_known_and_new_keys_is_computed_once():
    random, keys, pieces, memo = np.random.default_rng(0), grid_keys(20, 10), Pieces(), MemoryMemo()
    seen = set()
    for size in [0, 1, 1, 30, 5, 100, 200, 200, 7]:
        chosen = random.permutation(len(keys))[:size]
        pieces.check(memo, "lattice/a", keys[chosen])
        seen.update(chosen)
        assert pieces.computed == memo.computed["lattice"] == len(seen)
    assert memo.hits["lattice"] == 544 - 200


def test_kinds_are_kept_apart():
    memo, keys = MemoryMemo(), grid_keys(3, 3)
    Pieces(width=6).check(memo, "lattice/a", keys)
    Pieces(width=8).check(memo, "lattice/b", keys)
    assert memo.computed["lattice"] == 18


def test_lattice_sums_push_out_older_ones_but_not_tmatrices():
    memo, pieces, keys = MemoryMemo(limit=50_000), Pieces(), grid_keys(50, 20)
    pieces.check(memo, "tmatrix/a", keys[:5])
    for batch in np.split(keys, 50):
        pieces.check(memo, "lattice/a", batch)
    pieces.check(memo, "tmatrix/a", keys[:5])
    pieces.check(memo, "lattice/a", keys[-20:])
    pieces.check(memo, "lattice/a", keys[:20])
    assert memo.hits == {"tmatrix": 5, "lattice": 20}


def test_colliding_hashes_give_the_right_values(monkeypatch: pytest.MonkeyPatch):
    monkeypatch.setattr(memo_module, "key_hashes", lambda bits: key_hashes(bits) % np.uint64(3))
    memo, keys = MemoryMemo(), grid_keys(5, 4)
    for chosen in (keys[:10], keys[5:], keys[::-1], keys[:1]):
        Pieces().check(memo, "lattice/a", chosen)


def test_round_numbers_and_signs_do_not_collide():
    axis = np.arange(-12.0, 12.0)
    keys = np.stack(np.meshgrid(axis, axis, axis, axis), axis=-1).reshape(-1, 4)
    assert len(np.unique(key_hashes(key_bits(keys)))) == len(keys)
