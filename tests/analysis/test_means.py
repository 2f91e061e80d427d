"""Means, the photocurrent and optima, on made-up results whose answers are known."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import trapezoid

from metasweep import InputError
from metasweep._analysis import accessor  # noqa: F401
from metasweep._analysis.quantities import reduced
from metasweep._analysis.spectra import solar_spectrum

POLARIZATIONS = ["plus", "minus", "te", "tm"]


def ramp(name: str, values: np.ndarray, nanometres: np.ndarray, unit: str = "nm") -> xr.Dataset:
    """A result that is linear in wavelength, so that any grid holds it exactly."""
    return xr.Dataset({"transmittance": (name, nanometres / 2000)}, {name: values}, {"length_unit": unit})


def made_up() -> xr.Dataset:
    random = np.random.default_rng(1)
    dims = ("wavelength", "size", "phi")
    return xr.Dataset(
        {
            "reflectance": ((*dims, "polarization"), random.random((5, 3, 4, 4))),
            "status": (dims, np.ones((5, 3, 4), np.uint8)),
            "reason": (dims, np.zeros((5, 3, 4), np.uint16)),
        },
        {
            "wavelength": np.linspace(400, 800, 5),
            "size": [1, 2, 3],
            "phi": [0, 120, 240, 360],
            "polarization": POLARIZATIONS,
        },
    )


NANOMETRES = np.array([1100.0, 300, 760, 935, 410])


@pytest.mark.parametrize(
    "result",
    [
        ramp("wavelength", NANOMETRES, NANOMETRES),
        ramp("wavelength", NANOMETRES / 1e3, NANOMETRES, "um"),
        ramp("frequency", 299_792.458 / NANOMETRES, NANOMETRES, "m"),
        ramp("energy", 1239.841984 / NANOMETRES, NANOMETRES),
    ],
)
def test_solar_mean_is_the_integral_on_any_axis(result):
    wavelength, power = solar_spectrum("am1.5d")
    fine = np.linspace(300, 1100, 80_001)
    weight = np.interp(fine, wavelength, power)
    expected = trapezoid(weight * fine / 2000, fine) / trapezoid(weight, fine)
    assert result.metasweep.weighted_mean().transmittance.item() == pytest.approx(expected, rel=1e-7)


def test_solar_spectra_have_their_standard_power():
    assert trapezoid(*solar_spectrum("am1.5g")[::-1]) == pytest.approx(1000.4, abs=0.1)
    assert trapezoid(*solar_spectrum("AM1.5D")[::-1]) == pytest.approx(900.1, abs=0.1)


def test_photocurrent_of_a_perfect_silicon_absorber():
    perfect = xr.Dataset({"transmittance": ("wavelength", [1.0, 1.0])}, {"wavelength": [280, 1107]})
    current = perfect.metasweep.photocurrent()
    assert current.item() == pytest.approx(43.8, abs=0.1)
    assert current.units == "mA/cm²"


@pytest.mark.parametrize(
    "spectrum",
    [
        lambda wavelength: wavelength,
        ([2.0, 0.0], [2.0, 0.0]),
        xr.DataArray([0.0, 2.0], {"wavelength": ("wavelength", [0, 2000], {"units": "nm"})}, "wavelength"),
    ],
)
def test_own_weights_are_over_the_studys_unit(spectrum):
    result = ramp("wavelength", np.array([0.5, 1.0]), np.array([500, 1000]), "um")
    assert result.metasweep.weighted_mean(spectrum).transmittance.item() == pytest.approx(7 / 18)


@pytest.mark.parametrize(
    ("spectrum", "words"),
    [
        ("am0", "am1.5d"),
        (([1, 2], [1, 1]), "no weight"),
        (([1, 900], [1, -1]), "negative"),
        ([1, 2, 3], "a pair"),
        (3, "a pair"),
    ],
)
def test_bad_weights_are_named(spectrum, words):
    with pytest.raises(InputError, match=words):
        made_up().metasweep.weighted_mean(spectrum)


def test_a_failed_point_spoils_its_mean_and_no_other():
    result = made_up()
    result.reflectance[2, 0, 1], result.status[2, 0, 1], result.reason[2, 0, 1] = np.nan, 3, 1
    result.status[1, :2, 0], result.reason[1, :2, 0] = 2, 16
    result.reflectance[0, 2, 0], result.status[0, 2, 0] = np.nan, 0
    mean = result.metasweep.unpolarized().metasweep.azimuthal_mean().metasweep.weighted_mean()
    assert mean.reflectance.isnull().values.tolist() == [True, False, True]
    assert mean.status.values.tolist() == [3, 2, 0]
    assert mean.reason.values.tolist() == [17, 16, 0]


def test_a_full_turn_counts_its_end_once():
    values = made_up().reflectance
    expected = (values.sel(phi=[0, 360]).mean("phi") + values.sel(phi=[120, 240]).sum("phi")) / 3
    xr.testing.assert_allclose(values.metasweep.azimuthal_mean(), expected)


def test_unpolarized_light_needs_an_orthogonal_pair():
    values = made_up().reflectance
    three = values.sel(polarization=["plus", "te", "tm"]).metasweep.unpolarized()
    xr.testing.assert_allclose(three, values.sel(polarization=["te", "tm"]).mean("polarization"))
    with pytest.raises(InputError, match="te and tm"):
        values.sel(polarization="te").metasweep.unpolarized()


def test_means_read_nothing_until_asked():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = made_up().chunk(wavelength=2).metasweep.unpolarized().metasweep.azimuthal_mean()
        current = lazy.reflectance.metasweep.photocurrent()
        assert lazy.metasweep.weighted_mean().status.chunks
    eager = made_up().reflectance.metasweep.unpolarized().metasweep.azimuthal_mean().metasweep.photocurrent()
    xr.testing.assert_allclose(current.compute(), eager)


def test_best_point_passes_over_missing_values():
    result = made_up()
    result.reflectance[3, 1, 2] = -1
    result.reflectance[:, 0] = np.nan
    best = result.chunk(size=1).metasweep.best()
    assert (best.wavelength, best["size"], best.phi) == (700, 2, 240)
    per_size = result.metasweep.best(over=["wavelength", "phi"], maximize=True)
    xr.testing.assert_allclose(
        per_size.reflectance.mean("polarization").reset_coords(drop=True)[1:],
        result.reflectance[:, 1:].mean("polarization").max(["wavelength", "phi"]),
    )
    assert np.isnan(per_size.wavelength[0])
    with pytest.raises(InputError, match="every point"):
        result.isel(size=0).metasweep.best()


def test_best_point_of_a_store_is_numbers():
    best = made_up().chunk(size=1).metasweep.best()
    assert "dask" not in repr(best)
    assert best.reflectance.mean().item() == pytest.approx(made_up().reflectance.mean("polarization").min().item())


def test_a_mean_keeps_every_method_that_was_used():
    result = made_up().assign(method_used=lambda result: result.status.copy())
    result.method_used[:, 1, 0], result.method_used[:, 2] = 2, 2
    assert result.metasweep.azimuthal_mean().method_used[0].values.tolist() == [1, 3, 2]


def test_points_that_crowd_on_a_peak_do_not_weigh_more():
    wavelength = np.union1d(np.linspace(400, 800, 9), 600 + np.sinh(np.linspace(-5.9, 5.9, 400)))
    peak = 1 / (1 + (wavelength - 600) ** 2)
    result = xr.Dataset({"transmittance": ("wavelength", peak)}, {"wavelength": wavelength})
    exact = 2 * np.arctan(200) / 400
    assert result.metasweep.weighted_mean(lambda _: 1).transmittance.item() == pytest.approx(exact, rel=1e-3)
    current = result.metasweep.photocurrent(([400, 800], [1, 1])).item()
    assert current == pytest.approx(400 * exact * 600 / 1239.842 / 10, rel=1e-3)
    assert reduced(result, [], mean=["wavelength"]).transmittance.item() == pytest.approx(peak.mean())
    result.wavelength.attrs["spacing"] = "uneven"
    assert reduced(result, [], mean=["wavelength"]).transmittance.item() == pytest.approx(exact, rel=1e-3)
