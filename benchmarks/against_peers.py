"""Time `metasweep run` beside treams-rs and treams on six workloads, and beside itself in two more rows.

metasweep's time per point is the wall time of the whole command on two workers with no cache, times two: start-up,
T-matrices, Dask and writing included. A peer's is its CPU time on one thread for a random sample of the same points,
at the same lmax and with the same diffraction orders, with the T-matrices given to it. The peers live in their own
environment, and must agree with metasweep on the sample. That is $METASWEEP_PEERS, or else .venv-peers.
"""

import argparse
import functools
import json
import os
import pickle
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import measure
import numpy as np
import xarray as xr
from measure import SOLAR_CELL, print_table, rounded, variant
from peer_points import PeerPoint
from peer_sample import own_powers, peer_point
from threadpoolctl import threadpool_limits

import metasweep
from metasweep._study import resolve
from metasweep_solver._compiled import compile_kernel

HERE = Path(__file__).resolve().parent
REQUIREMENTS = ("treams-rs==0.2.2", "treams==0.4.7")
PEERS = ("treams-rs", "treams")
WORKERS = 2
# A shorter run is repeated.
RUN_SECONDS = 20
AGREEMENT = 1e-6
# In wide cells treams differs from both other codes by up to 1e-3, so only its typical point is held to the limit.
JUDGED_BY = {"treams": np.median}


@dataclass(frozen=True)
class Workload:
    """A file in workloads/, with `factor` times its wavelengths. Where only the T-matrix differs between points, the
    peers `reuse` their "coupling" matrix, or "everything" that they can."""

    title: str
    name: str
    factor: float = 1
    reuse: str = "nothing"


