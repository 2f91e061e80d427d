"""Running the whole `metasweep run` command, and watching its time and memory from outside."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

METASWEEP = Path(sys.executable).with_name("metasweep")
SOLAR_CELL = Path(__file__).resolve().parents[1] / "examples" / "solar_cell.toml"

_SAMPLE_SECONDS = 0.25


@dataclass(frozen=True)
class Measurement:
    """Peak resident bytes, of the client with its scheduler and of the largest worker."""

    seconds: float
    client_bytes: int
    worker_bytes: int
    summary: str


def solar_cell(folder: Path, wavelengths: int = 401, sizes: int = 101) -> tuple[Path, int]:
    """The shipped study on another grid, and its number of points."""
    text = SOLAR_CELL.read_text().replace("1100, num = 401", f"1100, num = {wavelengths}")
    study = folder / f"solar_cell_{wavelengths}_{sizes}.toml"
    study.write_text(text.replace("900, num = 101", f"900, num = {sizes}"))
    return study, wavelengths * sizes * 6


def measure(study: Path, *options: str | Path, store: Path | None = None) -> Measurement:
    """Run a study into a new `store`, by default one that is then deleted."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        command = [METASWEEP, "run", study, "-o", store or Path(folder, "out.zarr"), *options]
        start, sampled, peaks = time.perf_counter(), 0.0, {}
        process = subprocess.Popen(command, stdout=log, stderr=log)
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
