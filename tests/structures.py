"""Small studies for the tests, given and random."""

import copy
import warnings

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import metasweep

AIR = {"index": 1}


def over_seeds(count):
    """Run a test with `count` random generators, always the same ones."""

    def decorate(test):
        # A smaller seed is no simpler case, so failures are not shrunk.
        options = {"phases": [Phase.generate], "suppress_health_check": list(HealthCheck)}
        quick = settings(max_examples=count, derandomize=True, deadline=None, **options)
        return quick(given(rng=st.integers(0, 2**32).map(np.random.default_rng))(test))

    return decorate


def solve(study):
    """`metasweep.solve`, for tests that look at `status` themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", metasweep.AccuracyWarning)
        return metasweep.solve(study)


def changed(study, **sections):
    """A copy with the given keys of each section replaced."""
    study = copy.deepcopy(study)
    for name, values in sections.items():
        study[name] = study.get(name, {}) | values if isinstance(values, dict) else values
    return study


def film(material, thickness=None, *particles):
    layer = {"material": material} if thickness is None else {"material": material, "thickness": thickness}
    return layer | ({"particles": list(particles)} if particles else {})


def sphere(radius, material="bead", **more):
    return {"shape": "sphere", "radius": radius, "material": material, **more}


def array_study(*layers, top="air", bottom="glass", **sections):
    """Layers on a square lattice; by default one of lossless spheres, in air above glass."""
    study = {
        "sweep": {"wavelength": 620},
        "materials": {"air": AIR, "glass": {"index": 1.5}, "bead": {"epsilon": 6}},
        "lattice": {"pitch": 500},
        "numerics": {"lmax": 3, "g_max": 0.03, "spot_check": False},
        "layers": [film(top), *(layers or [film("air", 300, sphere(120))]), film(bottom)],
    }
    return changed(study, **sections)


def random_material(rng, low, high, *, lossy, chiral, dual=False):
    epsilon = rng.uniform(low, high) + 1j * lossy * rng.uniform(0.05, 0.3)
    mu = rng.uniform(1, 1.3) + 0.05j * lossy
    if dual:
        epsilon = mu = np.sqrt(epsilon)
    return {"epsilon": epsilon, "mu": mu, "kappa": chiral * (rng.uniform(-0.1, 0.1) + 0.01j * lossy)}


def random_study(rng, *, lossy=True, chiral=True, dual=False, arrays=None, particles=None):
    """Films and one or two arrays of spheres, perhaps repeated, on an oblique lattice, lit from either side."""
    kind = {"chiral": chiral, "dual": dual}
    materials = {name: random_material(rng, 1, 2.2, lossy=False, **kind) for name in ("top", "bottom")}
    materials |= {name: random_material(rng, 1, 2.5, lossy=lossy, **kind) for name in ("host", "film")}
    materials |= {name: random_material(rng, 3, 9, lossy=lossy, **kind) for name in ("core", "shell")}

    def array():
        corners = [(0, 0), (220, 20), (40, 230)][: particles or rng.integers(1, 4)]
        places = [[*(corner + rng.uniform(-15, 15, 2)), rng.uniform(-40, 40)] for corner in corners]
        bodies = [{"radii": [rng.uniform(20, 50), rng.uniform(55, 80)], "position": place} for place in places]
        return film("host", 260, *({"shape": "sphere", "materials": ["core", "shell"], **body} for body in bodies))

    inner = [film("film", rng.uniform(10, 200)), array(), film("film", rng.uniform(10, 200))]
    if (arrays or rng.integers(1, 3)) > 1:
        shift = list(rng.uniform(-200, 200, 2))
        inner.append({"repeat": int(rng.integers(1, 6)), "shift": shift, "layers": [array(), film("film", 40)]})
    return {
        "sweep": {"wavelength": rng.uniform(480, 900), "theta": [0, rng.uniform(1, 50)], "phi": rng.uniform(0, 360)},
        "illumination": {"side": str(rng.choice(["top", "bottom"]))},
        "materials": materials,
        "lattice": {"vectors": [[rng.uniform(450, 520), 0], [rng.uniform(-30, 30), rng.uniform(450, 520)]]},
        "numerics": {"lmax": 2, "g_max": 0.037, "spot_check": False},
        "layers": [film("top"), *inner, film("bottom")],
    }


def all_layers(layers):
    for layer in layers:
        yield layer
        yield from all_layers(layer.get("layers", []))


def all_particles(study):
    return [particle for layer in all_layers(study["layers"]) for particle in layer.get("particles", [])]
