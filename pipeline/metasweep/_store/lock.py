"""One run at a time per store, on any file system.

A run writes a file of its own among the store's locks and only then looks for others, so of two that start together
at least one sees the other. A holder on this machine is judged by its process, and any other by its heartbeat.
Workers check that their run's file is still there before they write, so a run that was taken for dead stops.
"""

import logging
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from metasweep._errors import InputError
from metasweep._store.folder import BOOKKEEPING, Folder

HEARTBEAT_SECONDS = 2.0
# A lock that does not change for this long is dead.
SILENCE_SECONDS = 20.0
# A heartbeat this old needs no watching, even if the two clocks disagree a little.
_STALE_SECONDS = 120.0
VISIBILITY_SECONDS = 2.0
_LOCKS = f"{BOOKKEEPING}/locks"
_ATTEMPTS = 3


def is_held(folder: Folder, token: str) -> bool:
    """A network file system may take a moment to show a file that is new, or was just replaced by a heartbeat."""
    deadline = time.monotonic() + VISIBILITY_SECONDS
    while folder.read(f"{_LOCKS}/{token}") is None:
        if time.monotonic() > deadline:
            return False
        time.sleep(VISIBILITY_SECONDS / 20)
    return True


def active_run(folder: Folder) -> dict[str, Any] | None:
    """The host and process of the run that seems to be using a store. This does not wait."""
    for token in _tokens(folder):
        holder = folder.read_json(f"{_LOCKS}/{token}")
        alive = _is_alive(holder)
        if alive or (alive is None and time.time() - holder.get("heartbeat", 0) < SILENCE_SECONDS):
            return {"host": holder["host"], "pid": holder["pid"]}
    return None


class Lock:
    """A context that holds a claimed store, or raises InputError because a live run does."""

    def __init__(self, folder: Folder) -> None:
        self.token = uuid.uuid4().hex
        self._folder = folder
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="metasweep-heartbeat", daemon=True)
        self._holder = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
        }

    def __enter__(self) -> Self:
        self._folder.create(_LOCKS)
        for _ in range(_ATTEMPTS):
            rival = self._live_rival()
            if rival is None:
                self._write()
                if _tokens(self._folder) == [self.token]:
                    self._heart.start()
                    return self
                self._folder.remove(f"{_LOCKS}/{self.token}")
            # The rival may be a run that started with this one, and is stepping back too.
            time.sleep(random.uniform(0.01, 0.1))
        who = f"process {rival.get('pid')} on {rival.get('host')}" if rival else "another run"
        raise InputError(
            f"{self._folder.location} is in use: it is locked by {who}, which is still running; "
            "wait for that run or stop it, or choose another path"
        )

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            self._folder.remove(f"{_LOCKS}/{self.token}")

    def _live_rival(self) -> dict[str, Any] | None:
        """The holder of a live lock. Dead locks are deleted."""
        for token in _tokens(self._folder):
            key = f"{_LOCKS}/{token}"
            holder = self._folder.read_json(key)
            alive = _is_alive(holder)
            if alive or (alive is None and self._is_beating(key, holder)):
                return holder
            self._folder.remove(key)
        return None

    def _is_beating(self, key: str, holder: dict[str, Any]) -> bool:
        if holder and time.time() - holder.get("heartbeat", 0) > _STALE_SECONDS:
            return False
        deadline = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline and self._folder.is_file(key):
            if self._folder.read_json(key) not in (holder, {}):
                return True
            time.sleep(HEARTBEAT_SECONDS / 8)
        return False

    def _write(self) -> None:
        self._folder.write_json(f"{_LOCKS}/{self.token}", {**self._holder, "heartbeat": time.time()})

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            try:
                if self._folder.read(f"{_LOCKS}/{self.token}") is not None:
                    self._write()
            except Exception as error:  # Remote file systems have errors of their own, and the next beat may work.
                logging.getLogger("metasweep").warning(
                    "could not renew the lock on %s: %r", self._folder.location, error
                )


def _tokens(folder: Folder) -> list[str]:
    return [name for name in folder.sizes(_LOCKS) if not name.startswith(".")]


def _machine() -> str:
    """What two processes share if they can see each other's numbers. Containers may share a host name."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """Whether the holder's process runs, or None if that cannot be told from here."""
    if holder.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(holder["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Another start time means a reused number, or a clock that was set since.
        return True if process.create_time() == holder["started"] else None
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None
