"""What the service costs beside the physics: start-up, each task, and how two workers compare with one."""

import argparse
import os
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measure import measure, solar_cell

from metasweep._job import Job
from metasweep._layout import GOOD, BlockResult, Layout
from metasweep._service.folder import LocalFolder
from metasweep._service.pools import open_pool
from metasweep._service.runner import run_job
from metasweep._service.summary import Inspection

POINTS_PER_BLOCK = 1000

FILMS = """
sweep = { wavelength = 500 }
materials = { air = { index = 1 }, glass = { index = 1.5 } }
layers = [{ material = "air" }, { material = "glass" }]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=2000, help="empty tasks to time")
    parser.add_argument("--sizes", type=int, default=404, help="cell sizes in the long run; 0 leaves it out")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        films = Path(folder, "films.toml")
        films.write_text(FILMS)
        seconds = min(measure(films, "--workers", "2", "--no-cache").seconds for _ in range(5))
        print(f"start to exit, for one point: {seconds:.2f} s")
        report_tasks(films, arguments.blocks)
        if arguments.sizes:
            study, points = solar_cell(Path(folder), sizes=arguments.sizes)
            one, two = (measure(study, "--workers", workers, "--no-cache").seconds for workers in "12")
            print(f"{points:,} points: {one:.1f} s on one worker and {two:.1f} s on two, {one / two:.2f} times as fast")


if __name__ == "__main__":
    main()
