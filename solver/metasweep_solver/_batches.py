"""Finding the points of a batch that share a piece of work."""

from collections.abc import Iterable, Iterator

import numpy as np

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct(arrays: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Classes of points that agree bit for bit in all `arrays`, each (P, ...).

    Returns the first point of each class (U,), ascending, and the class of each point (P,).
    """
    arrays = list(arrays)
    if (size := len(arrays[0])) < 2:
        return np.zeros(size, np.int64), np.zeros(size, np.int64)
    columns = [column for array in arrays for column in _varying_columns(array)]
    if not columns:
        return np.zeros(1, np.int64), np.zeros(size, np.int64)
    if any((column[1:] > column[:-1]).all() for column in columns):
        return np.arange(size), np.arange(size)
    leader = _leaders_by_digest(columns)
    if leader is None:
        return np.arange(size), np.arange(size)
    if any((column[leader] != column).any() for column in columns):
        _, first, member = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
        leader = first[member.ravel()]
    leads = leader == np.arange(size)
    return np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]


def _leaders_by_digest(columns: list[np.ndarray]) -> np.ndarray | None:
    """For each point the first whose columns have the same digest, or None if no two have."""
    size = len(columns[0])
    digest = np.zeros(size, np.uint64)
    for column in columns:
        digest += column
        digest ^= digest >> np.uint64(31)
        digest *= _MIXER
    # With the point's number in the low bits, NumPy's quickest sort does the work of a stable argsort.
    width = np.uint64(size.bit_length())
    keys = np.sort(digest >> width << width | np.arange(size, dtype=np.uint64))
    digests = keys >> width
    starts = np.flatnonzero(np.concatenate([[True], digests[1:] != digests[:-1]]))
    if len(starts) == size:
        return None
    points, leader = (keys ^ digests << width).view(np.int64), np.empty(size, np.int64)
    leader[points] = np.repeat(points[starts], np.diff(starts, append=size))
    return leader


def _varying_columns(array: np.ndarray) -> list[np.ndarray]:
    if array.strides[0] == 0 or array.size == 0:
        return []
    if array.dtype.kind in "biu":
        array = array.astype(np.int64, copy=False)
    bits = np.ascontiguousarray(array).reshape(len(array), -1).view(np.uint64)
    changes = bits[1:] != bits[:-1]
    return [column for column, change in zip(bits.T, changes.T, strict=True) if change.any()] if changes.any() else []


def groups(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
    """The points of each class of `distinct`, ascending."""
    first, member = distinct(arrays)
    if len(first) < 2:
        return [np.arange(len(member))] if len(member) else []
    return np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1])


def slices(size: int, step: int) -> Iterator[slice]:
    """Consecutive pieces of range(size), at most `step` and at least 1 long."""
    step = max(step, 1)
    return (slice(start, min(start + step, size)) for start in range(0, size, step))
