"""Time per point and peak memory of each solver, on a study and on one with ten times its wavelengths."""

import argparse
import tempfile
from pathlib import Path

from measure import SOLAR_CELL, WORKLOADS, add_rows_argument, measure, points_of, print_table, rounded, variant

from metasweep_solver._compiled import compile_kernel

# The title, the study, the share of its wavelengths in the smaller run, and whether its truncation is left open.
STUDIES = {
    "pinned": ("Multipoles: the pinned solar cell", SOLAR_CELL, 0.5, False),
    "substrate": ("Bodies on a substrate: the converged solar cell", SOLAR_CELL, 0.1, True),
    "patterned": ("A patterned layer: square holes", WORKLOADS / "holes.toml", 1, False),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_rows_argument(parser, STUDIES)
    parser.add_argument("--scale", type=float, default=1, help="a share of the wavelengths, for a quick trial")
    parser.add_argument("--workers", default="2")
    arguments = parser.parse_args()
    compile_kernel()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for title, original, share, converged in map(STUDIES.__getitem__, arguments.rows):
            for times in (1, 10):
                study = variant(original, Path(folder), times * share * arguments.scale, converged=converged)
                run, points = measure(study, "--workers", arguments.workers, "--no-cache"), points_of(study)
                memory = (f"{size / 1e6:.0f} MB" for size in (run.client_bytes, run.worker_bytes))
                each = f"{rounded(1e3 * run.seconds / points)} ms"
                rows.append([title * (times == 1), f"{points:,}", f"{run.seconds:.1f} s", each, *memory])
    print_table(["Solver", "Points", "Run", "Wall time per point", "Client", "Largest worker"], *rows)


if __name__ == "__main__":
    main()
