"""A LocalCluster on loopback, whose workers are loading while this process is still reading the study.

They are not started through multiprocessing, which would run the user's script again in each of them.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from metasweep._cluster import nursery
from metasweep._cluster.pool import HTTP_ADDRESS, LEAN_SETTINGS, Pool, dask_silenced
from metasweep._errors import RunError

if TYPE_CHECKING:
    from distributed import Client

_RESTARTS_PER_NURSERY = 20


class _Fork:
    """A nursery forked from this process, with the little of `subprocess.Popen` that is needed."""

    def __init__(self) -> None:
        source, sink = os.pipe()
        self._code: int | None = None
        self._pid = os.fork()
        if not self._pid:
            try:
                os.close(sink)
                nursery.main(source)
            finally:
                os._exit(nursery.CANNOT_START)
        os.close(source)
        self.stdin = os.fdopen(sink, "wb", buffering=0)

    def poll(self) -> int | None:
        if self._code is None:
            try:
                ended, status = os.waitpid(self._pid, os.WNOHANG)
            except ChildProcessError:  # Where SIGCHLD is ignored, no exit code is kept.
                ended, status = self._pid, 0
            self._code = os.waitstatus_to_exitcode(status) if ended else None
        return self._code

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)


class _Nursery:
    """A process of `nursery.py`. It and its workers end when its input does, so they never outlive this process."""

    def __init__(self, fork: bool = False) -> None:
        self.process = _Fork() if fork else self._spawn()

    @staticmethod
    def _spawn() -> subprocess.Popen[bytes]:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
        command = [sys.executable, "-P", "-m", nursery.__name__]
        return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, bufsize=0)

    def tell(self, line: str) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.write(f"{line}\n".encode())

    def dismiss(self) -> None:
        # Closing alone would go unnoticed if the caller has forked, and a child of its own holds the pipe.
        self.tell("stop")
        assert self.process.stdin is not None
        self.process.stdin.close()

    def wait(self) -> None:
        deadline = time.monotonic() + 2
        while self.process.poll() is None:
            if time.monotonic() > deadline:
                self.process.kill()
            time.sleep(0.001)


class LocalPool(Pool):
    """`workers` defaults to the number of cores that this process may use.

    With `fork`, the workers inherit the modules that are loaded. That is for a process with no threads and no locks.
    """

    waiting_note = "starting workers; a first run compiles for a minute"

    def __init__(self, workers: int | None, fork: bool = False) -> None:
        self._workers = workers
        self._nurseries = [_Nursery(fork and nursery.FORKS)]
        self._order = ""
        self._restarts = 0
        self._cluster = ExitStack()

    def connect(self, blocks: int) -> "Client":
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster

        settings = {
            **LEAN_SETTINGS,
            # The scheduler is near, so a worker need not hold a second block that an idle one could take.
            "distributed.scheduler.worker-saturation": 1.0,
            "distributed.scheduler.work-stealing-interval": "200ms",
        }
        self._cluster.enter_context(dask_silenced())
        with dask.config.set(settings):
            cluster = LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": HTTP_ADDRESS, "dashboard": False},
                silence_logs=False,
                scheduler_sync_interval=60,
            )
        self._cluster.enter_context(cluster)
        workers = min(self._workers or CPU_COUNT, blocks)
        if not nursery.FORKS:
            self._nurseries += [_Nursery() for _ in range(workers - 1)]
        self._order = f"{cluster.scheduler_address} {workers}"
        for each in self._nurseries:
            each.tell(self._order)
        return self._cluster.enter_context(Client(cluster, set_as_default=False))

    def tend(self, blocks_left: int) -> None:
        for index, each in enumerate(self._nurseries):
            if (code := each.process.poll()) is None:
                continue
            self._restarts += 1
            if code == nursery.CANNOT_START or self._restarts > _RESTARTS_PER_NURSERY * len(self._nurseries):
                raise RunError(f"the local workers cannot be started (exit code {code}); any message above says why")
            each.dismiss()
            self._nurseries[index] = _Nursery()
            self._nurseries[index].tell(self._order)

    def close(self) -> None:
        nurseries, self._nurseries = self._nurseries, []
        for each in nurseries:
            each.dismiss()
        try:
            self._cluster.close()
        finally:
            for each in nurseries:
                each.wait()
