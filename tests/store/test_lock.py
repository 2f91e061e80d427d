"""A live run keeps others out, and a dead one does not."""

import errno
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from metasweep._errors import InputError
from metasweep._store import lock as lock_module
from metasweep._store.folder import LocalFolder
from metasweep._store.lock import Lock, active_run, is_held


@pytest.fixture
def folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> LocalFolder:
    monkeypatch.setattr(lock_module, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock_module, "VISIBILITY_SECONDS", 0.1)
    return LocalFolder(tmp_path)


def test_a_live_run_is_named(folder: LocalFolder):
    with Lock(folder):
        with pytest.raises(InputError, match=f"in use.*process {active_run(folder)['pid']}"), Lock(folder):
            pass
        assert active_run(folder)
    assert active_run(folder) is None


def test_a_run_on_another_host_is_known_by_its_heartbeat(folder: LocalFolder, monkeypatch: pytest.MonkeyPatch):
    with Lock(folder):
        monkeypatch.setattr(lock_module, "_machine", lambda: "elsewhere")
        with pytest.raises(InputError, match="in use"), Lock(folder):
            pass


@pytest.mark.parametrize("age", [-3600, 0, 3600, None])
def test_a_silent_lock_is_taken_over_whatever_its_clock(
    folder: LocalFolder, monkeypatch: pytest.MonkeyPatch, age: int | None
):
    monkeypatch.setattr(lock_module, "SILENCE_SECONDS", 0.1)
    holder = {"host": "far", "machine": "far", "pid": 1, "started": 0, "heartbeat": time.time() - (age or 0)}
    folder.create(".metasweep/locks")
    folder.write(".metasweep/locks/dead", b"{broken" if age is None else json.dumps(holder).encode())
    with Lock(folder) as lock:
        assert is_held(folder, lock.token) and not is_held(folder, "dead")


@pytest.mark.parametrize("number", [errno.ESTALE, errno.ENOENT])
def test_a_lock_that_nfs_loses_sight_of_for_a_moment_is_still_held(folder, monkeypatch, number):
    monkeypatch.setattr(lock_module, "HEARTBEAT_SECONDS", 60)
    read, errors = Path.read_bytes, [OSError(number, "gone")] * 2

    def read_badly(path):
        if errors:
            raise errors.pop()
        return read(path)

    with Lock(folder) as lock:
        monkeypatch.setattr(Path, "read_bytes", read_badly)
        assert is_held(folder, lock.token) and not errors


def test_of_runs_that_start_together_at_most_one_holds_the_store(folder: LocalFolder):
    start, decided = threading.Barrier(4), threading.Barrier(4)

    def contend(_: int) -> bool:
        start.wait()
        try:
            with Lock(folder):
                decided.wait()
                return True
        except InputError:
            decided.wait()
            return False

    with ThreadPoolExecutor(4) as threads:
        winners = [sum(threads.map(contend, range(4))) for _ in range(5)]
    assert max(winners) == 1
