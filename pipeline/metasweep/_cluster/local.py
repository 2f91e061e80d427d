"""Dask's LocalCluster, on loopback and behind TLS, with a nanny and a share of the memory for each worker."""

import copy
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny, Status
from distributed.system import MEMORY_LIMIT

from metasweep._cluster.pool import HTTP_ADDRESS, Pool, dask_silenced, lean_settings
from metasweep._errors import RunError

_FALSE_STARTS = 3
_SETTINGS = {
    # The scheduler is near, so a worker need not hold a second block that an idle one could take.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.work-stealing-interval": "200ms",
    "distributed.scheduler.allowed-failures": 1,
    # Nannies see a worker die, so one that is long silent is only busy.
    "distributed.scheduler.worker-ttl": None,
    # Workers hold no results that they could spill, so one that paused would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # A thread's own arena would give freed memory back at once; see allocator.py.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    "distributed.nanny.pre-spawn-environ.VECLIB_MAXIMUM_THREADS": 1,
}


class LocalPool(Pool):
    """`workers` defaults to the number of cores that this process may use."""

    waiting_note = "starting workers"

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or CPU_COUNT
        self._false_starts = 0
        self._resources = ExitStack()

    def connect(self, blocks: int) -> Client:
        self._workers = max(min(self._workers, blocks), 1)
        self._resources.enter_context(dask_silenced())
        with dask.config.set(lean_settings(_SETTINGS)):
            self._config = copy.deepcopy(dask.config.config)
            self._resources.enter_context(_SPAWNING.allowed())
            with _deaf_to_ctrl_c():
                self._cluster = LocalCluster(
                    n_workers=0,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    security=True,
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": HTTP_ADDRESS, "dashboard": False},
                    silence_logs=False,
                    scheduler_sync_interval=60,
                )
                self._resources.callback(self._cluster.close)
            self._start()
        return self._resources.enter_context(Client(self._cluster, set_as_default=False))

    def _start(self) -> None:
        """Give the cluster the nannies that it lacks, and wait for their workers."""
        options = self._cluster.new_spec["options"] | {
            "memory_limit": MEMORY_LIMIT // self._workers,
            "config": self._config,
            "dashboard_address": HTTP_ADDRESS,
            "silence_logs": logging.CRITICAL,
        }
        names = (f"{number + 1} of {self._workers}" for number in range(self._workers))
        self._cluster.worker_spec = {name: {"cls": Nanny, "options": options} for name in names}

        async def started() -> None:
            await self._cluster

        try:
            self._cluster.sync(started)
        except (RuntimeError, OSError) as error:
            self._false_starts += 1
            if self._false_starts >= _FALSE_STARTS:
                cause = error.__cause__ or error
                raise RunError(f"the local workers cannot be started ({cause}); any message above says why") from error
        else:
            self._false_starts = 0

    def tend(self, blocks_left: int) -> None:
        # A nanny restarts its worker, but not one that dies while it starts, and Dask dismisses a nanny that is slow.
        for name, nanny in list(self._cluster.workers.items()):
            if nanny.status in (Status.closed, Status.failed):
                self._cluster.workers.pop(name, None)
        if len(self._cluster.workers) < self._workers:
            self._start()

    def concentrate(self, alone: bool) -> bool:
        if self._workers == 1:
            return False
        self._workers = 1 if alone else self._workers // 2
        self._start()
        return True

    def close(self) -> None:
        self._resources.close()


class _Spawning:
    """What `multiprocessing` and the nannies ask of this process, for as long as any run in it has local workers."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._undo = ExitStack()

    @contextmanager
    def allowed(self) -> Iterator[None]:
        with self._lock:
            if not self._runs:
                self._begin()
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    self._undo.close()

    def _begin(self) -> None:
        # Each worker would run the user's script again, if it could tell which that is.
        script, stand_in = sys.modules["__main__"], ModuleType("__main__")
        vars(stand_in).update(
            {name: value for name, value in vars(script).items() if name not in ("__file__", "__spec__")}
        )
        sys.modules["__main__"] = stand_in
        self._undo.callback(sys.modules.__setitem__, "__main__", script)
        # A member of a multiprocessing pool may have no children, lest they outlive it. A nanny's worker does not.
        process = multiprocessing.current_process()
        self._undo.callback(setattr, process, "daemon", process.daemon)
        process.daemon = False
        # Nannies pass these to their workers through this process's environment, and leave them there.
        for name in (*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"):
            self._undo.callback(_set_environment, name, os.environ.get(name))


_SPAWNING = _Spawning()


def _set_environment(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, and is the client's to handle.

    Threads that start here inherit the blocked signal, and so do the workers that they start.
    """
    if sys.platform == "win32":
        yield
        return
    # The first lock starts multiprocessing's resource tracker, which unblocks the signal in the thread that does so.
    multiprocessing.get_context("spawn").Lock()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
