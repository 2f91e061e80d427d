"""What a worker does: it is given a run's assignment once, then computes and stores blocks by their numbers."""

import socket
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from distributed import Worker, WorkerPlugin, get_worker
from distributed.protocol import pickle

from metasweep._cache.cache import DiskCache
from metasweep._cache.cache_folder import CacheFolder
from metasweep._cache.memo import MemoryMemo
from metasweep._cluster.allocator import keep_freed_memory
from metasweep._compute.blas import one_blas_thread
from metasweep._compute.job import Job
from metasweep._errors import RunError
from metasweep._layout import NOT_COMPUTED, BlockResult
from metasweep._store.folder import open_folder
from metasweep._store.lock import is_held
from metasweep._store.store import Store
from metasweep._tally import Tally
from metasweep._version import VERSION


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs for a run. `token` names the run's lock."""

    job: Job
    location: str
    token: str
    cache: CacheFolder | None


@dataclass
class Work:
    """What blocks came to. `pieces` counts by family and by source: "cache", "memory" or "computed".

    `starved` has the message of each block that ran out of memory.
    """

    tally: Tally = field(default_factory=Tally)
    seconds: float = 0.0
    pieces: Counter[tuple[str, str]] = field(default_factory=Counter)
    cache_trouble: str | None = None
    starved: dict[int, str] = field(default_factory=dict)

    def add(self, other: "Work") -> None:
        self.tally.add(other.tally)
        self.seconds += other.seconds
        self.pieces.update(other.pieces)
        self.cache_trouble = self.cache_trouble or other.cache_trouble
        self.starved |= other.starved


def plugin_name(token: str) -> str:
    return f"metasweep-{token}"


def compute_block(token: str, block: int) -> Work:
    """The task of one block."""
    return _plugin(get_worker(), token).session.compute(block)


def spot_check(token: str) -> dict[str, Any]:
    """The task that judges a pinned truncation. It gives attributes for the result."""
    return _plugin(get_worker(), token).session.spot_check()


def check_worker(token: str, dask_worker: Worker) -> None:
    """Raise RunError if this worker cannot take part in the run."""
    _plugin(dask_worker, token).store  # noqa: B018 (opening the store is the check)


def version_mismatch(where: str, found: str | None, wanted: str) -> RunError:
    has = f"runs metasweep version {found}" if found else "cannot import metasweep"
    return RunError(f"{where} {has}, and this run needs version {wanted}; install the same release everywhere")


def _plugin(worker: Worker, token: str) -> "RunPlugin":
    plugin = worker.plugins.get(plugin_name(token))
    if not isinstance(plugin, RunPlugin):
        raise RunError(f"the worker {worker.address} did not receive the study; its log says why")
    return plugin


class RunPlugin(WorkerPlugin):
    """Carries the assignment to every worker, late joiners too. It stays packed until the versions are compared."""

    def __init__(self, assignment: Assignment) -> None:
        self.name = plugin_name(assignment.token)
        self._version = VERSION
        self._packed = pickle.dumps(assignment)

    def setup(self, worker: Worker) -> None:
        self._where = f"the worker {worker.address} on {socket.gethostname()}"
        self._starting = threading.Lock()
        self._session: _Session | None = None

    @cached_property
    def assignment(self) -> Assignment:
        if self._version != VERSION:
            raise version_mismatch(self._where, VERSION, self._version)
        return pickle.loads(self._packed)

    @cached_property
    def store(self) -> Store:
        assignment = self.assignment
        folder = open_folder(assignment.location)
        if not is_held(folder, assignment.token):
            raise RunError(
                f"{self._where} cannot see the store {assignment.location}; put it on a file system that "
                "all workers share, under the same path, or give an fsspec URL"
            )
        return Store(folder, assignment.job.layout)

    @property
    def session(self) -> "_Session":
        with self._starting:
            if self._session is None:
                self._session = _Session(self.assignment, self.store)
            return self._session


class _Session:
    """One worker's part in one run. Each of its threads has a memo of its own."""

    def __init__(self, assignment: Assignment, store: Store) -> None:
        keep_freed_memory()
        self._assignment = assignment
        self._store = store
        self._memos: dict[int, tuple[MemoryMemo, DiskCache | None]] = {}

    def spot_check(self) -> dict[str, Any]:
        # With a memo of its own, so that its finer truncations stay out of the cache and of the run's counts.
        with one_blas_thread():
            found = self._assignment.job.spot_check(MemoryMemo())
        return found.attrs if found else {}

    def compute(self, block: int) -> Work:
        start = time.perf_counter()
        stored = self._store.read_block(block)
        # Dask runs a task again if its worker was lost before the client heard of it.
        if stored and stored["status"].all():
            return Work(Tally.of(stored["status"], stored["reason"]))
        memo, cache = self._memo()
        try:
            with one_blas_thread():
                result = self._completed(block, stored, memo)
        except MemoryError as error:
            return Work(starved={block: str(error)})
        folder = self._store.folder
        if not is_held(folder, self._assignment.token):
            raise RunError(f"this run lost its lock on {folder.location}: the store was deleted or taken over")
        try:
            self._store.write_block(block, result)
        except Exception as error:  # Each file system has errors of its own.
            raise RunError(f"could not write to {folder.location}: {error}") from error
        work = Work(Tally.of(result.arrays["status"], result.arrays["reason"]))
        sources = {"memory": memo.hits, "computed": memo.computed}
        if cache:
            cache.flush()
            sources["cache"], work.cache_trouble = cache.hits, cache.trouble
        for source, counts in sources.items():
            work.pieces.update({(family, source): number for family, number in counts.items()})
            counts.clear()
        work.seconds = time.perf_counter() - start
        return work

    def _completed(self, block: int, stored: dict[str, np.ndarray] | None, memo: MemoryMemo) -> BlockResult:
        """The block, of which only the points that are not stored are computed."""
        if stored is None:
            return self._assignment.job.compute(block, memo)
        wanted = stored["status"] == NOT_COMPUTED
        result = self._assignment.job.compute(block, memo, wanted=wanted)
        for name, values in stored.items():
            values[wanted] = result.arrays[name][wanted]
        return BlockResult(stored, result.failures)

    def _memo(self) -> tuple[MemoryMemo, DiskCache | None]:
        thread = threading.get_ident()
        if thread not in self._memos:
            cache = DiskCache(self._assignment.cache) if self._assignment.cache else None
            self._memos[thread] = MemoryMemo(cache) if cache else MemoryMemo(), cache
        return self._memos[thread]
