"""How well the automatic choice of Fourier orders keeps its tolerance, on seeded random patterns.

usage: python benchmarks/accuracy_patterns.py [--count 100] [--first 0] [--tolerance 1e-3] [--metals]

Each point with status 1 is solved again with four times the orders, at least 300, or with as many as fit in a matrix
of about 2,000 rows if that is still half as many again.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np

import metasweep

KINDS = ("pillar", "pillar", "box", "box", "ellipse", "ring", "ell", "pair", "steps", "grating")
MOST_ROWS = 2000


def random_particles(rng: np.random.Generator, kind: str, pitch: float, height: float) -> list[dict[str, Any]]:
    """Bodies that fit in a circle of 0.92 pitches across."""

    def body(shape: str, **keys: Any) -> dict[str, Any]:
        return {"shape": shape, "height": height, "material": "body", **keys}

    long, short = pitch * rng.uniform(0.35, 0.7), pitch * rng.uniform(0.2, 0.55)
    turn = {"rotation": [rng.choice([0, rng.uniform(0, 90)]), 0, 0]}
    match kind:
        case "pillar":
            return [body("cylinder", radius=pitch * rng.uniform(0.15, 0.45))]
        case "box":
            return [body("box", size_x=long, size_y=short, **turn)]
        case "ellipse":
            return [body("elliptic_cylinder", radius_x=0.6 * long, radius_y=0.6 * short, **turn)]
        case "ring":
            return [body("ring", radius=0.65 * long, inner_radius=long * rng.uniform(0.15, 0.4))]
        case "ell":
            x, y = rng.uniform(-0.3, 0.2, 2)
            corners = np.array([[-1, -1], [1, -1], [1, y], [x, y], [x, 1], [-1, 1]]) * pitch * rng.uniform(0.22, 0.32)
            return [body("prism", vertices=corners.tolist(), **turn)]
        case "pair":
            first = body("box", size_x=0.2 * pitch, size_y=0.8 * long, position=[-0.2 * pitch, 0, 0])
            return [first, body("cylinder", radius=0.35 * short, position=[0.22 * pitch, 0, 0])]
        case "steps":
            upper = body("cylinder", radius=short / 2, height=height / 2, position=[0, 0, height / 4])
            return [upper, body("box", size_x=long, size_y=short, height=height / 2, position=[0, 0, -height / 4])]
    return [body("box", size_x=long, size_y=pitch)]


def random_structure(seed: int, metal: bool = False) -> dict[str, Any]:
    """Bodies or holes of index 1.5 to 3.6 on a substrate, 0.6 to 1.4 wavelengths of that index apart."""
    rng = np.random.default_rng(seed)
    kind, index, wavelength = rng.choice(KINDS), rng.uniform(1.5, 3.6), rng.uniform(450, 1600)
    pitch, height = wavelength * rng.uniform(0.6, 1.4) / np.sqrt(index * 1.5), wavelength / index * rng.uniform(0.2, 2)
    solid, gap = {"index": complex(index, rng.choice([0, 0, 0.02]))}, {"index": rng.choice([1, 1, 1.33])}
    if metal:
        solid, height = {"epsilon": complex(-rng.uniform(3, 40), rng.uniform(0.5, 4))}, rng.uniform(20, 100)
    body, host = (gap, solid) if rng.random() < 0.25 else (solid, gap)
    layer = {"material": "host", "thickness": height, "particles": random_particles(rng, kind, pitch, height)}
    theta, phi = rng.choice([0, rng.uniform(5, 45)]), rng.choice([0, rng.uniform(0, 90)])
    return {
        "sweep": {"wavelength": wavelength, "theta": theta, "phi": phi},
        "materials": {"cover": gap, "host": host, "body": body, "substrate": {"index": 1.45}},
        "lattice": {"pitch": pitch, "angle": 90 if kind == "grating" else rng.choice([90, 90, 60])},
        "layers": [{"material": "cover"}, layer | {"method": "fourier"}, {"material": "substrate"}],
    }


def errors(study: dict[str, Any], tolerance: float) -> list[float]:
    """The true error, the estimate and the orders of a point with status 1; otherwise NaN."""
    result = metasweep.solve(study | {"numerics": {"tolerance": tolerance}})
    if result.status != 1:
        return [np.nan] * 3
    g_max, lattice = float(result.g_max_used), study["lattice"]
    if study["layers"][1]["particles"][0].get("size_y") == lattice["pitch"]:
        orders = g_max * lattice["pitch"] / np.pi
        tighter = g_max * max(4, 100 / orders)
    else:
        orders = g_max**2 * lattice["pitch"] ** 2 * np.sin(np.radians(lattice["angle"])) / (4 * np.pi)
        is_symmetric = study["sweep"]["theta"] == 0 and study["layers"][1]["particles"][0]["shape"] != "prism"
        affordable = MOST_ROWS if is_symmetric else MOST_ROWS / 2
        tighter = g_max * np.sqrt(max(min(max(4 * orders, 300), affordable), 1.5 * orders) / orders)
    tight = metasweep.solve(study | {"numerics": {"g_max": tighter, "spot_check": False}})
    error = max(float(abs(result[name] - tight[name]).max()) for name in ("reflectance", "transmittance"))
    return [error, float(result.error_estimate), orders]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--tolerance", type=float, default=1e-3)
    parser.add_argument("--metals", action="store_true", help="thin metal patterns in place of dielectric ones")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", metasweep.AccuracyWarning)
    start, found, tolerance = time.process_time(), [], arguments.tolerance
    for seed in range(arguments.first, arguments.first + arguments.count):
        found.append(errors(random_structure(seed, arguments.metals), tolerance))
        if not found[-1][0] <= tolerance:
            print(f"seed {seed}: error, estimate and orders, or nan if flagged: {np.round(found[-1], 5)}", flush=True)
    rows = np.array(found)
    error, estimate, orders = rows[~np.isnan(rows[:, 0])].T
    print(f"{len(rows)} points, {len(error)} with status 1, in {time.process_time() - start:.0f} s")
    if len(error):
        print(
            f"within the tolerance: {np.mean(error <= tolerance):.0%}; twice it: {np.mean(error <= 2 * tolerance):.0%}"
        )
        print(f"largest error: {error.max() / tolerance:.2f} times the tolerance")
        print(f"within the estimate: {np.mean(error <= estimate + 1e-12):.0%}")
        print("orders chosen, as median, 9th decile and most:", *np.percentile(orders, [50, 90, 100]).round())


if __name__ == "__main__":
    main()
