"""What the scripts share: variants of the workloads, tables, and a whole `metasweep run` watched from outside."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from metasweep._study import resolve

METASWEEP = Path(sys.executable).with_name("metasweep")
WORKLOADS = Path(__file__).resolve().parent / "workloads"
SOLAR_CELL = WORKLOADS / "solar_cell.toml"

# Some virtual machines set these two, which keep OpenBLAS from its best routines.
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if name not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
}

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_SAMPLE_SECONDS = 0.25


@dataclass(frozen=True)
class Measurement:
    """Peak resident bytes, of the client with its scheduler and of the largest worker."""

    seconds: float
    client_bytes: int
    worker_bytes: int
    summary: str


def variant(study: Path, folder: Path, factor: float = 1, *, converged: bool = False) -> Path:
    """A copy with `factor` times the values along its first axis. A `converged` one has no pinned truncation."""
    text = re.sub(
        r"num = (\d+)", lambda old: f"num = {max(round(int(old[1]) * factor), 2)}", study.read_text(), count=1
    )
    copy = folder / f"{study.stem}_{factor:g}{'_converged' * converged}.toml"
    copy.write_text(re.sub(r"\[numerics]\n(.+\n)+", "", text) if converged else text)
    return copy


def environment(name: str, requirements: Sequence[str], python: Callable[[], str]) -> Path:
    """The interpreter of an environment for peers in the checkout, which is made on first use."""
    folder = WORKLOADS.parents[1] / name
    own, record = folder / "bin/python", folder / "installed.txt"
    if not record.exists() or record.read_text().split() != list(requirements):
        print(f"Installing the peers into {folder}", flush=True)
        subprocess.run([python(), "-m", "venv", folder], check=True)
        subprocess.run([own, "-m", "pip", "install", "--quiet", *requirements], check=True)
        record.write_text("\n".join(requirements))
    return own


def points_of(study: Path) -> int:
    return resolve(study).points


def print_table(*rows: Sequence[object]) -> None:
    """In Markdown. The first row is the heading."""
    cells = [list(map(str, row)) for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(*(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells), "", sep="\n", flush=True)


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"


def add_rows_argument(parser: argparse.ArgumentParser, names: Collection[str]) -> None:
    """Let the command line choose among the `names`, as `rows`."""

    def row(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"there is no row {name!r}; choose from {', '.join(names)}")
        return name

    parser.add_argument(
        "rows", nargs="*", type=row, default=list(names), metavar="ROW", help=f"any of {', '.join(names)}"
    )


def measure(study: Path, *options: str | Path, store: Path | None = None) -> Measurement:
    """Run a study into a new `store`, by default one that is then deleted."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        command = [METASWEEP, "run", study, "-o", store or Path(folder, "out.zarr"), *options]
        start, sampled, peaks = time.perf_counter(), 0.0, {}
        process = subprocess.Popen(command, stdout=log, stderr=log, env=ENVIRONMENT)
        while process.poll() is None:
            if time.perf_counter() - sampled > _SAMPLE_SECONDS:
                sampled = time.perf_counter()
                with suppress(psutil.Error, OSError):
                    for member in [client := psutil.Process(process.pid), *client.children(recursive=True)]:
                        peaks[member.pid] = max(peaks.get(member.pid, 0), _peak_bytes(member))
            time.sleep(0.01)
        seconds = time.perf_counter() - start
        log.seek(0)
        if process.returncode:
            sys.exit(log.read())
        return Measurement(seconds, peaks.pop(process.pid), max(peaks.values(), default=0), log.read())


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps a high-water mark, which a sample between two peaks would miss."""
    if sys.platform == "linux":
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return process.memory_info().rss
