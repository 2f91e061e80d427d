"""Where a run's workers come from, and what all clusters that a run starts have in common."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client

# The HTTP server cannot be switched off, so it gets no routes, and loopback.
HTTP_ADDRESS = "127.0.0.1:0"
_LEAN_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.diagnostics.nvml": False,
}

PathLike = str | os.PathLike[str]


def lean_settings(further: dict[str, Any] | None = None) -> dict[str, Any]:
    """Settings of Dask for a cluster of ours, without those that the user has changed."""
    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: value
        for key, value in (_LEAN_SETTINGS | (further or {})).items()
        if dask.config.get(key, None) == dask.config.get(key, None, config=defaults)
    }


@contextmanager
def dask_silenced() -> Iterator[None]:
    """A run says what went wrong more plainly than Dask's log.

    Enter this before making a cluster, whose own `silence_logs` ends while its event loop still logs lost connections.
    """
    logger = logging.getLogger("distributed")
    parts: list[logging.Logger | logging.Handler] = [logger, *logger.handlers]
    with ExitStack() as undo:
        for part in parts:
            undo.callback(part.setLevel, part.level)
            part.setLevel(logging.CRITICAL)
        yield


class Pool(ABC):
    """Making one checks its settings. It asks for nothing costly until `connect`."""

    outlives_run = False
    waiting_note = "waiting for workers"

    @abstractmethod
    def connect(self, blocks: int) -> Client:
        """A client of the cluster, which is to compute this many blocks. Its workers may still be on their way."""

    @abstractmethod
    def tend(self, blocks_left: int) -> None:
        """Replace lost workers and let spare ones go. Raises RunError if workers cannot be had."""

    def concentrate(self, alone: bool) -> bool:
        """Give the memory to half as many workers, or to one `alone`. Returns whether each now has more."""
        return False

    @abstractmethod
    def close(self) -> None:
        """Stop whatever was started for the run. It may be called again."""
