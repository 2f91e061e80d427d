"""Poles against closed forms, and against the spectra that show them."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import newton

from metasweep import AccuracyWarning, InputError, resonances, solve

pytestmark = pytest.mark.filterwarnings("error")

PINNED = {"lmax": 3, "g_max": 0.05, "spot_check": False}


def steps(start, stop, step=5):
    return {"start": start, "stop": stop, "step": step}


def slab_poles(index, thickness, low, high):
    """n k d = m π - i ln((n + 1) / (n - 1)), as wavelengths and Q by ascending wavelength."""
    k = (np.arange(999, 0, -1) * np.pi - 1j * np.log((index + 1) / (index - 1))) / (index * thickness)
    k = k[(2 * np.pi / k.real >= low) & (2 * np.pi / k.real <= high)]
    return 2 * np.pi / k.real, -k.real / (2 * k.imag)


@settings(derandomize=True, database=None, deadline=None, max_examples=12)
@given(index=st.floats(1.3, 4), loss=st.sampled_from([0, 0.01]), thickness=st.floats(200, 3000))
def test_poles_of_a_slab(slab, index, loss, thickness):
    index += 1j * loss
    found = resonances(slab({"wavelength": [401, 899]}, thickness, {"index": index}), cache=False)
    wavelengths, quality = slab_poles(index, thickness, 401, 899)
    assert_allclose(found.wavelength * quality / wavelengths, quality, rtol=0, atol=1e-4)  # In line widths.
    assert_allclose(found.quality_factor, quality, rtol=1e-4)
    assert (abs(found.wavelength - wavelengths) <= 3 * found.wavelength_error + 1e-9).all()


def test_a_thick_slab_has_all_its_poles(slab):
    found = resonances(slab({"wavelength": [501, 699]}, 50_000))
    assert_allclose(found.wavelength, slab_poles(1.5, 50_000, 501, 699)[0], rtol=1e-6)


@pytest.mark.parametrize(("axis", "product"), [("energy", 1.239841984), ("frequency", 299.792458)])
def test_other_spectral_axes_and_units(slab, axis, product):
    found = resonances(slab({axis: [product / 0.8, product / 0.4]}, 0.5, length_unit="um"))
    assert_allclose(found.wavelength, [0.5, 0.75], rtol=1e-6)
    assert_allclose(found[axis], product / found.wavelength, rtol=1e-9)


def test_te_and_tm_split_at_a_fixed_wave_vector(slab):
    """The light line, at 698 nm, is a branch point, beyond which the points are impossible."""
    with pytest.warns(AccuracyWarning, match="outside_light_cone"):
        found = resonances(slab({"wavelength": [450, 900]}, film={"index": 3}, illumination={"k_parallel": [0.009, 0]}))

    def round_trip(k, weight):
        inside, outside = np.sqrt(9 * k**2 - 0.009**2), weight * np.sqrt(k**2 - 0.009**2)
        return ((inside - outside) / (inside + outside)) ** 2 * np.exp(1000j * inside) - 1

    assert found.te_share.round(4).values.tolist() == [0, 1, 0, 1, 0]
    for k, share in zip(2 * np.pi / found.wavelength * (1 - 0.5j / found.quality_factor), found.te_share, strict=True):
        assert_allclose(k, newton(round_trip, k.item(), args=(1 if share > 0.5 else 9,), tol=1e-15), rtol=1e-5)


def test_a_tabulated_slab(slab, tmp_path):
    """The table's kinks leave the poles of n = 2.2 + 500 k², to within the errors that are stated."""
    table = np.arange(390, 911, 10)
    rows = (f"{wavelength},{2.2 + 500 * (2 * np.pi / wavelength) ** 2},0\n" for wavelength in table)
    (tmp_path / "n.csv").write_text("nm,n,k\n" + "".join(rows))
    found = resonances(slab({"wavelength": [420, 900]}, 700, {"file": tmp_path / "n.csv"}))

    def phase(k, order):
        n = 2.2 + 500 * k**2
        return n * k * 700 - order * np.pi + 1j * np.log((n + 1) / (n - 1))

    k = np.array([newton(phase, 0.01 + 0j, args=(order,)) for order in (7, 6, 5, 4)])
    assert (abs(found.wavelength - 2 * np.pi / k.real) < np.minimum(3 * found.wavelength_error, 0.5)).all()
    assert_allclose(found.quality_factor, -k.real / (2 * k.imag), rtol=0.02)


def test_a_peak_between_the_points_of_the_grid_beside_a_threshold(spheres):
    study = spheres({"wavelength": steps(450, 600)})
    found = resonances(study)
    assert solve(study).reflectance.max() < 0.1
    # The electric and the magnetic dipoles each have a lattice resonance, and te and tm share them.
    assert_allclose(found.wavelength, [502.09, 503.7], atol=0.005)
    assert (found.wavelength_error < 1e-3).all() and (found.quality_factor_error < 1).all()
    # Near a pole, r = a + b / (k - pole), so three points lead back to it, but for the slope of a.
    k = 2 * np.pi / found.wavelength[0].item() * (1 - 0.5j / found.quality_factor[0].item())
    at = k.real + k.imag * np.array([-0.1, 0, 0.1])
    r = solve(study | {"output": {"quantities": ["amplitudes"]}}, at={"wavelength": 2 * np.pi / at})
    slopes = np.diff(r.reflection_amplitude.values[:, 0, 0]) / np.diff(at)
    assert abs((slopes[0] * at[0] - slopes[1] * at[2]) / (slopes[0] - slopes[1]) - k) < 0.05 * abs(k.imag)


