"""`solve(study, at=...)`."""

import numpy as np
import pytest
import xarray as xr

from metasweep import AccuracyWarning, InputError, solve
from metasweep._study import resolve

pytestmark = pytest.mark.filterwarnings("error")


def test_films_off_the_grid_follow_airy(slab):
    random = np.random.default_rng(0)
    at = {"wavelength": random.uniform(300, 900, 50), "d": random.normal(200, 20, 50)}
    result = solve(slab({"wavelength": [500, 600], "n": [1.5, 2], "d": 200}, "d", {"index": "n"}), at=at)
    assert result.reflectance.dims == ("point", "n", "polarization") and result.d.attrs["units"] == "nm"
    finesse = ((result.n**2 - 1) / (2 * result.n) * np.sin(2 * np.pi * result.n * result.d / result.wavelength)) ** 2
    np.testing.assert_allclose(result.reflectance.sel(polarization="te"), (finesse / (1 + finesse)).T, atol=1e-14)


def test_points_have_the_numbers_of_the_grid_in_any_batches(spheres, monkeypatch):
    sweep = {"wavelength": [480, 530, 610], "theta": [0, 20], "r": [50, 70]}
    study = spheres(sweep, "r", output={"quantities": ["amplitudes", "layer_absorptance"]})
    at = {"r": [70, 50, 70, 70], "wavelength": [610, 480, 530, 610]}
    expected = solve(study).sel({name: xr.DataArray(values, dims="point") for name, values in at.items()})
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "3")
    xr.testing.assert_allclose(solve(study, at=at), expected, rtol=0, atol=1e-13)


def test_a_name_need_not_be_in_the_sweep(slab):
    result = solve(slab({"wavelength": 600}, "d"), at={"d": [100, 200]})
    np.testing.assert_allclose(result.reflectance.sel(polarization="te"), [(1.25 / 3.25) ** 2, 0], atol=1e-14)
    with pytest.raises(InputError, match="'dd' is not a name"):
        solve(slab({"wavelength": 600, "d": 100}, "d"), at={"dd": [100]})


@pytest.mark.parametrize("radii", [[60, 260, -5], [260], [-5, -1]], ids=["some", "overlap", "sizes"])
def test_impossible_points_are_nan(spheres, radii):
    with pytest.warns(AccuracyWarning, match="failed"):
        result = solve(spheres({"wavelength": [600, 700], "r": 60}, "r"), at={"r": radii})
    assert (result.reflectance.notnull() == (result.r == 60)).all()
    assert ((result.status == 3) == (result.r != 60)).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"lattice": {"pitch": "x"}},
        {"lattice": {"pitch": 400, "angle": "x"}},
        {"lattice": {"vectors": [[400, 0], [400, "x + 1"]]}},
        {"film": {"thickness": "300 * sqrt(x)"}},
        {"particle": {"shape": "sphere", "radii": [50, "52 + 9 * x"], "materials": ["bead", "glass"]}},
        {"particle": {"shape": "ring", "radius": 50, "inner_radius": "50 - x", "height": 9, "material": "bead"}},
    ],
    ids=["pitch", "angle", "vectors", "root", "shells", "ring"],
)
def test_no_kind_of_impossible_point_raises(make_study, changes):
    with pytest.warns(AccuracyWarning, match="2 failed"):
        assert solve(make_study(**changes), at={"x": [-1]}).reflectance.isnull().all()


def test_a_wrong_constant_is_still_refused(spheres):
    with pytest.raises(InputError, match="radius: must be positive"):
        resolve(spheres({"wavelength": 600}, -5), at={"wavelength": [600]})


def test_the_cache_is_used_only_on_request(spheres, tmp_path):
    study, at = spheres({"wavelength": 600}), {"wavelength": [610, 620]}
    plain = solve(study, at=at)
    assert not (tmp_path / "cache").exists()
    xr.testing.assert_identical(solve(study, at=at, cache=True), plain)
    written = sorted((tmp_path / "cache").rglob("*"))
    xr.testing.assert_identical(solve(study, at=at, cache=True), plain)
    assert written and sorted((tmp_path / "cache").rglob("*")) == written


def test_on_dask(spheres, client, monkeypatch, tmp_path):
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "2")
    study = spheres({"wavelength": 600}, bead={"index": lambda w: 3 + 50 / w}, numerics={"lmax": 4, "g_max": 0.02})
    at = {"wavelength": np.linspace(600, 700, 7)}
    worker = next(iter(client.cluster.workers.values()))
    before = worker.state.executed_count
    result = solve(study, at=at, client=client, cache=tmp_path / "shared")
    assert worker.state.executed_count - before >= 5 and any((tmp_path / "shared").rglob("*"))
    assert "spot_check_difference" in result.attrs
    xr.testing.assert_identical(result, solve(study, at=at))
