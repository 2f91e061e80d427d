"""Where a point's time goes, how far that is from LAPACK alone, and how it grows with the size of the problem.

All times are of one core in this process, with no Dask, start-up or writing. Each is the least of a few repeats.
"""

import cProfile
import pstats
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from metasweep._cluster.allocator import keep_freed_memory
from metasweep._compute.job import Job
from metasweep_solver._memo import forgetful
from metasweep_solver.layers import _single_sheet

HERE = Path(__file__).resolve().parent
STUDIES = {
    "Normal": HERE.parent / "examples/solar_cell.toml",
    "Oblique": HERE / "workloads/oblique.toml",
    "CD map": HERE / "workloads/cd_map.toml",
}
# The function of each step, with all that it calls. The last calls the four before it, which are taken off.
STEPS = {
    "T-matrices": "tmatrices",
    "Lattice sums": "lattice_sums",
    "Coupling matrix": "add_coupling",
    "Plane waves": "maps",
    "Films": "film_matrices",
    "Linear system": "scatter",
    "Folding the films in, and the waves out": "outgoing_waves",
}


def least_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def middle_block(job: Job) -> tuple[Callable[[], object], int]:
    block = job.layout.blocks // 2
    return lambda: job.compute(block, forgetful), job.compute(block, forgetful).arrays["status"].size


def shares(work: Callable[[], object]) -> list[float]:
    profile = cProfile.Profile()
    profile.runcall(work)
    stats: Any = pstats.Stats(profile)
    seconds = {name: times[3] for (_, _, name), times in stats.stats.items()}
    found = [seconds[name] / stats.total_tt for name in STEPS.values()]
    found[-1] -= sum(found[2:-1])
    return [*found, 1 - sum(found)]


def lapack_seconds(work: Callable[[], object]) -> float:
    """What `zgesv` takes for systems of the sizes that the work solves."""
    systems: Counter[int] = Counter()
    original = _single_sheet.Scatterers

    def counting(sheet: Any, basis: Any) -> Any:
        systems[len(basis.leaders)] += len(sheet.positions)
        return original(sheet, basis)

    with mock.patch.object(_single_sheet, "Scatterers", counting):
        work()
    total = 0.0
    for size, count in systems.items():
        numbers = np.asfortranarray(np.random.default_rng(0).normal(size=(size, size + 2, 2)) @ [1, 1j])
        a, b = numbers[:, :size], numbers[:, size:]
        total += count * least_seconds(lambda a=a, b=b: [lapack.zgesv(a, b) for _ in range(100)]) / 100
    return total


def milliseconds(theta: float, lmax: int = 4, orders: int = 21, particles: int = 1, repeat: int = 0) -> float:
    """Per point, for spheres on glass. Several in a cell have no symmetry."""
    places = [[500 * (i % 3) / 3 + 3 * i * i % 11, 500 * (i // 3) / 3 + i, 0] for i in range(particles)]
    spheres = [{"shape": "sphere", "radius": 70, "material": "bead", "position": place} for place in places]
    array = {"material": "air", "thickness": 200, "particles": spheres}
    count = int(np.clip(3e9 / ((2 * particles * lmax * (lmax + 2)) ** 3 + bool(repeat) * 500 * orders**3), 8, 2000))
    job = Job(
        {
            "sweep": {"wavelength": np.linspace(801, 1000, count), "theta": theta, "phi": 17},
            "materials": {"air": {"index": 1}, "glass": {"index": 1.5}, "bead": {"index": 2.5}},
            "lattice": {"pitch": 500},
            "numerics": {"lmax": lmax, "g_max": np.sqrt(4 * np.pi * orders) / 500},
            "layers": [
                {"material": "air"},
                {"repeat": repeat, "layers": [array]} if repeat else array,
                {"material": "glass"},
            ],
        }
    )
    work, points = middle_block(job.with_chunks(job.layout.shape))
    return 1e3 * least_seconds(work) / points


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    keep_freed_memory()
    blocks = [middle_block(Job(path)) for path in STUDIES.values()]
    with threadpool_limits(1):
        print_row("Step", *STUDIES)
        columns = [shares(work) for work, _ in blocks]
        for step, *values in zip([*STEPS, "Grouping, fluxes and checks"], *columns, strict=True):
            print_row(step, *(f"{value:.0%}" for value in values))
        own, bare = np.array([[least_seconds(work) / n, lapack_seconds(work) / n] for work, n in blocks]).T
        print_row("Per point", *(f"{1e6 * each:,.1f} µs" for each in own))
        print_row("zgesv alone", *(f"{1e6 * each:,.1f} µs" for each in bare))
        print_row("Ratio", *(f"{each:.1f}" for each in own / bare))
        sizes = {"lmax": (2, 4, 8, 12, 16, 20), "orders": (9, 21, 97, 401, 1600), "particles": (1, 2, 4, 8)}
        for name, values in (sizes | {"repeat": (2, 64, 4096, 10**6)}).items():
            print()
            print_row(name, *values)
            for title, theta in (("Normal", 0), ("Oblique", 20)):
                print_row(title, *(f"{milliseconds(theta, **{name: value}):.2g} ms" for value in values))


if __name__ == "__main__":
    main()
