"""Computing jobs into memory, block after block, in this process."""

import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from metasweep._cache.cache import DiskCache
from metasweep._cache.cache_folder import CacheFolder
from metasweep._cache.memo import MemoryMemo
from metasweep._compute.blas import one_blas_thread
from metasweep._compute.job import Job
from metasweep._compute.spot_check import SpotCheck
from metasweep._errors import AccuracyWarning, InputError, RunError
from metasweep._layout import GOOD, BlockResult, Layout
from metasweep._tally import Tally
from metasweep._text import count_text, size_text

# The size of R, T, A, cd, status and reason, which every result has.
_LEAST_BYTES_PER_POINT = 107
_SURELY_FITS = 2**28


@dataclass(frozen=True)
class Computed:
    """Every variable of a layout, and the messages of the exceptions that failed points."""

    layout: Layout
    arrays: dict[str, np.ndarray]
    failures: Sequence[str] = ()

    def doubts(self) -> list[str]:
        """A warning, or nothing if every point is good."""
        if (self.arrays["status"] == GOOD).all():
            return []
        tally = Tally.of(self.arrays["status"], self.arrays["reason"])
        return ["\n".join([*tally.lines(self.layout.points), *self.failures[:3]])]

    def dataset(self) -> xr.Dataset:
        result = _frame(self.layout).copy(data=self.arrays)
        for name, coordinate in self.layout.coords.items():
            if coordinate.dims != (name,):  # The others are indexes, which cannot be edited in place.
                result.variables[name].values = coordinate.values.copy()
        return result


@functools.lru_cache(maxsize=1)
def _frame(layout: Layout) -> xr.Dataset:
    """A result with no numbers. To build one takes longer than to solve a point, and to copy it does not."""
    variables = {
        name: xr.Variable(
            (*layout.axes, *each.trailing), np.broadcast_to(0, (*layout.shape, *each.trailing.values())), each.attrs
        )
        for name, each in layout.variables.items()
    }
    coords = {name: (each.dims, each.values.copy(), each.attrs) for name, each in layout.coords.items()}
    return xr.Dataset(variables, coords, layout.attrs)


class InProcess:
    """Computes job after job, and keeps the T-matrices and lattice sums that they share: with no cache, in `memo`."""

    def __init__(self, cache: CacheFolder | None = None, memo: MemoryMemo | None = None) -> None:
        self.cache = cache
        self._disk = DiskCache(cache) if cache else None
        self._memo = MemoryMemo(self._disk) if self._disk else memo or MemoryMemo()

    def compute(self, job: Job, advance: Callable[[int], None] | None = None) -> Computed:
        """`advance` is told the number of points of each block that is done."""
        layout, failures = job.layout, list[str]()
        require_room(layout.points, layout.nbytes)
        try:
            arrays = {
                name: np.empty((*layout.shape, *variable.trailing.values()), variable.dtype)
                for name, variable in layout.variables.items()
            }
        except MemoryError:
            raise _too_large(layout.points, layout.nbytes) from None
        for block, result in self.blocks(job, range(layout.blocks)):
            failures += result.failures
            region = layout.region(block)
            for name, values in result.arrays.items():
                arrays[name][region] = values
            if advance:
                advance(result.arrays["status"].size)
        return Computed(layout, arrays, list(dict.fromkeys(failures)))

    def blocks(self, job: Job, numbers: Sequence[int]) -> Iterator[tuple[int, BlockResult]]:
        """The blocks with these numbers, in any order."""
        for block in numbers:
            yield block, self.block(job, block)

    def block(self, job: Job, block: int) -> BlockResult:
        try:
            with one_blas_thread():
                result = job.compute(block, self._memo)
        except MemoryError as error:
            raise RunError(
                f"there is not enough memory to solve one point ({error}); free some, lower lmax or g_max in "
                "[numerics], or raise its tolerance. `metasweep check` says how much is needed"
            ) from error
        if self._disk:
            self._disk.flush()
        return result

    def spot_check(self, job: Job) -> SpotCheck | None:
        if not job.has_spot_check:
            return None
        try:
            with one_blas_thread():
                found = job.spot_check(self._memo)
        except MemoryError:
            warn(["there is not enough memory for the spot check, so the pinned truncation is not checked"])
            return None
        if self._disk:
            self._disk.flush()
        return found

    def result(self, job: Job, computed: Computed) -> tuple[xr.Dataset, list[str]]:
        """The Dataset of a job with its spot check, and the warnings that go with it."""
        result, doubts = computed.dataset(), computed.doubts()
        if check := self.spot_check(job):
            result.attrs |= check.attrs
            doubts += check.lines()
        return result, doubts


def require_room(points: int, size: int = 0) -> None:
    """Refuse a result of this `size` in bytes, by default the least that it can have, if no memory could hold it."""
    if (size := size or points * _LEAST_BYTES_PER_POINT) > _SURELY_FITS:
        import psutil
        from distributed.system import memory_limit

        if size > memory_limit() + psutil.swap_memory().total:
            raise _too_large(points, size)


def _too_large(points: int, size: int) -> InputError:
    return InputError(
        f"sweep: the result of {count_text(points, 'point')} takes {size_text(size)} or more, which does not fit in "
        "memory; use metasweep.run or `metasweep run`, which write it to a store block by block"
    )


def warn(messages: Sequence[str]) -> None:
    """For public functions to call, so that the warnings point to their callers."""
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
