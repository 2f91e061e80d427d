"""Exactly on and next to diffraction thresholds and critical angles."""

import numpy as np
import pytest

from structures import array_study, changed, film, solve, sphere

STEPS = np.array([0, 3e-16, -3e-16, 1e-14, -1e-14, 1e-11, -1e-11, 1e-8, -1e-8, 4.7e-4, -4.7e-4, 4.8e-4, -4.8e-4])
ARRAY = film("air", 300, sphere(120))
PAIR = film("air", 400, sphere(100, position=[0, 0, 70]), sphere(60, position=[200, 90, -110]))

# The study, and the wavelength of its threshold.
CASES = {
    "free-standing": (array_study(bottom="air"), 500),
    "dipoles": (array_study(bottom="air", numerics={"lmax": 1}), 500),
    "second shell": (array_study(bottom="air", numerics={"lmax": 8, "g_max": 0.04}), 500 / np.sqrt(2)),
    "oblique": (array_study(bottom="air", sweep={"theta": 30}), 750),
    "in the host": (array_study(), 500),
    "in the substrate": (array_study(), 750),
    "in a film": (array_study(ARRAY, film("glass", 200), bottom="air"), 750),
    "in a cavity": (array_study(top="glass"), 500),
    "at two heights": (array_study(PAIR, bottom="air"), 500),
    "between arrays": (array_study(ARRAY, film("air", 200), PAIR), 500),
    "in a crystal": (array_study({"repeat": 20, "shift": [250, 250], "layers": [ARRAY]}, bottom="air"), 500),
    "in one helicity": (array_study(top="glass", materials={"air": {"index": 1, "kappa": 0.25}}), 625),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("side", ["top", "bottom"])
def test_a_threshold_has_the_finite_limit(name, side):
    study, wavelength = CASES[name]
    result = solve(changed(study, sweep={"wavelength": wavelength * (1 + STEPS)}, illumination={"side": side}))
    assert (result.status == 1).all()
    assert np.abs(result.absorptance.values).max() < 1e-10
    # R has a branch point there, so it differs from its limit by about the root of the distance.
    difference = np.abs(result.reflectance.values - result.reflectance.values[0]).max(axis=1)
    assert (difference <= 300 * np.sqrt(np.abs(STEPS) + 3e-16)).all()


def test_a_grazing_order_that_g_max_drops_is_flagged_and_still_has_its_limit():
    result = solve(array_study(bottom="air", sweep={"wavelength": 500 * (1 + STEPS[[0, 3]])}, numerics={"g_max": 0.01}))
    assert result.status[0] == 2
    assert np.abs(result.absorptance.values).max() < 1e-7
    np.testing.assert_allclose(*result.reflectance.values, atol=1e-5)


def test_a_gap_at_its_critical_angle_has_the_closed_form():
    gap = 300
    study = array_study(film("air", gap), top="glass", materials={"glass": {"index": 2}})
    result = solve(changed(study, sweep={"theta": 30 * (1 + STEPS[:5])}))
    phase = 2 * np.pi / 620 * np.sqrt(3) * gap / 2
    np.testing.assert_allclose(result.transmittance.sel(polarization="te"), 1 / (1 + phase**2), atol=1e-12)
    np.testing.assert_allclose(result.transmittance.sel(polarization="tm"), 1 / (1 + (phase / 4) ** 2), atol=1e-12)


def test_the_zeroth_order_may_graze_in_the_array_and_beyond_it():
    study = array_study(top="glass", bottom="air", materials={"glass": {"index": 2}}, numerics={"g_max": 0.04})
    result = solve(changed(study, sweep={"theta": 30 * (1 + STEPS)}))
    assert np.abs(result.absorptance.values).max() < 1e-10
