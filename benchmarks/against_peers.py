"""Time `metasweep run` beside treams-rs and treams on six workloads.

metasweep's time per point is the wall time of the whole command on two workers with no cache, times two: start-up,
T-matrices, Dask and writing included. A peer's is its CPU time on one thread for a random sample of the same points,
at the same lmax and with the same diffraction orders, with the T-matrices given to it. The peers live in their own
environment, and must agree with metasweep on the sample before anything is timed.
"""

import argparse
import json
import os
import pickle
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import measure
import numpy as np
import xarray as xr
from peer_points import PeerPoint
from peer_sample import own_powers, peer_point

from metasweep._study import resolve

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
REQUIREMENTS = ("treams-rs==0.2.2", "treams==0.4.7")
PEERS = ("treams-rs", "treams")
WORKERS = 2
# A shorter run is repeated.
RUN_SECONDS = 8
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
AGREEMENT = 1e-6
# In wide cells treams differs from both other codes by up to 1e-3, so only its typical point is held to the limit.
JUDGED_BY = {"treams": np.median}


@dataclass(frozen=True)
class Workload:
    """`at_least` and `aim` are speed-ups over treams-rs. Where only the T-matrix differs between points, the peers
    `reuse` their "coupling" matrix, or "everything" that they can."""

    title: str
    study: Path
    at_least: int
    aim: int
    reuse: str = "nothing"


WORKLOADS = {
    "normal": Workload("Normal incidence", ROOT / "examples/solar_cell.toml", 100, 300),
    "oblique": Workload("Oblique, no symmetry", HERE / "workloads/oblique.toml", 20, 40),
    "angles": Workload("The paper's angle study", ROOT / "examples/solar_cell_angles.toml", 120, 300),
    "three": Workload("Three particles per cell", HERE / "workloads/three_particles.toml", 10, 30),
    "crystal": Workload("A 64-layer crystal", HERE / "workloads/crystal.toml", 3, 8),
    "cd": Workload("CD map, peer keeps everything", HERE / "workloads/cd_map.toml", 50, 200, "everything"),
    "cd-coupling": Workload("CD map, peer keeps its coupling", HERE / "workloads/cd_map.toml", 50, 200, "coupling"),
}


@dataclass(frozen=True)
class Measurement:
    """Times are in seconds. `peak_bytes` is of the largest process; `differences` are each peer's worst in R or T."""

    points: int
    wall_time: float
    peak_bytes: int
    peer_times: dict[str, float]
    differences: list[float]

    @property
    def time_per_point(self) -> float:
        return self.wall_time * WORKERS / self.points

    def speed_up(self, peer: str) -> float:
        return self.peer_times[peer] / self.time_per_point


