"""How well automatic truncation keeps its tolerance, on seeded random structures of spheres.

usage: python benchmarks/accuracy.py [--count 200] [--first 0] [--tolerance 1e-3]

Each point is solved again with lmax raised by 6, to at least 12, and g_max by half or more.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np

import metasweep


def random_structure(seed: int) -> dict[str, Any]:
    """Dielectric or metal spheres, sparse to nearly touching: free, on films, in pairs, or in stacked planes."""
    rng = np.random.default_rng(seed)
    pitch, kind = rng.uniform(250, 700), rng.choice(["free", "on films", "on films", "pair", "stack"])
    radius = pitch * (rng.uniform(0.12, 0.24) if kind == "pair" else rng.uniform(0.15, 0.48))
    metal = complex(-rng.uniform(3, 25), rng.uniform(0.3, 3))
    dielectric = complex(rng.uniform(2, 14), rng.choice([0, 0.01, 0.5]))
    sphere = {"shape": "sphere", "radius": radius, "material": "bead"}
    gap = radius * rng.choice([0, 0.05, 0.3, 1]) if kind != "stack" else radius * rng.uniform(0.05, 0.6)
    array: dict[str, Any] = {"material": "host", "thickness": 2 * (radius + gap), "particles": [sphere]}
    if kind == "pair":
        array["particles"].append(sphere | {"radius": 0.7 * radius, "position": [0.45 * pitch, 0.1 * pitch, 0]})
    layers = [{"repeat": int(rng.integers(2, 9)), "layers": [array]} if kind == "stack" else array]
    if kind == "on films":
        layers.append({"material": "film", "thickness": rng.uniform(20, 300)})
    return {
        "sweep": {"wavelength": np.sort(rng.uniform(400, 1100, 3)), "theta": rng.choice([0, 0, rng.uniform(5, 60)])},
        "materials": {
            "host": {"index": rng.choice([1, 1.33, 1.5]), "kappa": rng.choice([0, 0, 0, 0.03])},
            "bead": {"epsilon": metal if rng.random() < 0.3 else dielectric},
            "film": {"epsilon": -12 + 1.5j if rng.random() < 0.15 else complex(rng.uniform(2, 12), 0.05)},
            "substrate": {"index": rng.uniform(1.3, 2.2)},
        },
        "lattice": {"pitch": pitch, "angle": rng.choice([60, 90, 80])},
        "layers": [{"material": "host"}, *layers, {"material": "host" if kind == "free" else "substrate"}],
    }


def errors(seed: int, tolerance: float) -> np.ndarray:
    """For each point with status 1: the true error, the estimate, and lmax. The others have NaN."""
    study = random_structure(seed)
    result, rows = metasweep.solve(study | {"numerics": {"tolerance": tolerance}}), []
    for wavelength in result.wavelength.values:
        point = result.sel(wavelength=wavelength)
        if point.status != 1:
            rows.append([np.nan] * 3)
            continue
        lmax, pitch = max(int(point.lmax_used) + 6, 12), study["lattice"]["pitch"]
        g_max = min(max(1.5 * float(point.g_max_used), 30 / pitch), 145 / pitch)
        numerics = {"lmax": min(lmax, 30), "g_max": g_max}
        tight = metasweep.solve(study | {"sweep": study["sweep"] | {"wavelength": wavelength}, "numerics": numerics})
        error = max(float(abs(point[name] - tight[name]).max()) for name in ("reflectance", "transmittance"))
        rows.append([error, float(point.error_estimate), int(point.lmax_used)])
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--tolerance", type=float, default=1e-3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", metasweep.AccuracyWarning)
    start, found = time.perf_counter(), []
    for seed in range(arguments.first, arguments.first + arguments.count):
        found.append(errors(seed, arguments.tolerance))
        if (found[-1][:, 0] > arguments.tolerance).any():
            print(f"seed {seed}: error, estimate and lmax of its points: {found[-1].round(5).tolist()}", flush=True)
    rows = np.concatenate(found)
    error, estimate, lmax = rows[~np.isnan(rows[:, 0])].T
    print(f"{len(rows)} points, {len(error)} with status 1, in {time.perf_counter() - start:.0f} s")
    print(f"within the tolerance: {np.mean(error <= arguments.tolerance):.1%}")
    print(f"largest error: {error.max() / arguments.tolerance:.2f} times the tolerance")
    print(f"within the estimate: {np.mean(error <= estimate + 1e-12):.1%}")
    print(
        "lmax chosen:", ", ".join(f"{l:.0f} ({n})" for l, n in zip(*np.unique(lmax, return_counts=True), strict=True))
    )


if __name__ == "__main__":
    main()
