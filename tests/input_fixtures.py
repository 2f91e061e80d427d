from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest


@pytest.fixture(scope="session")
def make_study() -> Callable[..., dict[str, Any]]:
    """Spheres on glass. `particle` replaces the sphere, `film` keys of its layer, and other keys their tables."""

    def make(particle: Any = None, film: dict[str, Any] | None = None, **tables: Any) -> dict[str, Any]:
        particle = particle or {"shape": "sphere", "radius": 100, "material": "bead"}
        materials = {"air": {"index": 1}, "glass": {"index": 1.5}, "bead": {"epsilon": 4}} | tables.pop("materials", {})
        array = {"material": "air", "thickness": 300, "particles": [particle]} | (film or {})
        return {
            "sweep": {"wavelength": [500, 600]},
            "materials": materials,
            "lattice": {"pitch": 400},
            "layers": [{"material": "air"}, array, {"material": "glass"}],
        } | tables

    return make


@pytest.fixture(scope="session")
def shared() -> Path:
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "tmatrix-files").is_dir():
        pytest.skip("the public T-matrix and material files are not beside the repository")
    return folder
