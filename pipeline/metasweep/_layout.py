"""The shape of a result and its division into blocks: what the job, the store and `solve` agree on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

FORMAT_VERSION = 1

NOT_COMPUTED, GOOD, FLAGGED, FAILED = range(4)


@dataclass(frozen=True)
class Coordinate:
    """Labels along `dims`; a scalar coordinate has none. `values` are numbers or NumPy strings."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Variable:
    """A result at every point. Its dimensions are the sweep's axes, then `trailing` (name: length)."""

    trailing: dict[str, int]
    dtype: str
    attrs: dict[str, Any]

    @property
    def fill(self) -> complex:
        """The value of a point that is not computed."""
        return {"f": math.nan, "c": complex(math.nan, math.nan)}.get(np.dtype(self.dtype).kind, 0)


@dataclass(frozen=True, eq=False)
class Layout:
    """A result without its numbers. A block is one chunk of every variable.

    `axes` may be empty: a study of one point. The chunks depend on the study alone, never on the workers.
    """

    axes: dict[str, int]
    chunks: tuple[int, ...]
    coords: dict[str, Coordinate]
    variables: dict[str, Variable]
    attrs: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def blocks_per_axis(self) -> tuple[int, ...]:
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def blocks(self) -> int:
        return math.prod(self.blocks_per_axis)

    @property
    def nbytes(self) -> int:
        """The size of all variables before compression."""
        return self.points * sum(
            np.dtype(variable.dtype).itemsize * math.prod(variable.trailing.values())
            for variable in self.variables.values()
        )

    def region(self, block: int) -> tuple[slice, ...]:
        """The points of a block, as one slice per axis. Blocks are numbered in C order."""
        corner = np.unravel_index(block, self.blocks_per_axis) if self.axes else ()
        return tuple(
            slice(int(i) * chunk, min((int(i) + 1) * chunk, size))
            for i, chunk, size in zip(corner, self.chunks, self.shape, strict=True)
        )

    def in_slabs(self, points: int) -> "Layout":
        """The same with neighbouring blocks joined, into as few as hold at most so many points each."""
        chunks = list(self.chunks)
        for axis in reversed(range(len(chunks))):
            chunks[axis] = min(chunks[axis] * max(points // math.prod(chunks), 1), self.shape[axis])
        return replace(self, chunks=tuple(chunks))


@dataclass(frozen=True)
class BlockResult:
    """Every variable over one region, and the distinct messages of the exceptions that failed points there."""

    arrays: dict[str, np.ndarray]
    failures: tuple[str, ...]
