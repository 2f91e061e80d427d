import warnings

import matplotlib.pyplot as plt
import pytest

import metasweep
from metasweep._explore import solving


@pytest.fixture
def quiet_figures():
    plt.switch_backend("agg")
    with warnings.catch_warnings(action="error"):
        yield
    plt.close("all")


@pytest.fixture
def legend():
    """The texts in a figure's legend, once it is drawn."""

    def texts(figure) -> list[str]:
        figure.canvas.draw()
        return [text.get_text() for each in figure.legends for text in each.get_texts()]

    return texts


@pytest.fixture(scope="session")
def array_study():
    """Makes a cheap study of spheres on glass, with a square pitch of 500."""

    def make(sweep: dict, **keys) -> dict:
        sphere = {"shape": "sphere", "radius": "r" if "r" in sweep else 100, "material": "bead"}
        return {
            "sweep": sweep,
            "materials": {"air": {"index": 1}, "bead": {"index": "2+0.01j"}, "glass": {"index": 1.5}},
            "lattice": {"pitch": "pitch" if "pitch" in sweep else 500},
            "layers": [
                {"material": "air"},
                {"material": "air", "thickness": 260, "particles": [sphere]},
                {"material": "glass"},
            ],
            "numerics": {"lmax": 1, "g_max": 0.035},
        } | keys

    return make


@pytest.fixture(scope="session")
def solve():
    """`metasweep.solve`, for studies that are truncated too early on purpose."""

    def quietly(study, **options):
        with warnings.catch_warnings(action="ignore"):
            return solving.solve(study, **options)

    return quietly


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