def test_a_protected_mode_has_q_as_the_inverse_square_of_the_angle(spheres):
    angles = [-0.1, 0, 0.003, 0.01, 0.03, 0.1, 0.3]
    found = resonances(spheres({"wavelength": steps(550, 600), "theta": angles}, 90, numerics=PINNED))
    mode = found.isel(resonance=found.quality_factor.max("theta").argmax("resonance"))
    assert mode.quality_factor.isnull().values.tolist() == [angle == 0 for angle in angles]
    scaled = (mode.quality_factor * mode.theta**2).dropna("theta")
    assert_allclose(scaled, scaled[0].item(), rtol=2e-3)
    assert mode.quality_factor.max() > 5e8 and np.ptp(mode.wavelength.dropna("theta").values) < 0.05


def test_the_error_covers_a_pinned_truncation(spheres):
    sweep = {"wavelength": [560, 570], "theta": 1}
    coarse = resonances(spheres(sweep, 90, numerics={"lmax": 2, "g_max": 0.03}))
    fine = resonances(spheres(sweep, 90, numerics={"tolerance": 1e-7}))
    error = abs(coarse.wavelength - fine.wavelength).item()
    assert 1e-3 < error < coarse.wavelength_error.item() < 5 * error and fine.wavelength_error < 1e-5


def test_modes_are_followed_as_they_enter_and_leave(slab):
    """From one thickness to the next, each pole moves to about where its neighbour was."""
    thicknesses = [1000, 1150, 1300, 1450, 1600]
    found = resonances(slab({"n": [2, 2.02], "d": thicknesses, "wavelength": [501, 799]}, "d", {"index": "n"}))
    order = 2 * found.n * found.d / found.wavelength
    assert found.wavelength.dims == ("n", "d", "resonance")
    assert_allclose(order.max(["n", "d"]), order.min(["n", "d"]), rtol=1e-5)
    assert sorted(order.mean(["n", "d"]).round().values) == list(range(6, 13))


def test_modes_are_followed_through_a_crossing(slab):
    """The film's first pole, at 4 d, passes over the line of a dye."""
    study = slab({"wavelength": [560, 640], "d": steps(140, 160, 4)}, "d", {"index": 2})
    study["materials"]["dye"] = {"epsilon": 1, "lorentz": [{"strength": 1e-5, "resonance": 2.0664, "damping": 0.002}]}
    study["layers"].insert(1, {"material": "dye", "thickness": 1})
    found = resonances(study)
    broad = found.isel(resonance=found.quality_factor.max("d").argmin("resonance"))
    narrow = found.isel(resonance=found.quality_factor.max("d").argmax("resonance"))
    assert_allclose(broad.wavelength[1:-1], 4 * broad.d[1:-1], rtol=2e-3)
    assert_allclose(narrow.wavelength, 600, rtol=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        {"thickness": 20_000, "film": {"index": 1}, "below": {"index": 1.5}},
        {"thickness": 3000, "film": {"index": 1}, "below": {"database": "main/Si/Green-2008"}},
        {"thickness": 20, "film": {"index": 2}, "below": {"index": 1.5}},
        {"radius": 50, "bead": {"index": 1.3}, "below": {"index": 1.5}, "numerics": PINNED},
        {"radius": 80, "bead": {"index": 1.5}, "below": {"index": "1.5+0.002j"}, "numerics": PINNED},
        {"radius": 30, "bead": {"index": 1.2}, "below": {"database": "main/Si/Green-2008"}, "numerics": PINNED},
    ],
    ids=["delay", "kinks", "thin film", "thresholds", "branch points off the axis", "all of these"],
)
def test_a_smooth_spectrum_has_no_pole(slab, spheres, case):
    found = resonances((spheres if "radius" in case else slab)({"wavelength": [400, 900], "theta": 10}, **case))
    assert found.sizes == {"resonance": 0}


def test_an_impossible_spectrum_is_nan(spheres):
    with pytest.warns(AccuracyWarning, match="overlap"):
        found = resonances(spheres({"wavelength": [501, 510], "r": [60, 260]}, "r", numerics=PINNED))
    assert found.wavelength.notnull().values.tolist() == [[True, True], [False, False]]


def test_on_dask(spheres, client):
    study = spheres({"wavelength": [501, 510]})
    xr.testing.assert_identical(resonances(study, client=client), resonances(study, cache=False))


def test_an_axis_may_be_called_point(slab):
    found = resonances(slab({"wavelength": [600, 800], "point": [500]}, "point"))
    assert_allclose(found.wavelength.sel(point=500), [750], rtol=1e-5)


def test_refusals(slab):
    sweep = {"wavelength": [400, 800]}
    thick = slab(sweep, 1e6)
    thick["layers"][1]["coherent"] = False
    for study, message in [
        (slab({"wavelength": 500}), "sweep.wavelength: resonances works within the range"),
        (slab(sweep | {"resonance": [1, 2]}, "resonance"), "sweep.resonance: .* rename"),
        (slab(sweep | {"quality_factor": 1}), "sweep.quality_factor: .* rename"),
        (thick, r"layers\[1\].coherent: .* phase"),
        (slab(sweep, illumination={"numerical_aperture": 0.1}), "numerical_aperture: .* phase"),
    ]:
        with pytest.raises(InputError, match=message):
            resonances(study)