def recent_python() -> str:
    """An interpreter of version 3.12 or later, which treams-rs needs."""
    candidates = [sys.executable, *(shutil.which(f"python3{minor}") for minor in (".12", ".13", ".14", ""))]
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates += map(str, sorted(pyenv.glob("versions/3.*/bin/python")))
    for python in filter(None, candidates):
        probe = subprocess.run([python, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"], capture_output=True)
        if probe.returncode == 0:
            return python
    sys.exit("treams-rs needs Python 3.12 or later; put one on PATH or install one with pyenv")


def install_peers() -> Path:
    """The interpreter of the peers' environment, which is made on first use."""
    folder = ROOT / ".venv-peers"
    python, record = folder / "bin/python", folder / "installed.txt"
    if not record.exists() or record.read_text().split() != list(REQUIREMENTS):
        print(f"Installing the peers into {folder.name}", flush=True)
        subprocess.run([recent_python(), "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
        record.write_text("\n".join(REQUIREMENTS))
    return python


def ask_peer(python: Path, peer: str, points: list[PeerPoint], reuse: str, seconds: float) -> tuple[np.ndarray, float]:
    """R and T (points, 2, 2), and the time per point if any `seconds` are granted for timing."""
    command = [python, HERE / "peer_solve.py", peer, str(seconds), reuse]
    process = subprocess.run(
        command, input=pickle.dumps(points), env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, check=True
    )
    answer = json.loads(process.stdout)
    return np.array(answer["powers"]), answer["seconds"]


def require_agreement(name: str, theirs: np.ndarray, ours: np.ndarray) -> float:
    """The largest difference, over the points that were not refused."""
    accepted = np.isfinite(theirs).all(axis=(1, 2))
    if accepted.mean() < 0.75:
        sys.exit(f"{name} solved only {accepted.sum()} of {len(theirs)} sample points")
    differences = np.abs(theirs - ours[: len(theirs)])[accepted].max(axis=(1, 2))
    if not (difference := JUDGED_BY.get(name, np.max)(differences)) <= AGREEMENT:
        sys.exit(f"{name} differs from metasweep by {difference:.1e} in R or T, so their times cannot be compared")
    return float(differences.max())


def time_command(study: Path, folder: Path) -> tuple[float, int]:
    """The median wall time of whole runs into `folder`, and the peak resident memory of their largest process."""
    runs: list[measure.Measurement] = []
    while sum(run.seconds for run in runs) < RUN_SECONDS:
        runs.append(measure.measure(study, "--workers", str(WORKERS), "--no-cache", store=folder / f"{len(runs)}.zarr"))
    return statistics.median(run.seconds for run in runs), max(max(run.client_bytes, run.worker_bytes) for run in runs)


def compare(workload: Workload, python: Path, sample: int, seconds: float) -> Measurement:
    resolved = resolve(workload.study)
    indices = np.random.default_rng(0).choice(resolved.points, sample, replace=False)
    points = [peer_point(resolved, index) for index in indices]
    # Solving the sample also compiles the kernel, which is not to be timed.
    ours = np.array([own_powers(resolved, index) for index in indices])
    samples = {"treams-rs": points, "treams": points[: max(2, sample // 4)]}
    differences = [
        require_agreement(peer, ask_peer(python, peer, samples[peer], workload.reuse, 0)[0], ours) for peer in PEERS
    ]
    with tempfile.TemporaryDirectory() as folder:
        wall_time, peak = time_command(workload.study, Path(folder))
        position = np.unravel_index(indices, resolved.shape)
        at = {name: xr.Variable("point", along) for name, along in zip(resolved.axes, position, strict=True)}
        stored = xr.open_zarr(Path(folder, "0.zarr"))
        stored = stored[["reflectance", "transmittance"]].sel(polarization=["plus", "minus"]).load()
        require_agreement("The timed run", stored.isel(at).to_dataarray().transpose("point", ...).values, ours)
    times = {peer: ask_peer(python, peer, samples[peer], workload.reuse, seconds)[1] for peer in PEERS}
    return Measurement(resolved.points, wall_time, peak, times, differences)


def table(measurements: dict[str, Measurement]) -> str:
    """In Markdown."""
    rows = [
        [
            *("Workload", "Points", "Run", "metasweep", *PEERS, *(f"Over {peer}" for peer in PEERS)),
            *("At least", "Aim", "Reached", "Peak memory", "Differences"),
        ]
    ]
    for name, found in measurements.items():
        workload, speed_up = WORKLOADS[name], found.speed_up("treams-rs")
        rows.append(
            [
                workload.title,
                f"{found.points:,}",
                f"{found.wall_time:.1f} s",
                *(f"{float(f'{1e3 * each:.3g}'):,g} ms" for each in (found.time_per_point, *found.peer_times.values())),
                *(f"{found.speed_up(peer):,.{1 if found.speed_up(peer) < 20 else 0}f} ×" for peer in PEERS),
                f"{workload.at_least} ×",
                f"{workload.aim} ×",
                "aim" if speed_up >= workload.aim else "at least" if speed_up >= workload.at_least else "no",
                f"{found.peak_bytes / 1e6:.0f} MB",
                ", ".join(f"{each:.0e}" for each in found.differences),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(WORKLOADS)}; by default all")
    parser.add_argument("--sample", type=int, default=40, help="points for treams-rs; treams gets a quarter of them")
    parser.add_argument("--seconds", type=float, default=4, help="the least CPU time for which each peer is timed")
    parser.add_argument("--peers-python", type=Path, help="an interpreter that already has both peers")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(WORKLOADS):
        parser.error(f"there is no row {unknown.pop()!r}; choose from {', '.join(WORKLOADS)}")
    if options.sample < 2 or options.seconds <= 0:
        parser.error("--sample must be 2 or more, and --seconds positive")

    python = options.peers_python or install_peers()
    measurements = {}
    for name in options.rows or WORKLOADS:
        print(f"Measuring: {WORKLOADS[name].title}", flush=True)
        measurements[name] = compare(WORKLOADS[name], python, options.sample, options.seconds)
    print(f"\nTime per point and core, on {os.cpu_count()} {platform.machine()} cores; targets are over treams-rs.\n")
    print(table(measurements))


if __name__ == "__main__":
    main()
