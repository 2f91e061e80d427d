"""The solar-cell study with the cache off, cold and warm. Each time is the best of a few interleaved runs."""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

from measure import SOLAR_CELL, measure, points_of, print_table, variant

from metasweep_solver._compiled import compile_kernel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a share of the wavelengths, for a quick trial")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--workers", default="2")
    arguments = parser.parse_args()
    compile_kernel()
    runs = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        study = variant(SOLAR_CELL, Path(folder), arguments.scale)
        points = points_of(study)
        for _ in range(arguments.repeats):
            with tempfile.TemporaryDirectory() as cache:
                modes = {"off": ["--no-cache"], "cold": ["--cache", cache], "warm": ["--cache", cache]}
                for mode, options in modes.items():
                    runs[mode].append(measure(study, "--workers", arguments.workers, *options))
                sizes = [path.stat().st_size for path in Path(cache).rglob("*.shard")]
    best = {mode: min(measured, key=lambda run: run.seconds) for mode, measured in runs.items()}
    print(f"{points:,} points; the cache holds {sum(sizes) / 1e6:.0f} MB in {len(sizes)} files\n")
    rows = ([mode, f"{run.seconds:.1f} s", f"{run.seconds / best['off'].seconds:.2f}"] for mode, run in best.items())
    print_table(["Cache", "Run", "Over off"], *rows)
    print(*(line for line in best["warm"].summary.splitlines() if "cache hits" in line), sep="\n")


if __name__ == "__main__":
    main()
