"""Small studies with patterned layers, given and random."""

import numpy as np

from structures import array_study, changed, film, random_material

ELL = [[-200, -180], [220, -180], [220, -20], [-30, -20], [-30, 200], [-200, 200]]


def box(size_x, size_y, height=200, material="bead", **more):
    return {"shape": "box", "size_x": size_x, "size_y": size_y, "height": height, "material": material, **more}


def disk(radius, height=200, material="bead", **more):
    return {"shape": "cylinder", "radius": radius, "height": height, "material": material, **more}


def ellipse(radius_x, radius_y, height=200, material="bead", **more):
    sizes = {"radius_x": radius_x, "radius_y": radius_y, "height": height}
    return {"shape": "elliptic_cylinder", **sizes, "material": material, **more}


def prism(vertices, height=200, material="bead", **more):
    return {"shape": "prism", "vertices": np.asarray(vertices).tolist(), "height": height, "material": material, **more}


def patterned(*particles, host="air", thickness=200):
    return film(host, thickness, *particles) | {"method": "fourier"}


def pattern_study(*layers, **sections):
    """As `array_study`, with about 45 orders and no check of them. A lattice or numerics replace the usual ones."""
    whole = {name: sections.pop(name) for name in ("lattice", "numerics") if name in sections}
    return changed(array_study(*layers, **sections), numerics={"g_max": 0.048, "spot_check": False}) | whole


def random_pattern(rng, *, lossy=True, chiral=True, dual=False):
    """Three bodies of different shapes, media and heights over a film, on an oblique lattice, lit from either side."""
    kind = {"chiral": chiral, "dual": dual}
    materials = {name: random_material(rng, 1, 2.2, lossy=False, **kind) for name in ("top", "bottom")}
    materials |= {name: random_material(rng, 1, 7, lossy=lossy, **kind) for name in ("host", "film", "first", "second")}

    def placed(x, y, z=0):
        return {"position": [*rng.uniform(-10, 10, 2) + np.array([x, y]), z], "rotation": [rng.uniform(0, 360), 0, 0]}

    bodies = [
        box(*rng.uniform(80, 160, 2), 200, "first", **placed(0, 0)),
        ellipse(*rng.uniform(40, 95, 2), 120, "second", **placed(240, 10, -40)),
        prism(np.array(ELL) * rng.uniform(0.2, 0.3), 200, "second", **placed(60, 240)),
    ]
    return {
        "sweep": {"wavelength": rng.uniform(480, 900), "theta": [0, rng.uniform(1, 50)], "phi": rng.uniform(0, 360)},
        "illumination": {"side": str(rng.choice(["top", "bottom"]))},
        "materials": materials,
        "lattice": {"vectors": [[rng.uniform(480, 520), 0], [rng.uniform(-20, 20), rng.uniform(480, 520)]]},
        "numerics": {"g_max": 0.037, "spot_check": False},
        "layers": [film("top"), film("host", 200, *bodies), film("film", rng.uniform(10, 200)), film("bottom")],
    }


def assert_alike(first, second, tolerance=1e-9, names=("reflectance", "transmittance")):
    for name in names:
        assert np.isfinite(first[name]).any()
        np.testing.assert_allclose(first[name], second[name], rtol=0, atol=tolerance, err_msg=name)
