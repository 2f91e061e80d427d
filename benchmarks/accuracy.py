"""How well automatic truncation keeps its tolerance, on seeded random structures.

usage: python benchmarks/accuracy.py [spheres | bodies] [--count N] [--first 0] [--tolerance 1e-3]

A point of spheres is solved again with lmax raised by 6, to at least 12, and g_max by half or more. One of disks or
cones on films is solved again to a twentieth of the tolerance.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np

import metasweep


def random_spheres(seed: int) -> dict[str, Any]:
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


def sphere_errors(seed: int, tolerance: float) -> np.ndarray:
    """For each point with status 1: the true error, the estimate, and lmax. The others have NaN."""
    study = random_spheres(seed)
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


def random_bodies(seed: int) -> dict[str, Any]:
    """A disk or cone on up to two films, lit from either side. Every fourth is a Drude metal."""
    rng = np.random.default_rng(seed)
    wavelength, pitch = rng.uniform(450, 1100), rng.uniform(250, 700)

    def metal() -> complex:
        plasma = 137.5 / max(wavelength, 560)
        return rng.choice([4, 9]) - 1 / (plasma**2 + 1j * rng.uniform(0.004, 0.015) * plasma)

    def dielectric(low: float, high: float) -> complex:
        return complex(rng.uniform(low, high), rng.choice([0, 0, 0.01, 0.1])) ** 2

    radius = pitch * rng.uniform(0.12, 0.36)
    height = min(radius * rng.uniform(0.3, 1.8), 2 * np.sqrt((0.43 * pitch) ** 2 - radius**2))
    body = {"shape": "cylinder", "radius": radius}
    if rng.random() < 0.5:
        body = {"shape": "cone", "radius_bottom": radius, "radius_top": radius * rng.choice([0, 0.5, 0.85])}
    films = [{"material": name, "thickness": rng.uniform(10, 200)} for name in ("film", "buffer")[: rng.integers(3)]]
    has_mirror = bool(films) and rng.random() < 0.15
    return {
        "sweep": {"wavelength": wavelength, "theta": rng.choice([0, rng.uniform(5, 60)]), "phi": rng.choice([0, 20])},
        "illumination": {"side": "top" if has_mirror or rng.random() < 0.75 else "bottom"},
        "materials": {
            "host": {"index": rng.choice([1, 1, 1.33])},
            "body": {"epsilon": metal() if seed % 4 == 0 else dielectric(1.6, 4)},
            "film": {"epsilon": dielectric(1.4, 2.6)},
            "buffer": {"epsilon": dielectric(1.4, 3.6)},
            "substrate": {"epsilon": metal() if has_mirror else rng.choice([1.45, 1.45, 1.77, 3.5]) ** 2},
        },
        "lattice": {"pitch": pitch, "angle": rng.choice([60, 90, 80])},
        "layers": [
            {"material": "host"},
            {"material": "host", "thickness": height, "particles": [body | {"height": height, "material": "body"}]},
            *films,
            {"material": "substrate"},
        ],
    }


def body_errors(seed: int, tolerance: float) -> np.ndarray:
    """As `sphere_errors`."""
    study = random_bodies(seed)
    point = metasweep.solve(study | {"numerics": {"tolerance": tolerance}})
    if point.status != 1:
        return np.full((1, 3), np.nan)
    if point.lmax_used:  # Fourier modes, which would be tried next, are far from so tight a tolerance.
        study["layers"][1]["method"] = "multipole"
    tight = metasweep.solve(study | {"numerics": {"tolerance": tolerance / 20}})
    error = max(float(abs(point[name] - tight[name]).max()) for name in ("reflectance", "transmittance"))
    return np.array([[error, float(point.error_estimate), int(point.lmax_used)]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=["spheres", "bodies"], nargs="?", default="spheres")
    parser.add_argument("--count", type=int, help="by default 200 of spheres, and 100 of bodies")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--tolerance", type=float, default=1e-3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", metasweep.AccuracyWarning)
    start, found = time.perf_counter(), []
    errors, count = (sphere_errors, 200) if arguments.kind == "spheres" else (body_errors, 100)
    for seed in range(arguments.first, arguments.first + (arguments.count or count)):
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
