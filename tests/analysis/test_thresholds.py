"""Threshold wavelengths, against closed forms and against the orders that the solver finds to propagate."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.contour import ContourSet

import metasweep


def test_first_thresholds_of_square_and_hexagonal_lattices(spheres):
    first = spheres.sel(pitch=500).metasweep.thresholds().max("order")
    np.testing.assert_allclose(first.sel(theta=0), [500, 250 * np.sqrt(3)])
    assert first.sel(theta=30, cell="square").item() == pytest.approx(750)
    normal = spheres.sel(pitch=[600, 300], theta=0, cell="square")
    np.testing.assert_allclose(normal.metasweep.thresholds("transmission").max("order"), [900, 450])
    np.testing.assert_allclose(normal.metasweep.thresholds(index=2).max("order"), [1200, 600])


@pytest.mark.parametrize(("side", "angles"), [("reflection", "reflected"), ("transmission", "transmitted")])
def test_orders_propagate_below_their_thresholds(spheres, side, angles):
    result = spheres.sel(pitch=[450, 550])
    thresholds = result.metasweep.thresholds(side, orders=1).set_xindex(["h", "k"])
    directions = result[f"order_theta_{angles}"].drop_vars("order", errors="ignore").set_xindex(["h", "k"])
    for h, k in [(1, 0), (-1, 0), (0, 1), (-1, -1)]:
        below = result.wavelength < thresholds.sel(h=h, k=k, drop=True)
        assert (below == directions.sel(h=h, k=k, drop=True).notnull()).all()


def stored(substrate: dict) -> xr.Dataset:
    wavelengths = list(range(400, 1001, 5))
    study = {
        "length_unit": "nm",
        "sweep": {"wavelength": wavelengths},
        "materials": {"air": {"index": 1}, "substrate": substrate},
        "lattice": {"pitch": 400},
        "layers": [{"material": "air"}, {"material": "substrate"}],
    }
    return xr.Dataset(coords={"wavelength": wavelengths}, attrs={"study": json.dumps(study)})


def test_a_dispersive_medium_has_its_index_at_the_threshold():
    thresholds = stored({"index": "2.1 - wavelength / 1000"}).metasweep.thresholds("transmission")
    assert thresholds.max().item() == pytest.approx(400 * 2.1 / 1.4)
    assert thresholds.where(abs(thresholds.h) == 2).isnull().all()


def test_a_lost_material_asks_for_its_index():
    result = stored({"file": "gone.csv"})
    assert result.metasweep.thresholds().max().item() == pytest.approx(400)
    with pytest.raises(metasweep.InputError, match="index="):
        result.metasweep.thresholds("transmission")


def contours(figure) -> list[np.ndarray]:
    sets = [each for each in figure.axes[0].collections if isinstance(each, ContourSet) and not each.filled]
    return [each.get_paths()[0].vertices for each in sets]


@pytest.mark.usefixtures("quiet_figures")
def test_thresholds_that_cross_are_drawn_crossing(array_study, solve):
    """No row lies at θ = 0, where λ = pitch (1 ± sin θ) cross. Lines are interpolated in cells 20 nm wide."""
    study = array_study({"wavelength": np.linspace(420, 580, 9), "theta": np.linspace(-9, 9, 10)})
    study["layers"][-1] = {"material": "air"}
    lines = [corners.T for corners in contours(solve(study).metasweep.plot())]
    for sign in (1, -1):
        (whole,) = (y for x, y in lines if np.allclose(x, 500 * (1 + sign * np.sin(np.radians(y))), atol=0.2))
        assert (whole.min(), whole.max()) == (-9, 9)


@pytest.fixture(scope="module")
def dispersion(array_study, solve):
    sweep = {"energy": np.linspace(0.5, 2.2, 12), "q": np.linspace(-1, 1, 14)}
    return solve(array_study(sweep, illumination={"k_parallel": ["q / 100", 0]}, output={"quantities": ["orders"]}))


def test_orders_propagate_below_their_thresholds_at_a_given_k(dispersion):
    thresholds = dispersion.metasweep.thresholds("transmission", orders=1).set_xindex(["h", "k"])
    power = dispersion.order_transmittance.sum("polarization").drop_vars("order").set_xindex(["h", "k"])
    for h, k in [(1, 0), (-1, 0), (0, 1)]:
        below = 1239.842 / dispersion.energy < thresholds.sel(h=h, k=k, drop=True)
        assert ((below & (dispersion.status != 3)) == (power.sel(h=h, k=k, drop=True) > 1e-12)).all()


@pytest.mark.usefixtures("quiet_figures")
def test_a_dispersion_map_has_its_light_cone_and_is_blank_beyond(dispersion, legend):
    figure = dispersion.metasweep.plot()
    assert figure.axes[0].get_ylabel() == "Energy (eV)"
    assert "light cone" in legend(figure) and not {"no value", "failed"} & set(legend(figure))
    outside = (abs(dispersion.q) / 100 > dispersion.energy / 197.327).transpose("energy", "q")
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_alpha() == 0, outside)
    (q, energy), *others = (corners.T for corners in contours(figure))
    np.testing.assert_allclose(energy, 197.327 * abs(q) / 100, rtol=1e-5)
    for index, h in [(1, 1), (1, -1), (1.5, 1), (1.5, -1)]:
        assert any(np.allclose(y * index, 197.327 * abs(x / 100 + h * 2 * np.pi / 500), rtol=1e-5) for x, y in others)
    assert "failed" not in legend(dispersion.metasweep.plot(sel={"q": 0.5}))


@pytest.mark.usefixtures("quiet_figures")
def test_a_cone_of_light_has_no_thresholds(legend):
    result = stored({"index": 1.5})
    result["reflectance"] = 0 * result.wavelength
    assert "threshold in transmission" in legend(result.metasweep.plot())
    result.attrs["study"] = json.dumps(json.loads(result.study) | {"illumination": {"numerical_aperture": 0.3}})
    assert legend(result.metasweep.plot()) == []
    with pytest.raises(metasweep.InputError, match="numerical_aperture"):
        result.metasweep.thresholds()


def test_thresholds_follow_steps_and_joined_ranges(array_study, solve):
    pitch = [{"start": 400, "stop": 440, "step": 20}, 500]
    result = solve(array_study({"wavelength": {"start": 600, "stop": 700, "step": 100}, "pitch": pitch}))
    np.testing.assert_allclose(result.metasweep.thresholds().max("order"), [400, 420, 440, 500])


def test_a_material_that_changed_since_the_run_is_not_used(tmp_path, monkeypatch, array_study, solve):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "n.csv").write_text("wavelength (nm),n\n300,1.5\n900,1.5\n")
    study = array_study({"wavelength": [600, 800]})
    study["materials"]["glass"] = {"file": "n.csv"}
    result = solve(study)
    assert result.metasweep.thresholds("transmission").max().item() == pytest.approx(750)
    (tmp_path / "n.csv").write_text("wavelength (nm),n\n300,1.4\n900,1.4\n")
    with pytest.raises(metasweep.InputError, match="has changed"):
        result.metasweep.thresholds("transmission")