WORKLOADS = {
    "normal": Workload("Normal incidence", "solar_cell", 1.75),
    "oblique": Workload("Oblique, no symmetry", "oblique"),
    "angles": Workload("The paper's angle study", "angles"),
    "three": Workload("Three particles per cell", "three_particles"),
    "crystal": Workload("A 64-layer crystal, no symmetry", "crystal"),
    "cd": Workload("CD map, peer keeps everything", "cd_map", reuse="everything"),
    "cd-coupling": Workload("CD map, peer keeps its coupling", "cd_map", reuse="coupling"),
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
    return measure.environment(os.environ.get("METASWEEP_PEERS") or ".venv-peers", REQUIREMENTS, recent_python)


def ask_peer(python: Path, peer: str, points: list[PeerPoint], reuse: str, seconds: float) -> tuple[np.ndarray, float]:
    """R and T (points, 2, 2), and the time per point."""
    command = [python, HERE / "peer_solve.py", peer, str(seconds), reuse]
    process = subprocess.run(
        command,
        input=pickle.dumps(points),
        env=measure.ENVIRONMENT | measure.ONE_THREAD,
        stdout=subprocess.PIPE,
        check=True,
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


@functools.cache
def time_command(study: Path, least_seconds: float) -> tuple[float, int, xr.Dataset]:
    """The median wall time of whole runs, the peak resident memory of their largest process, and the result."""
    runs: list[measure.Measurement] = []
    store, options = study.with_suffix(".zarr"), ("--workers", str(WORKERS), "--no-cache")
    while not runs or sum(run.seconds for run in runs) < least_seconds:
        runs.append(measure.measure(study, *options, store=None if runs else store))
    peak = max(max(run.client_bytes, run.worker_bytes) for run in runs)
    return statistics.median(run.seconds for run in runs), peak, metasweep.open(store)


def compare(workload: Workload, python: Path, folder: Path, options: argparse.Namespace) -> Measurement:
    study = variant(measure.WORKLOADS / f"{workload.name}.toml", folder, workload.factor * options.scale)
    resolved = resolve(study)
    indices = np.random.default_rng(0).choice(resolved.points, min(options.sample, resolved.points), replace=False)
    # As on the workers: the null-field method magnifies round-off, which differs with the threads.
    with threadpool_limits(1):
        points = [peer_point(resolved, index) for index in indices]
    ours = np.array([own_powers(resolved, index) for index in indices])
    times, differences = {}, []
    for peer, sample in zip(PEERS, (points, points[: max(3, len(points) // 8)]), strict=True):
        theirs, times[peer] = ask_peer(python, peer, sample, workload.reuse, options.seconds)
        differences.append(require_agreement(peer, theirs, ours))
    wall_time, peak, stored = time_command(study, RUN_SECONDS * options.scale)
    position = np.unravel_index(indices, resolved.shape)
    at = {name: xr.Variable("point", along) for name, along in zip(resolved.axes, position, strict=True)}
    stored = stored[["reflectance", "transmittance"]].sel(polarization=["plus", "minus"]).isel(at)
    require_agreement("The timed run", stored.to_dataarray().transpose("point", ...).values, ours)
    return Measurement(resolved.points, wall_time, peak, times, differences)


def converged_row(folder: Path, scale: float) -> list[str]:
    """Whole runs of the solar cell, with its truncation chosen for each point and pinned."""
    pinned_time, _, pinned = time_command(variant(SOLAR_CELL, folder, scale), 0)
    own_time, _, own = time_command(variant(SOLAR_CELL, folder, scale, converged=True), 0)
    if not np.array_equal(own.reflectance.isnull(), pinned.reflectance.isnull()):
        sys.exit("the converged and the pinned solar cell failed at different points")
    difference = np.nanmedian(abs(own.reflectance - pinned.reflectance))
    if not difference < 0.02:
        sys.exit(f"the converged solar cell differs from the pinned one by {difference:.1e} in R at its median point")
    flagged, error = float((own.status != 1).mean()), np.nanmedian(own.error_estimate)
    print(
        f"  {flagged:.2%} flagged; medians: error estimate {error:.1e}, difference from the pinned R {difference:.1e}"
    )
    title = "Converged solar cell over the pinned run"
    return [title, f"{own_time:.1f} s", f"{pinned_time:.1f} s", f"{own_time / pinned_time:.1f}"]


def warm_row(folder: Path, scale: float) -> list[str]:
    """CPU times of `solve` in this process: for one point of the solar cell again and again, and for all its points
    at some wavelengths. Only the first finds its T-matrix and lattice sums kept from the call before."""
    large = metasweep.Study.from_file(variant(SOLAR_CELL, folder, 0.1 * scale))
    cell = next(iter(large.sweep["cell"]))
    one = large.replace(sweep={"wavelength": [300], "size": [500], "cell": {cell: large.sweep["cell"][cell]}})

    def timed(study: metasweep.Study) -> tuple[float, xr.Dataset]:
        start, result = time.process_time(), metasweep.solve(study)
        return (time.process_time() - start) / result.status.size, result

    with warnings.catch_warnings(action="ignore", category=metasweep.AccuracyWarning):
        single = timed(one)[1].reflectance
        rounds = []
        for _ in range(5):  # They take turns, so that a drift in the machine's speed falls on both.
            each, result = timed(large)
            rounds.append((each, statistics.median(timed(one)[0] for _ in range(200))))
    each, warm = np.mean(rounds, axis=0)
    same = result.reflectance.sel({name: single[name] for name in ("wavelength", "size", "cell")})
    if not np.abs(single.values - same.values).max() < 1e-12:
        sys.exit("one point alone differs from the same point in a large study")
    title = "Warm solve of one pinned point, unchecked, over one point of a large study"
    return [title, f"{rounded(1e3 * warm)} ms", f"{rounded(1e3 * each)} ms", f"{warm / each:.0f}"]


RATIOS = {"converged": converged_row, "warm": warm_row}


def peer_row(title: str, found: Measurement) -> list[str]:
    return [
        title,
        f"{found.points:,}",
        f"{found.wall_time:.1f} s",
        *(f"{rounded(1e3 * each)} ms" for each in (found.time_per_point, *found.peer_times.values())),
        *(f"{rounded(found.speed_up(peer))} ×" for peer in PEERS),
        f"{found.peak_bytes / 1e6:.0f} MB",
        ", ".join(f"{each:.0e}" for each in found.differences),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    measure.add_rows_argument(parser, [*WORKLOADS, *RATIOS])
    parser.add_argument("--sample", type=int, default=40, help="points for treams-rs; treams gets an eighth of them")
    parser.add_argument("--seconds", type=float, default=3, help="the least CPU time for which each peer is timed")
    parser.add_argument("--scale", type=float, default=1, help="a share of each workload, for a quick trial")
    parser.add_argument("--peers-python", type=Path, help="an interpreter that already has both peers")
    options = parser.parse_args()
    if options.sample < 3 or options.seconds <= 0 or options.scale <= 0:
        parser.error("--sample must be 3 or more, and --seconds and --scale positive")

    compile_kernel()
    against_peers, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name in options.rows:
            print(f"Measuring: {name}", flush=True)
            if name in RATIOS:
                ratios.append(RATIOS[name](Path(folder), options.scale))
            else:
                found = compare(WORKLOADS[name], options.peers_python or install_peers(), Path(folder), options)
                against_peers.append(peer_row(WORKLOADS[name].title, found))
    print(f"\nTime per point and core, on {os.cpu_count()} {platform.machine()} cores.\n")
    if against_peers:
        speed_ups = (f"Over {peer}" for peer in PEERS)
        heading = ["Workload", "Points", "Run", "metasweep", *PEERS, *speed_ups, "Peak memory", "Differences"]
        print_table(heading, *against_peers)
    if ratios:
        print_table(["What", "Time", "Over", "Ratio"], *ratios)


if __name__ == "__main__":
    main()
