"""The reference cases. Each .json names the program that gave its values."""

import json
from pathlib import Path

import numpy as np
import pytest

import metasweep
from structures import solve

CASES = Path(__file__).parent / "studies"
SHARED = Path(__file__).parents[3] / "shared" / "cases"


@pytest.mark.parametrize("path", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_reference_case(path):
    reference = json.loads(path.with_suffix(".json").read_text())
    if path.stem.startswith("b6"):
        path = SHARED / path.name
        if not path.exists():
            pytest.skip("the public T-matrix files are not beside the checkout")
    study = metasweep.Study.from_file(path)
    result = solve(study.replace(numerics=study.numerics.replace(spot_check=False)))
    for name in {"reflectance", "transmittance"} & reference.keys():
        polarized = "polarization" in reference
        values = (
            result[name].sel(polarization=reference["polarization"]) if polarized else result[name].mean("polarization")
        )
        error = np.abs(values.transpose(*reference["dims"]).values - reference[name])
        assert error.max() <= reference["tolerance"]
        if polarized or reference.get("unflagged"):
            assert (result.status == 1).all()
        else:
            assert (error <= np.maximum(3 * result.error_estimate.values, 1e-3)).all()
