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
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measure import METASWEEP, measure, solar_cell

from metasweep._cluster.pools import open_pool
from metasweep._cluster.runner import run_job
from metasweep._compute.job import Job
from metasweep._layout import GOOD, BlockResult, Layout
from metasweep._store.folder import LocalFolder
from metasweep._store.summary import Inspection

POINTS_PER_BLOCK = 1000

ONE_SPHERE = """
sweep = { wavelength = 600 }
materials = { air = { index = 1 }, glass = { index = 1.5 } }
lattice = { pitch = 500 }
numerics = { lmax = 4, g_max = 0.03 }
layers = [
    { material = "air" },
    { material = "air", thickness = 300, particles = [{ shape = "sphere", radius = 100, material = "glass" }] },
    { material = "glass" },
]
"""


@dataclass(frozen=True)
class IdleJob:
    """Blocks with a real study's variables, which take no computing."""

    layout: Layout

    def compute(self, block: int, memo: object) -> BlockResult:
        arrays = {
            name: np.full((POINTS_PER_BLOCK, *variable.trailing.values()), GOOD if name != "reason" else 0)
            for name, variable in self.layout.variables.items()
        }
        return BlockResult(arrays, ())


def idle_run(template: Layout, blocks: int, store: Path) -> np.ndarray:
    """Wall seconds on one worker, and CPU seconds of the client with its scheduler."""
    points = blocks * POINTS_PER_BLOCK
    job = IdleJob(replace(template, axes={"point": points}, chunks=(POINTS_PER_BLOCK,), coords={}))
    start = np.array([time.perf_counter(), time.process_time()])
    with closing(open_pool(workers=1)) as pool:
        run_job(job, store, pool, cache=False, overwrite=True, progress=False)
    return np.array([time.perf_counter(), time.process_time()]) - start


def report_tasks(study: Path, blocks: int) -> None:
    template, store, few = Job(study).layout, study.with_suffix(".zarr"), 50
    idle_run(template, few, store)
    fixed = idle_run(template, few, store)
    wall, client = (idle_run(template, few + blocks, store) - fixed) / blocks * 1e3
    print(f"per task: {wall:.1f} ms of one worker's time, writing included")
    print(f"per task: {client:.1f} ms of CPU in the client and scheduler, so at most {1e3 / client:.0f} tasks a second")
    start = time.perf_counter()
    Inspection.of(LocalFolder(store))
    print(f"per block: {(time.perf_counter() - start) / (few + blocks) * 1e3:.2f} ms in `status`", end=", ")
    print(f"and {sum(len(names) for _, _, names in os.walk(store)) // (few + blocks)} files")


def median_seconds(*command: str | Path, repeats: int = 5) -> float:
    times = timeit.repeat(lambda: subprocess.run(command, check=True, capture_output=True), number=1, repeat=repeats)
    return statistics.median(times)


def report_start(study: Path) -> None:
    build = "from metasweep_solver import _compiler, _machine_code; _compiler.build(_machine_code._target())"
    solve = "import sys, metasweep; metasweep.solve(sys.argv[1])"
    run = ("run", study, "-o", study.with_suffix(".zarr"), "--overwrite", "--no-cache")
    print(f"compiling: {median_seconds(sys.executable, '-c', build, repeats=1):.0f} s")
    print(f"--help: {median_seconds(METASWEEP, '--help'):.2f} s")
    print(f"a script that solves one point: {median_seconds(sys.executable, '-c', solve, study):.2f} s")
    print(f"a run of one point: {median_seconds(METASWEEP, *run):.2f} s")
    print(f"a script that only imports distributed: {median_seconds(sys.executable, '-c', 'import distributed'):.2f} s")


def report_workers(folder: Path, rounds: int) -> None:
    """The two take turns, so that a drift in the machine's speed falls on both."""
    study, points = solar_cell(folder)
    times = [[measure(study, "--workers", workers, "--no-cache").seconds for workers in "12"] for _ in range(rounds)]
    one, two = np.mean(times, axis=0)
    print(f"{points:,} points: {one:.1f} s on one worker and {two:.1f} s on two, {one / two:.2f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=2000, help="empty tasks to time")
    parser.add_argument("--rounds", type=int, default=3, help="runs of the solar cell on one worker, and on two")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "one_sphere.toml")
        study.write_text(ONE_SPHERE)
        report_start(study)
        report_tasks(study, arguments.blocks)
        if arguments.rounds:
            report_workers(Path(folder), arguments.rounds)


if __name__ == "__main__":
    main()
