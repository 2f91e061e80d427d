"""Finding the points of a batch that share a piece of work."""

from collections.abc import Iterable, Iterator

import numpy as np

_MIXER = np.uint64(0x9E3779B97F4A7C15)

# Up to so many points, sorting their bytes is quicker than digesting them.
_FEW = 500


def distinct(arrays: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Classes of points that agree bit for bit in all `arrays`, each (P, ...).

    Returns the first point of each class (U,), ascending, and the class of each point (P,).
    """
    arrays = list(arrays)
    if (size := len(arrays[0])) < 2:
        return np.zeros(size, np.int64), np.zeros(size, np.int64)
    tables = [_bits(array) for array in arrays if array.strides[0] and array.size]
    if not tables:
        return np.zeros(1, np.int64), np.zeros(size, np.int64)
    leader = _leaders_by_digest(tables) if size > _FEW else None
    if leader is None:
        rows = np.hstack(tables)
        _, first, member = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
        leader = first[member]
    leads = leader == np.arange(size)
    return np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]


def _leaders_by_digest(tables: list[np.ndarray]) -> np.ndarray | None:
    """For each point the first whose rows have the same digest, or None if that joins some that differ."""
    size, columns = len(tables[0]), [column for table in tables for column in _varying_columns(table)]
    if not columns:
        return np.zeros(size, np.int64)
    if any((column[1:] > column[:-1]).all() for column in columns):
        return np.arange(size)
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
        return np.arange(size)
    points, leader = (keys ^ digests << width).view(np.int64), np.empty(size, np.int64)
    leader[points] = np.repeat(points[starts], np.diff(starts, append=size))
    return None if any((column[leader] != column).any() for column in columns) else leader


def _bits(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind in "biu":
        array = array.astype(np.int64, copy=False)
    return np.ascontiguousarray(array).reshape(len(array), -1).view(np.uint64)


def _varying_columns(bits: np.ndarray) -> list[np.ndarray]:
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
