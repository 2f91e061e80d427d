"""The solar-cell study with the cache off, cold and warm. Each time is the best of a few interleaved runs."""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from measure import measure, solar_cell

COLD_ALLOWED = 1.1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wavelengths", type=int, default=401, help="fewer, for a quick trial")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--workers", default="2")
    arguments = parser.parse_args()
    runs = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        study, points = solar_cell(Path(folder), arguments.wavelengths)
        for _ in range(arguments.repeats):
            with tempfile.TemporaryDirectory() as cache:
                modes = {"off": ["--no-cache"], "cold": ["--cache", cache], "warm": ["--cache", cache]}
                for mode, options in modes.items():
                    runs[mode].append(measure(study, "--workers", arguments.workers, *options))
                sizes = [path.stat().st_size for path in Path(cache).rglob("*.shard")]
    best = {mode: min(measured, key=lambda run: run.seconds) for mode, measured in runs.items()}
    print(f"{points:,} points; the cache holds {sum(sizes) / 1e6:.0f} MB in {len(sizes)} files\n")
    print("| cache | seconds | over off | summary |\n| --- | --- | --- | --- |")
    for mode, run in best.items():
        counts = "; ".join(line for line in run.summary.splitlines() if "cache hits" in line)
        print(f"| {mode} | {run.seconds:.2f} | {run.seconds / best['off'].seconds:.2f} | {counts} |")
    return int(not best["warm"].seconds < best["cold"].seconds <= COLD_ALLOWED * best["off"].seconds)


if __name__ == "__main__":
    sys.exit(main())
