"""Refined spectra against the points between their own."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from metasweep import AccuracyWarning, InputError, refine, solve

pytestmark = pytest.mark.filterwarnings("error")

PINNED = {"lmax": 3, "g_max": 0.03, "spot_check": False}


def steps(start, stop, step=5):
    return {"start": start, "stop": stop, "step": step}


def worst_miss(study, result, axis="wavelength"):
    """Of straight lines through the result, at two places within each interval."""
    values = result[axis].values
    between = (values[:-1, None] + np.diff(values)[:, None] * [0.25, 0.55]).ravel()
    truth = solve(study | {"sweep": study["sweep"] | {axis: between}})
    names = ["reflectance", "transmittance", "absorptance"]
    return abs(result[names].interp({axis: between}) - truth[names]).to_dataarray().max().item()


def test_a_narrow_peak_takes_a_twentieth_of_an_even_grid(spheres, batches):
    study = spheres({"wavelength": steps(450, 600)})
    result = refine(study, tolerance=1e-3)
    solved, reflectance = sum(batches), result.reflectance.sel(polarization="te")
    assert worst_miss(study, result) < 1e-3
    peak = reflectance.sel(wavelength=slice(503, 505))
    assert peak.max() > 0.999 and abs(peak.idxmax() - 503.67) < 0.015
    # An even grid with twenty times all the points that were solved, those of the search too, is not enough.
    step = 150 / (20 * solved)
    even = study | {"sweep": {"wavelength": np.arange(501.8, 502.4, step)}}
    assert worst_miss(even, solve(even)) > 1e-3


def test_a_resonance_that_the_grid_gives_no_sign_of(spheres):
    study = spheres({"wavelength": steps(550, 600, 10), "theta": 0.01}, 90, numerics=PINNED)
    result = refine(study)
    line = result.reflectance.sel(wavelength=slice(563, 566)).max("polarization")
    assert line.max() > 0.999 and worst_miss(study, result) < 1e-3
    assert np.ptp(line.wavelength.where(line > 0.5, drop=True).values) < 1e-4 and result.sizes["wavelength"] < 250


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(st.floats(50, 3000), st.floats(1.3, 4), st.floats(0, 70), st.sampled_from([1e-2, 1e-3, 1e-4]))
def test_fringes_of_films(slab, thickness, index, theta, tolerance):
    study = slab({"energy": [3, 1.5], "theta": theta}, thickness, {"index": index + 0.003j})
    assert worst_miss(study, refine(study, tolerance, cache=False), "energy") < tolerance


def test_it_is_the_result_of_the_study_on_its_own_axis(spheres):
    sweep = {"r": [55, 60], "wavelength": steps(520, 480, 10), "theta": 3}
    study = spheres(sweep, "r", numerics=PINNED, output={"quantities": ["orders", "amplitudes"]})
    result = refine(study, tolerance=0.02)
    assert (result.wavelength.diff("wavelength") > 0).all() and {480, 490, 520} < set(result.wavelength.values)
    assert result.wavelength.attrs["spacing"] == "uneven" and worst_miss(study, result) < 0.02
    xr.testing.assert_allclose(result, solve(json.loads(result.attrs["study"])), rtol=0, atol=1e-11)


def test_with_an_incoherent_substrate(spheres):
    study = spheres({"wavelength": steps(520, 600, 20), "theta": 0.5}, 90, numerics=PINNED)
    study["materials"]["glass"] = {"index": 1.02}
    study["layers"].insert(2, {"material": "glass", "thickness": 1e6, "coherent": False})
    result = refine(study, tolerance=5e-3)
    assert result.reflectance.sel(wavelength=slice(566, 568)).max() > 0.9 and worst_miss(study, result) < 5e-3


def test_a_jump_and_the_edge_of_the_impossible_are_placed(slab):
    study = slab({"wavelength": [400, 800]}, "700 - wavelength", {"index": lambda w: np.where(w < 555.5, 1.5, 2)})
    with pytest.warns(AccuracyWarning, match="invalid_geometry"):
        result = refine(study, cache=False)
    assert result.sizes["wavelength"] < 300 and abs(result.wavelength - 555.5).min() < 1e-6
    assert 700 - result.dropna("wavelength").wavelength.max() < 0.01


def test_it_says_when_it_gives_up(slab):
    with pytest.warns(AccuracyWarning, match="20 values do not meet the tolerance"):
        assert refine(slab({"wavelength": [400, 800]}, 3000), max_points=20).sizes["wavelength"] == 20


def test_the_spot_check_is_made_once(spheres):
    with pytest.warns(AccuracyWarning, match="pinned lmax") as caught:
        result = refine(spheres({"wavelength": [520, 560]}, 120, numerics={"lmax": 1, "g_max": 0.03}), 0.01)
    assert len(caught) == 1 and result.attrs["spot_check_difference"] > 1e-3


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"tolerance": "1e-3"}, {"tolerance": np.nan}, {"max_points": 1}])
def test_mistakes(slab, options):
    with pytest.raises(InputError, match=next(iter(options))):
        refine(slab({"wavelength": [400, 800]}), **options)
