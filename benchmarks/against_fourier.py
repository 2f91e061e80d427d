"""Time `metasweep run`, converged to 1e-3, beside the Fourier modal codes fmmax, grcwa and meent.

metasweep chooses and checks its own truncation. Its time per point is the wall time of the whole command on two
workers with no cache, times two. A peer is given for free the fewest orders with which a random sample of the points
is within 1e-3 of a far tighter solve, and its time is the CPU time of one point on one thread. The timed run must be
as accurate on that sample. A last column has the ratio if the peer may miss one point in ten.
"""

import argparse
import json
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import measure
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import metasweep
import metasweep_solver as kernel
from metasweep._study import resolve
from metasweep_solver._compiled import compile_kernel

HERE = Path(__file__).resolve().parent
REQUIREMENTS = ("fmmax==1.7.1", "grcwa==0.1.2", "meent==0.13.2")
# The likely winner is first: the others are given up once they are slower.
PEERS = ("fmmax", "meent", "grcwa")
WORKERS = 2
TOLERANCE, TIGHT = 1e-3, 2e-4
PEER_ENVIRONMENT = measure.ENVIRONMENT | measure.ONE_THREAD | {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}

WORKLOADS = {
    "pillars": ("A library of pillars", measure.WORKLOADS / "pillars.toml"),
    "resonant": ("The same through sharp resonances", measure.WORKLOADS / "resonant_pillars.toml"),
    "l-shapes": ("Oblique L-shapes", measure.WORKLOADS / "l_shapes.toml"),
    "solar-cell": ("The solar cell", measure.SOLAR_CELL),
}


def install_peers() -> Path:
    return measure.environment(".venv-fourier-peers", REQUIREMENTS, lambda: sys.executable)


def peer_point(problem: kernel.Problem) -> dict[str, Any]:
    """A problem of one point, and its true powers, as `fourier_peers.py` takes them."""
    assert problem.lattice is not None
    layers, (shape,) = problem.inner, (each.shape for each in problem.inner[0].particles)
    true = kernel.solve(problem, tolerance=TIGHT).values
    point = {
        "pitch": problem.lattice[0, 0, 0],
        "wavelength": 2 * np.pi / problem.k0[0],
        "theta": problem.theta[0],
        "epsilons": np.array([each.epsilon[0] for each in (problem.top, *(x.medium for x in layers), problem.bottom)]),
        "thicknesses": [0, *(layer.thickness[0] for layer in layers), 0],
        "body": shape.medium.epsilon[0],
        "powers": np.array([true[name][0, 2:] for name in ("reflectance", "transmittance")]),
    }
    return point | ({"vertices": shape.vertices[0]} if isinstance(shape, kernel.Prism) else {"radius": shape.radius[0]})


def sample_of(study: Path, size: int) -> tuple[dict[str, xr.Variable], list[dict[str, Any]]]:
    """Random points with a square lattice, which every peer takes: their places in the result, and their inputs."""
    resolved = resolve(study)
    indices = np.random.default_rng(0).permutation(resolved.points)[: 20 * size]
    (x, zero), (other_zero, y) = resolved.problem_at(indices).lattice.transpose(1, 2, 0)
    indices = indices[np.abs([x - y, zero, other_zero]).max(axis=0) < 1e-9 * x][:size]
    places = zip(resolved.axes, np.unravel_index(indices, resolved.shape), strict=True)
    return {name: xr.Variable("point", along) for name, along in places}, [
        peer_point(resolved.problem_at([i])) for i in indices
    ]


def compare(title: str, original: Path, python: Path, size: int, scale: float) -> list[str]:
    """A row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        study, store = measure.variant(original, Path(folder), scale, converged=True), Path(folder, "result.zarr")
        places, points = sample_of(study, size)
        run = measure.measure(study, "--workers", str(WORKERS), "--no-cache", store=store)
        result = xr.open_zarr(store)[["reflectance", "transmittance", "status"]].load()
    ours = result[["reflectance", "transmittance"]].sel(polarization=["te", "tm"]).isel(places).to_dataarray()
    errors = np.abs(ours.transpose("point", ...).values - [point["powers"] for point in points]).max(axis=(1, 2))
    if not errors.max() <= TOLERANCE + TIGHT:
        sys.exit(f"The timed run misses {TOLERANCE} on the sample, with the errors {errors}")
    found, limits = list[list[dict[str, Any]]](), [np.inf, np.inf]
    for peer in PEERS:
        job = pickle.dumps({"points": points, "tolerance": TOLERANCE, "limits": limits})
        command = [python, HERE / "fourier_peers.py", peer]
        answer = subprocess.run(command, input=job, env=PEER_ENVIRONMENT, stdout=subprocess.PIPE, check=True)
        found.append(json.loads(answer.stdout))
        # One that never gets there takes at least as long as with its most orders.
        limits = [min(limit, each["seconds"]) for limit, each in zip(limits, found[-1], strict=True)]
    if not any(most["reached"] for most, _ in found):
        sys.exit(f"No peer agrees with metasweep to {TOLERANCE}, so their times cannot be compared: {found}")
    own = run.seconds * WORKERS / result.status.size
    return [
        title,
        f"{result.status.size:,}",
        f"{run.seconds:.1f} s",
        f"{float((result.status == 1).mean()):.1%}",
        f"{errors.max():.0e}",
        f"{1e3 * own:.3g} ms",
        *(f"{'' if x['reached'] else 'over '}{1e3 * x['seconds']:,.0f} ms ({x['orders']})" for _, x in found),
        *(f"{measure.rounded(limit / own, 2)} ×" for limit in limits[::-1]),
        f"{max(run.client_bytes, run.worker_bytes) / 1e6:.0f} MB",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    measure.add_rows_argument(parser, WORKLOADS)
    parser.add_argument("--sample", type=int, default=20, help="the points that the peers solve")
    parser.add_argument("--scale", type=float, default=1, help="the share of each workload's points to run")
    parser.add_argument("--peers-python", type=Path, help="an interpreter that already has the peers")
    options = parser.parse_args()
    if options.sample < 1 or options.scale <= 0:
        parser.error("--sample and --scale must be positive")
    warnings.simplefilter("ignore", metasweep.AccuracyWarning)
    compile_kernel()
    python, rows = options.peers_python or install_peers(), []
    for name in options.rows:
        print(f"Measuring: {name}", flush=True)
        with threadpool_limits(1):
            rows.append(compare(*WORKLOADS[name], python, options.sample, options.scale))
    print("\nTime per point and core. A peer's orders are in brackets; one that is 'over' missed 1e-3 with them.\n")
    ours = ["Workload", "Points", "Run", "Status 1", "Largest error", "metasweep"]
    measure.print_table([*ours, *PEERS, "Over the fastest", "If it may miss a tenth", "Peak memory"], *rows)


if __name__ == "__main__":
    main()
