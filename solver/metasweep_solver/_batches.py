"""Finding the points of a batch that share a piece of work."""

from collections.abc import Iterable, Iterator

import numpy as np

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct(arrays: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Classes of points that agree bit for bit in all `arrays`, each (P, ...).

    Returns the first point of each class (U,), ascending, and the class of each point (P,).
    """
    arrays = list(arrays)
    size = len(arrays[0])
    columns = [column for array in arrays for column in _varying_columns(array)]
    if not columns:
        return np.zeros(min(size, 1), np.int64), np.zeros(size, np.int64)
    bits = np.array(columns)
    mixed = (bits ^ bits >> np.uint64(31)) * (np.arange(1, 2 * len(bits), 2, dtype=np.uint64) * _MIXER)[:, None]
    digest = ((mixed ^ mixed >> np.uint64(29)) * _MIXER).sum(axis=0)
    _, first, member = np.unique(digest, return_index=True, return_inverse=True)
    if len(first) == size:
        return np.arange(size), np.arange(size)
    if (bits[:, first[member]] != bits).any():
        _, first, member = np.unique(bits.T, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return first[order], rank[member.ravel()]


def _varying_columns(array: np.ndarray) -> list[np.ndarray]:
    if len(array) < 2 or array.strides[0] == 0 or array.size == 0:
        return []
    if array.dtype.kind in "biu":
        array = array.astype(np.int64)
    bits = np.ascontiguousarray(array).reshape(len(array), -1).view(np.uint64)
    varies = bits != bits[0]
    return list(bits.T[varies.any(axis=0)]) if varies.any() else []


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
