"""The accessor and the figures on a result along `point`."""

import numpy as np
import pytest
import xarray as xr

from metasweep import InputError
from metasweep._analysis.quantities import reduced

pytestmark = pytest.mark.usefixtures("quiet_figures")

SWEEP = {"wavelength": np.linspace(600, 900, 10), "pitch": 500, "r": 100}
WAVELENGTHS = [910.5, 640, 702, 555]


@pytest.fixture(scope="module")
def listed(array_study, solve):
    """Two spectra off the grid, in no order."""
    return solve(array_study(SWEEP), at={"wavelength": WAVELENGTHS * 2, "pitch": [410] * 4 + [530] * 4})


def test_a_selected_spectrum_has_the_means_of_an_axis(listed, array_study, solve):
    expected = solve(array_study(SWEEP | {"wavelength": WAVELENGTHS, "pitch": 530}))
    for options in ({"weights": "am1.5g"}, {"mean": ["wavelength"]}):
        found = reduced(listed, ["reflectance"], {"pitch": "529"}, **options)
        np.testing.assert_allclose(found.reflectance, reduced(expected, ["reflectance"], **options).reflectance)
    xr.testing.assert_allclose(
        listed.isel(point=slice(4, 8)).metasweep.photocurrent().variable, expected.metasweep.photocurrent().variable
    )


def test_different_structures_are_not_taken_for_one_spectrum(listed):
    with pytest.raises(InputError, match="differ in pitch"):
        listed.metasweep.weighted_mean()
    np.testing.assert_allclose(reduced(listed, ["cd"], mean=["point"]).cd, listed.cd.mean())


def test_listed_azimuths_are_averaged(array_study, solve):
    result = solve(array_study(SWEEP | {"theta": 20}), at={"phi": [0, 30, 360]}).reflectance
    np.testing.assert_allclose(result.metasweep.azimuthal_mean(), result.isel(point=[0, 1]).mean("point"))


def test_best_point_and_thresholds(listed):
    best = listed.metasweep.best()
    index = listed.reflectance.mean("polarization").argmin("point")
    assert (best.wavelength, best.pitch) == (listed.wavelength[index], listed.pitch[index])
    np.testing.assert_allclose(listed.metasweep.thresholds().max("order"), listed.pitch)
    assert best.metasweep.thresholds().max().item() == pytest.approx(best.pitch.item())


def test_one_varying_name_is_an_axis(listed):
    figure = listed.metasweep.plot(sel={"pitch": 530}, mean="polarization")
    curve, *thresholds = (
        line for line in figure.axes[0].lines if line.get_marker() != "x" and line.get_linestyle() != "None"
    )
    assert curve.get_xdata().tolist() == sorted(WAVELENGTHS) and "pitch = 530 nm" in figure.get_suptitle()
    np.testing.assert_allclose(sorted(line.get_xdata()[0] for line in thresholds), [795 / np.sqrt(2), 795])


def test_points_that_differ_in_more_are_not_joined(listed):
    figure = listed.metasweep.plot()
    assert {line.get_linestyle() for line in figure.axes[0].lines} == {"None"}
    assert "pitch varying" in figure.get_suptitle()
    (cloud,) = listed.metasweep.plot("cd", y="pitch").axes[0].collections
    assert sorted(cloud.get_offsets().tolist()) == sorted(np.column_stack([listed.wavelength, listed.pitch]).tolist())
    assert listed.metasweep.plot(x="pitch").axes[0].get_xlabel() == "Pitch (nm)"


def test_listed_structures_beside_a_spectral_axis_are_labelled(array_study, solve, legend):
    result = solve(array_study(SWEEP), at={"pitch": [410, 420], "r": [90, 95]})
    assert legend(result.metasweep.plot())[:2] == ["pitch = 410 nm, r = 90 nm", "pitch = 420 nm, r = 95 nm"]
    assert result.metasweep.plot(weights="am1.5d", x="r").axes[0].lines[0].get_xdata().tolist() == [90, 95]
    assert result.metasweep.plot(mean="point").axes[0].get_xlabel() == "Wavelength (nm)"
