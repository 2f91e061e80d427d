"""Threshold wavelengths, against closed forms and against the orders that the solver finds to propagate."""

import json

import numpy as np
import pytest
import xarray as xr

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
