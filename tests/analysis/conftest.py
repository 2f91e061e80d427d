import warnings

import pytest

import metasweep


@pytest.fixture(scope="session")
def spheres():
    """A small result with every kind of axis and output, and spheres that overlap at the least pitch."""
    study = {
        "sweep": {
            "wavelength": {"start": 402, "stop": 802, "num": 11},
            "pitch": {"start": 150, "stop": 600, "num": 10},
            "theta": [0, 30],
            "cell": {"square": {"angle": 90}, "=1+1": {"angle": 60}},
        },
        "materials": {"air": {"index": 1}, "bead": {"index": "2+0.01j"}, "glass": {"index": 1.5}},
        "lattice": {"pitch": "pitch", "angle": "cell.angle"},
        "layers": [
            {"material": "air"},
            {"material": "air", "thickness": 240, "particles": [{"shape": "sphere", "radius": 90, "material": "bead"}]},
            {"material": "glass"},
        ],
        "numerics": {"lmax": 2, "g_max": 0.03},
        "output": {"quantities": ["orders", "amplitudes", "layer_absorptance"]},
    }
    with warnings.catch_warnings(action="ignore", category=metasweep.AccuracyWarning):
        return metasweep.solve(study)
