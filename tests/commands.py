"""The command line as real processes, and ways to watch a store from outside."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import psutil
import xarray as xr

Value = TypeVar("Value")

METASWEEP = Path(sys.executable).with_name("metasweep")
# Only a test that hangs comes near this, which leaves room for compiling the kernel on a busy machine.
PATIENCE_SECONDS = 300

BLOCK_POINTS = 4
STUDY = """
[sweep]
wavelength = { start = 600, stop = 800, num = 40 }
pitch = { start = 400, stop = 450, num = 12 }
theta = 10
phi = 20

[materials]
air = { index = 1 }
core = { index = "2.5+0.1j" }
glass = { index = 1.45 }

[lattice]
type = "square"
pitch = "pitch"

[numerics]
lmax = 3
g_max = 0.025

[[layers]]
material = "air"

[[layers]]
material = "air"
thickness = 300
particles = [{ shape = "sphere", radius = 100, material = "core" }]

[[layers]]
material = "glass"
"""


class Commands:
    """Each command leads a process group, as it would in a shell."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.store = folder / "out.zarr"
        self._started: list[subprocess.Popen[str]] = []

    def spawn(self, *command: str | Path) -> subprocess.Popen[str]:
        process = subprocess.Popen(
            command,
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self._started.append(process)
        return process

    def finish(self, *arguments: str, code: int = 0) -> str:
        return output_of(self.spawn(METASWEEP, *arguments), code)

    def start_run(self, *options: str | Path) -> subprocess.Popen[str]:
        return self.spawn(METASWEEP, "run", "study.toml", "-o", "out.zarr", *options)

    def run(self, *options: str | Path, code: int = 0) -> str:
        return output_of(self.start_run(*options), code)

    def finished_blocks(self) -> dict[str, tuple[int, int]]:
        """The inode and time of each status chunk, which change if it is written again."""
        chunks = (path for path in (self.store / "status").glob("[0-9]*") if path.suffix != ".partial")
        stats = {path.name: path.stat() for path in chunks}
        return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in stats.items()}

    def await_blocks(self, process: subprocess.Popen[str], blocks: int) -> None:
        wait_for(lambda: len(self.finished_blocks()) >= blocks or process.poll() is not None)
        assert process.poll() is None, process.communicate()[0]

    def assert_equals(self, unbroken: xr.Dataset) -> None:
        xr.testing.assert_identical(xr.open_zarr(self.store).load(), unbroken)

    def kill_all(self) -> None:
        for process in self._started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            process.stdout.close()


def output_of(process: subprocess.Popen[str], code: int) -> str:
    output = process.communicate(timeout=PATIENCE_SECONDS)[0]
    assert process.returncode == code, output
    assert "Traceback" not in output, output
    return output


def wait_for(condition: Callable[[], Value]) -> Value:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return value


def descendants(process: subprocess.Popen[str]) -> list[psutil.Process]:
    return psutil.Process(process.pid).children(recursive=True)


def workers_of(process: subprocess.Popen[str]) -> list[psutil.Process]:
    return [child for child in descendants(process) if "--multiprocessing-fork" in child.cmdline()]


def living(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


def listening_hosts(processes: Iterable[psutil.Process]) -> set[str]:
    sockets = [socket for process in processes for socket in process.net_connections()]
    return {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}
