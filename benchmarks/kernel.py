"""Where a point's time goes, what the kernel's own algebra gains over OpenBLAS, and how the cost grows with size.

All times are of one core in this process, with no Dask, start-up or writing. Each is the least of a few repeats.
Run it with OPENBLAS_CORETYPE and OPENBLAS_L2_SIZE unset, which would slow the library.
"""

import argparse
import cProfile
import pstats
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
from measure import WORKLOADS, add_rows_argument, print_table, rounded
from threadpoolctl import threadpool_limits

from metasweep._cluster.allocator import keep_freed_memory
from metasweep._compute.job import Job
from metasweep_solver import forgetful
from metasweep_solver.layers import _multiple_scattering, _q_matrices
from metasweep_solver.layers.repeats import _doubling
from metasweep_solver.linalg import _linear

STUDIES = {"Normal": "solar_cell", "Oblique": "oblique", "CD map": "cd_map", "Crystal": "crystal"}
# The functions of each step, with all that they call.
STEPS = {
    "T-matrices": ["tmatrices"],
    "Lattice sums": ["lattice_sums"],
    "Coupling matrix": ["add_coupling"],
    "Plane waves": ["fill"],
    "Films": ["film_matrices"],
    "Linear system": ["scatter"],
    "Coupling layers": ["coupled", "doubled_with_inversion", "thin_factors"],
}


def by_lapack(self: Any, returns: np.ndarray, which: np.ndarray, points: Any, _: int, films: Any = None) -> np.ndarray:
    """`Scatterers.scatter` with W multiplied out by BLAS."""
    return self._balanced.eliminate(films.added_to(returns) if films else returns, which, self.index[points])


WITH_OPENBLAS = (
    (_multiple_scattering.Scatterers, "scatter", by_lapack),
    (_multiple_scattering, "SMALL", 0),
    (_linear, "SMALL", 0),
    (_q_matrices, "FEW_WAVES", 0),
    (_doubling, "FEW_WAVES", 0),
)


def seconds(work: Callable[[], object], *replaced: tuple[object, str, object]) -> float:
    with ExitStack() as patches:
        for each in replaced:
            patches.enter_context(mock.patch.object(*each))
        start = time.process_time()
        work()
        return time.process_time() - start


def middle_block(job: Job) -> tuple[Callable[[], object], int]:
    block = job.layout.blocks // 2
    return lambda: job.compute(block, forgetful), job.compute(block, forgetful).arrays["status"].size


def shares(work: Callable[[], object]) -> list[float]:
    profile = cProfile.Profile()  # The CPU clock is slow to read, which would swell the share of plain Python.
    profile.runcall(work)
    stats: Any = pstats.Stats(profile)
    spent = {name: times[3] for (file, _, name), times in stats.stats.items() if "metasweep_solver" in file}
    found = [sum(spent.get(name, 0) for name in names) / stats.total_tt for names in STEPS.values()]
    return [*found, 1 - sum(found)]


def report_steps() -> None:
    columns = []
    for name in STUDIES.values():
        work, points = middle_block(Job(WORKLOADS / f"{name}.toml"))
        own, library = np.min([[seconds(work), seconds(work, *WITH_OPENBLAS)] for _ in range(3)], axis=0)
        totals = [f"{rounded(1e6 * own / points)} µs", f"{library / own:.2f} ×"]
        columns.append([*(f"{share:.0%}" for share in shares(work)), *totals])
    titles = [*STEPS, "Grouping, fluxes and checks", "Per point", "With OpenBLAS for all systems and products"]
    print_table(["Step", *STUDIES], *zip(titles, *columns, strict=True))


def milliseconds(theta: float, lmax: int = 4, orders: int = 21, particles: int = 1, repeat: int = 0) -> float:
    """Per point, for spheres on glass. Several in a cell have no symmetry."""
    places = [[500 * (i % 3) / 3 + 3 * i * i % 11, 500 * (i // 3) / 3 + i, 0] for i in range(particles)]
    spheres = [{"shape": "sphere", "radius": 70, "material": "bead", "position": place} for place in places]
    array = {"material": "air", "thickness": 200, "particles": spheres}
    count = int(np.clip(1e9 / ((2 * particles * lmax * (lmax + 2)) ** 3 + bool(repeat) * 500 * orders**3), 8, 1000))
    job = Job(
        {
            "sweep": {"wavelength": np.linspace(801, 1000, count), "theta": theta, "phi": 17},
            "materials": {"air": {"index": 1}, "glass": {"index": 1.5}, "bead": {"index": 2.5}},
            "lattice": {"pitch": 500},
            "numerics": {"lmax": lmax, "g_max": np.sqrt(4 * np.pi * orders) / 500, "spot_check": False},
            "layers": [
                {"material": "air"},
                {"repeat": repeat, "layers": [array]} if repeat else array,
                {"material": "glass"},
            ],
        }
    )
    work, points = middle_block(job.with_chunks(job.layout.shape))
    return 1e3 * min(seconds(work) for _ in range(3)) / points


SIZES = {
    "lmax": (2, 4, 8, 12, 16, 20),
    "orders": (9, 21, 97, 401, 1600),
    "particles": (1, 2, 4, 8),
    "repeat": (2, 64, 4096, 10**6),
}


def report_growth(name: str) -> None:
    rows = (
        [title, *(rounded(milliseconds(theta, **{name: value}), 2) for value in SIZES[name])]
        for title, theta in (("Normal", 0), ("Oblique", 20))
    )
    print_table([name, *(f"{value:,}" for value in SIZES[name])], *rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_rows_argument(parser, ["steps", *SIZES])
    keep_freed_memory()
    with threadpool_limits(1):
        for name in parser.parse_args().rows:
            report_steps() if name == "steps" else report_growth(name)


if __name__ == "__main__":
    main()
