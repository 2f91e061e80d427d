"""Setting glibc's allocator for a process that makes and frees large arrays all the time."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def keep_freed_memory() -> None:
    """Otherwise, and most of all under Dask's nanny, every NumPy temporary faults its pages in again."""
    _set(_TRIM_THRESHOLD, 256 * 2**20)
    _set(_MMAP_THRESHOLD, 32 * 2**20)


def share_one_arena() -> None:
    """For threads yet to start, whose own arenas would give memory back whatever the thresholds say."""
    _set(_ARENA_MAX, 1)


def _set(option: int, value: int) -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(option, value)
