"""What a worker does: it is given a run's assignment once, then computes and stores blocks by their numbers."""

import socket
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from distributed import Worker, WorkerPlugin, get_worker
from distributed.protocol import pickle
from threadpoolctl import ThreadpoolController

from metasweep._cache.cache import DiskCache
from metasweep._cache.cache_folder import CacheFolder
from metasweep._cache.memo import MemoryMemo
from metasweep._cluster.allocator import keep_freed_memory
from metasweep._errors import RunError
from metasweep._store.folder import open_folder
from metasweep._store.lock import is_held
from metasweep._store.store import Store
from metasweep._tally import Tally
from metasweep._version import VERSION

if TYPE_CHECKING:
    from metasweep._compute.job import Job

# A network file system may take a moment to show a new file on another host.
_VISIBILITY_SECONDS = 2.0


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs for a run. `token` names the run's lock."""

    job: "Job"
    location: str
    token: str
    cache: CacheFolder | None


@dataclass
class Work:
    """What blocks came to. `pieces` counts by family and by source: "cache", "memory" or "computed"."""

    tally: Tally = field(default_factory=Tally)
    seconds: float = 0.0
    pieces: Counter[tuple[str, str]] = field(default_factory=Counter)
    cache_trouble: str | None = None

    def add(self, other: "Work") -> None:
        self.tally.add(other.tally)
        self.seconds += other.seconds
        self.pieces.update(other.pieces)
        self.cache_trouble = self.cache_trouble or other.cache_trouble


def plugin_name(token: str) -> str:
    return f"metasweep-{token}"


def compute_block(token: str, block: int) -> Work:
    """The task of one block."""
    return _plugin(get_worker(), token).session.compute(block)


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

    def teardown(self, worker: Worker) -> None:
        if self._session:
            self._session.close()

    @cached_property
    def assignment(self) -> Assignment:
        if self._version != VERSION:
            raise version_mismatch(self._where, VERSION, self._version)
        return pickle.loads(self._packed)

    @cached_property
    def store(self) -> Store:
        assignment = self.assignment
        folder, deadline = open_folder(assignment.location), time.monotonic() + _VISIBILITY_SECONDS
        while not is_held(folder, assignment.token):
            if time.monotonic() > deadline:
                raise RunError(
                    f"{self._where} cannot see the store {assignment.location}; put it on a file system that "
                    "all workers share, under the same path, or give an fsspec URL"
                )
            time.sleep(0.1)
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
        from metasweep_solver._machine_code import ensure_compiled

        ensure_compiled()
        keep_freed_memory()
        self._assignment = assignment
        self._store = store
        self._memos: dict[int, tuple[MemoryMemo, DiskCache | None]] = {}
        self._blas = ThreadpoolController()
        self._limits: Any = self._blas.limit(limits=1)

    def close(self) -> None:
        self._limits.restore_original_limits()

    def compute(self, block: int) -> Work:
        start = time.perf_counter()
        # Dask runs a task again if its worker was lost before the client heard of it.
        if tally := self._store.tally(block):
            return Work(tally)
        # Another run on this worker may have ended, and put back the limits that it found.
        self._blas.limit(limits=1)
        memo, cache = self._memo()
        result = self._assignment.job.compute(block, memo)
        folder = self._store.folder
        if not is_held(folder, self._assignment.token):
            raise RunError(f"this run lost its lock on {folder.location}: the store was deleted or taken over")
        try:
            self._store.write_block(block, result)
        except Exception as error:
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

    def _memo(self) -> tuple[MemoryMemo, DiskCache | None]:
        thread = threading.get_ident()
        if thread not in self._memos:
            cache = DiskCache(self._assignment.cache) if self._assignment.cache else None
            self._memos[thread] = MemoryMemo(cache) if cache else MemoryMemo(), cache
        return self._memos[thread]
