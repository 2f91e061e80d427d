"""A LocalCluster on loopback, whose workers are loading while this process is still reading the study.

They are not started through multiprocessing, which would run the user's script again in each of them.
"""

import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from metasweep._errors import RunError
from metasweep._service.pool import HTTP_ADDRESS, LEAN_SETTINGS, Pool, dask_silenced

if TYPE_CHECKING:
    from distributed import Client

# Elsewhere, system libraries do not survive a fork, so each worker has a nursery to itself.
FORKS = sys.platform == "linux"

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_RESTARTS_PER_NURSERY = 20
# The nursery's exit code when starting again would be no use.
CANNOT_START = 3


class _Nursery:
    """A process of `nursery.py`. It and its workers end when its input does, so they never outlive this process."""

    def __init__(self) -> None:
        environment = {
            **os.environ,
            **dict.fromkeys(_ONE_THREAD, "1"),
            # Other threads' arenas give their memory back whatever the thresholds say.
            "MALLOC_ARENA_MAX": "1",
            "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path))),
        }
        command = [sys.executable, "-P", "-m", "metasweep._service.nursery"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, bufsize=0)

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
        try:
            self.process.wait(timeout=2)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class LocalPool(Pool):
    """`workers` defaults to the number of cores that this process may use."""

    waiting_note = "starting workers; a first run compiles for a minute"

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._nurseries = [_Nursery()]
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
        if not FORKS:
            self._nurseries += [_Nursery() for _ in range(workers - 1)]
        self._order = f"{cluster.scheduler_address} {workers}"
        for nursery in self._nurseries:
            nursery.tell(self._order)
        return self._cluster.enter_context(Client(cluster, set_as_default=False))

    def tend(self, blocks_left: int) -> None:
        for index, nursery in enumerate(self._nurseries):
            if (code := nursery.process.poll()) is None:
                continue
            self._restarts += 1
            if code == CANNOT_START or self._restarts > _RESTARTS_PER_NURSERY * len(self._nurseries):
                raise RunError(f"the local workers cannot be started (exit code {code}); any message above says why")
            nursery.dismiss()
            self._nurseries[index] = _Nursery()
            self._nurseries[index].tell(self._order)

    def close(self) -> None:
        nurseries, self._nurseries = self._nurseries, []
        for nursery in nurseries:
            nursery.dismiss()
        try:
            self._cluster.close()
        finally:
            for nursery in nurseries:
                nursery.wait()
