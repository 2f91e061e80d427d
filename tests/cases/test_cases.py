"""The reference cases. Each .json names the program that gave its values."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from structures import all_particles, solve

CASES = Path(__file__).parent / "studies"
SHARED = Path(__file__).parents[3] / "shared" / "cases"


@pytest.mark.parametrize("path", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_reference_case(path):
    reference = json.loads(path.with_suffix(".json").read_text())
    if any("file" in particle for particle in all_particles(tomllib.loads(path.read_text()))):
        path = SHARED / path.name
        if not path.exists():
            pytest.skip("the public T-matrix files are not beside the checkout")
    result = solve(path)
    for name in {"reflectance", "transmittance"} & reference.keys():
        pinned = "polarization" in reference
        values = (
            result[name].sel(polarization=reference["polarization"]) if pinned else result[name].mean("polarization")
        )
        error = np.abs(values.transpose(*reference["dims"]).values - reference[name])
        assert error.max() <= reference["tolerance"]
        if pinned:
            assert (result.status == 1).all()
        else:
            assert (error <= np.maximum(3 * result.error_estimate.values, 1e-3)).all()
