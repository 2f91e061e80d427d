"""What the service costs beside the physics: start-up, each task, and how two workers compare with one."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
from measure import METASWEEP, SOLAR_CELL, add_rows_argument, measure, points_of

from metasweep import Study
from metasweep._cluster.pools import open_pool
from metasweep._cluster.runner import run_job
from metasweep._compute.job import Job
from metasweep._layout import GOOD, BlockResult
from metasweep._store.folder import LocalFolder
from metasweep._store.summary import Inspection

POINTS_PER_BLOCK = 1000

ONE_SPHERE = """
sweep = { wavelength = 600 }
materials = { air = { index = 1 }, glass = { index = 1.5 } }
lattice = { pitch = 500 }
numerics = { lmax = 4, g_max = 0.03, spot_check = false }
layers = [
    { material = "air" },
    { material = "air", thickness = 300, particles = [{ shape = "sphere", radius = 100, material = "glass" }] },
    { material = "glass" },
]
"""


class IdleJob(Job):
    """Blocks with a real study's variables, which take no computing."""

    def compute(self, block: int, memo: object, wanted: np.ndarray | None = None) -> BlockResult:
        arrays = {
            name: np.full((POINTS_PER_BLOCK, *variable.trailing.values()), GOOD, variable.dtype)
            for name, variable in self.layout.variables.items()
        }
        return BlockResult(arrays, ())


def idle_run(study: Path, blocks: int, store: Path) -> np.ndarray:
    """Wall seconds on one worker, and CPU seconds of the client with its scheduler."""
    sweep = {"wavelength": {"start": 600, "stop": 700, "num": blocks * POINTS_PER_BLOCK}}
    job = IdleJob(Study.from_file(study).replace(sweep=sweep)).with_chunks((POINTS_PER_BLOCK,))
    start = np.array([time.perf_counter(), time.process_time()])
    with closing(open_pool(workers=1)) as pool:
        run_job(job, store, pool, cache=False, overwrite=True, progress=False)
    return np.array([time.perf_counter(), time.process_time()]) - start


def report_tasks(study: Path, blocks: int) -> None:
    store, few = study.with_suffix(".zarr"), 50
    idle_run(study, few, store)
    fixed = idle_run(study, few, store)
    wall, client = (idle_run(study, few + blocks, store) - fixed) / blocks * 1e3
    print(f"per task: {wall:.1f} ms of one worker's time, writing included")
    print(f"per task: {client:.1f} ms of CPU in the client and scheduler, so at most {1e3 / client:.0f} tasks a second")
    start = time.perf_counter()
    Inspection.of(LocalFolder(store))
    print(f"per block: {(time.perf_counter() - start) / (few + blocks) * 1e3:.2f} ms in `status`", end=", ")
    print(f"and {sum(len(names) for _, _, names in os.walk(store)) // (few + blocks)} files")


def median_seconds(*command: str | Path, repeats: int = 5) -> float:
    times = timeit.repeat(lambda: subprocess.run(command, check=True, capture_output=True), number=1, repeat=repeats)
    return statistics.median(times)


def report_compiling() -> None:
    build = "from metasweep_solver._compiled import compile_kernel; compile_kernel()"
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        print(f"compiling all loops: {median_seconds(sys.executable, '-c', build, repeats=1):.0f} s")


def report_start(study: Path) -> None:
    solve = "import sys, metasweep; metasweep.solve(sys.argv[1])"
    run = ("run", study, "-o", study.with_suffix(".zarr"), "--overwrite", "--no-cache")
    print(f"--help: {median_seconds(METASWEEP, '--help'):.2f} s")
    print(f"a script that solves one point: {median_seconds(sys.executable, '-c', solve, study):.2f} s")
    print(f"a run of one point: {median_seconds(METASWEEP, *run):.2f} s")
    print(f"a script that only imports distributed: {median_seconds(sys.executable, '-c', 'import distributed'):.2f} s")


def report_workers(rounds: int) -> None:
    """The two take turns, so that a drift in the machine's speed falls on both."""
    study, points = SOLAR_CELL, points_of(SOLAR_CELL)
    times = [[measure(study, "--workers", workers, "--no-cache").seconds for workers in "12"] for _ in range(rounds)]
    one, two = np.mean(times, axis=0)
    print(f"{points:,} points: {one:.1f} s on one worker and {two:.1f} s on two, {one / two:.2f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_rows_argument(parser, ("compiling", "start", "tasks", "workers"))
    parser.add_argument("--blocks", type=int, default=2000, help="empty tasks to time")
    parser.add_argument("--rounds", type=int, default=3, help="runs of the solar cell on one worker, and on two")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "one_sphere.toml")
        study.write_text(ONE_SPHERE)
        reports = {
            "compiling": report_compiling,
            "start": lambda: report_start(study),
            "tasks": lambda: report_tasks(study, arguments.blocks),
            "workers": lambda: report_workers(arguments.rounds),
        }
        for name in arguments.rows:
            reports[name]()


if __name__ == "__main__":
    main()
