"""Where a run's workers come from. Nothing heavy is imported here, so that local workers can be started first."""

import logging
import os
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

# The HTTP server cannot be switched off, so it gets no routes, and loopback.
HTTP_ADDRESS = "127.0.0.1:0"
LEAN_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.diagnostics.nvml": False,
}

PathLike = str | os.PathLike[str]


def dask_silenced() -> AbstractContextManager[None]:
    """A run says what went wrong more plainly than Dask's log.

    Enter this before making a cluster, whose own `silence_logs` ends while its event loop still logs lost connections.
    """
    from distributed.utils import silence_logging_cmgr

    return silence_logging_cmgr(logging.CRITICAL)


class Pool(ABC):
    """Making one checks its settings. It asks for nothing costly until `connect`."""

    outlives_run = False
    waiting_note = "waiting for workers"

    @abstractmethod
    def connect(self, blocks: int) -> "Client":
        """A client of the cluster, which is to compute this many blocks. Its workers may still be on their way."""

    @abstractmethod
    def tend(self, blocks_left: int) -> None:
        """Replace lost workers and let spare ones go. Raises RunError if workers cannot be had."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever was started for the run. It may be called again."""
