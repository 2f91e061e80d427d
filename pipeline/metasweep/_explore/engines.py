"""Where the batches of a call are computed: in this process, or on Dask workers that send their blocks back."""

import itertools
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import dask
from distributed import Client, Future, KilledWorker

from metasweep._cache.cache_folder import CacheFolder
from metasweep._cache.memo import MemoryMemo
from metasweep._cluster.allocator import keep_freed_memory
from metasweep._cluster.dispatch import check_versions
from metasweep._cluster.pool import PathLike, Pool
from metasweep._cluster.pools import open_pool
from metasweep._compute.in_process import InProcess
from metasweep._compute.job import Job
from metasweep._compute.spot_check import SpotCheck
from metasweep._errors import RunError
from metasweep._layout import BlockResult

_TEND_SECONDS = 0.5
# The most blocks that the scheduler knows of, and that a pool is asked to be ready for.
_IN_FLIGHT = 1024


@contextmanager
def open_engine(
    client: Client | InProcess | None, cache: bool | PathLike, memo: MemoryMemo | None = None
) -> Iterator[InProcess]:
    """For the arguments `client` and `cache` of a public function. The commands pass an engine as the client."""
    if isinstance(client, InProcess):
        yield client
    elif client is None:
        yield InProcess(cache_folder(cache), memo)
    else:
        with closing(open_pool(client)) as pool:
            yield OnPool(pool, cache_folder(cache))


def cache_folder(cache: bool | PathLike) -> CacheFolder | None:
    return CacheFolder.locate(None if cache is True else cache) if cache else None


class OnPool(InProcess):
    """A `thrifty` one computes in this process until a job has several blocks, so short work starts no workers."""

    def __init__(self, pool: Pool, cache: CacheFolder | None, *, thrifty: bool = False) -> None:
        super().__init__(cache)
        self._pool = pool
        self._thrifty = thrifty
        self._client: Client | None = None
        self._most_blocks, self._tended = 0, 0.0

    def blocks(self, job: Job, numbers: Sequence[int]) -> Iterator[tuple[int, BlockResult]]:
        if self._thrifty and self._client is None and len(numbers) < 2:
            return super().blocks(job, numbers)
        return self._map(job, numbers)

    def spot_check(self, job: Job) -> SpotCheck | None:
        if self._client is None or not job.has_spot_check:
            return super().spot_check(job)
        return dict(self._map(job, [None]))[None]

    def _map(self, job: Job, blocks: Sequence[Any]) -> Iterator[tuple[Any, Any]]:
        flying: dict[Future, Any] = {}
        waiting, left, wake = iter(blocks), len(blocks), threading.Event()
        self._most_blocks = max(self._most_blocks, left)
        try:
            if self._client is None:
                self._client = self._pool.connect(_IN_FLIGHT)
                check_versions(self._client)
            # As a task of its own, the job travels once to each worker, also to those that join later.
            sent = self._client.compute(dask.delayed(_same, pure=False)(dask.delayed(job, pure=False, traverse=False)))
            while left:
                for block in itertools.islice(waiting, _IN_FLIGHT - len(flying)):
                    future = self._client.submit(_compute, sent, block, self.cache, pure=False)
                    future.add_done_callback(lambda _: wake.set())
                    flying[future] = block
                self._tend(self._client)
                wake.wait(_TEND_SECONDS)
                wake.clear()
                for future in [future for future in flying if future.done()]:
                    left -= 1
                    yield flying.pop(future), _outcome(future)
        except OSError as error:
            raise RunError(f"lost the connection to the cluster: {error}") from error
        finally:
            for future in flying:
                future.release()

    def _tend(self, client: Client) -> None:
        if client.status != "running":
            raise RunError("lost the connection to the scheduler")
        if time.monotonic() - self._tended > _TEND_SECONDS:
            # More batches may follow, so no worker is let go.
            self._pool.tend(self._most_blocks)
            self._tended = time.monotonic()


def _same(job: Job) -> Job:
    return job


def _compute(job: Job, block: int | None, cache: CacheFolder | None) -> BlockResult | SpotCheck | None:
    """A worker's task: a block, or else the spot check."""
    keep_freed_memory()
    engine = InProcess(cache)
    return engine.spot_check(job) if block is None else engine.block(job, block)


def _outcome(future: Future) -> Any:
    if future.status == "cancelled":
        raise RunError("the scheduler dropped the tasks: it was stopped, restarted or cut off")
    try:
        return future.result()
    except KilledWorker as error:
        raise RunError(
            "a block killed every worker that tried it; give the workers more memory, or lower lmax or g_max"
        ) from error
