"""Time per point and peak memory of the solar-cell study, at 243,006 points and at ten times as many."""

import argparse
import sys
import tempfile
from pathlib import Path

from measure import measure, solar_cell

TIME_ALLOWED, MEMORY_ALLOWED = 1.2, 1.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wavelengths", type=int, default=401, help="fewer, for a quick trial")
    parser.add_argument("--workers", default="2")
    arguments = parser.parse_args()
    options = ("--workers", arguments.workers, "--no-cache")
    print("| points | seconds | µs per point | client, MB | largest worker, MB |\n| --- | --- | --- | --- | --- |")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        # Any compilation is paid for here.
        measure(solar_cell(Path(folder), 2, 2)[0], *options)
        for sizes in (101, 1001):
            study, points = solar_cell(Path(folder), arguments.wavelengths, sizes)
            run = measure(study, *options)
            rows.append((run.seconds / points * 1e6, run.client_bytes / 1e6, run.worker_bytes / 1e6))
            print(f"| {points:,} | {run.seconds:.1f} |", *(f"{value:.1f} |" for value in rows[-1]), flush=True)
    time, client, worker = (large / small for small, large in zip(*rows, strict=True))
    print(f"\nlarge over small: time per point {time:.2f} (allowed {TIME_ALLOWED}), ", end="")
    print(f"client memory {client:.2f} and worker memory {worker:.2f} (allowed {MEMORY_ALLOWED})")
    return int(time > TIME_ALLOWED or max(client, worker) > MEMORY_ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
