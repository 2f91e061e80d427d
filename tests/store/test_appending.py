"""Whatever xarray is made to do to a store, it opens and resumes, and nothing in it is erased unasked."""

import json
import pickle
import warnings

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import metasweep
from metasweep._cli import app
from metasweep._store.folder import LocalFolder
from metasweep._store.summary import Inspection
from store.runs import assert_fresh, files, film, run, solved, spheres

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning", "ignore::FutureWarning")

# It has blocks in which `reason` is 0, `reflectance` is NaN and `lmax_used` is 0 throughout, and phi is 0.
STUDY = film(d=[-1, 80]) | {"output": {"quantities": ["helicity_density"]}}
NOTES = xr.Dataset({"note": ("line", [1.5, 2.5])})


def mine(store):
    return metasweep.open(store).reflectance.mean("polarization").load().to_dataset(name="mine")


def after_a_group(store):
    NOTES.to_zarr(store, group="notes", mode="a")
    mine(store).to_zarr(store, mode="a")


APPENDS = {
    "a variable": lambda store: mine(store).to_zarr(store, mode="a"),
    "not consolidated": lambda store: mine(store).to_zarr(store, mode="a", consolidated=False),
    "in format 3": lambda store: mine(store).to_zarr(store, mode="a", zarr_format=3),
    "after a group": after_a_group,
    "with another study's attributes": lambda store: (
        mine(store).assign_attrs(solved(film()).attrs).to_zarr(store, mode="a")
    ),
    "with all the rest": lambda store: metasweep.open(store).merge(mine(store)).load().to_zarr(store, mode="a"),
}
REWRITES = {
    "all": lambda store: xr.open_zarr(store).load().to_zarr(store, mode="a"),
    "in place": lambda store: metasweep.open(store).load().to_zarr(store, mode="r+"),
    "a group": lambda store: NOTES.to_zarr(store, group="notes", mode="a"),
    "a group in format 2": lambda store: NOTES.to_zarr(store, group="notes", mode="a", zarr_format=2),
}


@pytest.fixture
def store(tmp_path, client, monkeypatch):
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "1")
    run(STUDY, tmp_path / "out.zarr", client)
    return tmp_path / "out.zarr"


@pytest.mark.parametrize("append", APPENDS)
def test_a_store_with_a_variable_of_the_users_opens_resumes_and_refuses_others(store, client, append):
    expected = mine(store)
    (store / "status/2.1").unlink()
    APPENDS[append](store)
    before = files(store)
    with pytest.raises(metasweep.InputError, match="different study"):
        run(film(index=3, d=[-1, 80]), store, client)
    assert files(store) == before
    assert run(STUDY, store, client).resumed == 5
    with warnings.catch_warnings(action="error"):
        result = metasweep.open(store)
    xr.testing.assert_equal(result.mine, expected.mine)
    xr.testing.assert_identical(result.drop_vars("mine").load(), solved(STUDY))


@pytest.mark.parametrize("rewrite", REWRITES)
def test_a_store_that_was_written_to_is_still_done(store, client, rewrite):
    REWRITES[rewrite](store)
    assert Inspection.of(LocalFolder(store)).state == "complete"
    assert run(STUDY, store, client).resumed == 6
    assert_fresh(store, STUDY)


def test_the_attributes_come_back_beside_the_users(store, client):
    mine(store).assign_attrs(author="me").to_zarr(store, mode="a")
    run(STUDY, store, client)
    assert xr.open_zarr(store).attrs == solved(STUDY).attrs | {"author": "me"}


def test_starting_again_keeps_the_users_groups(store, client):
    after_a_group(store)
    run(film(), store, client, overwrite=True)
    xr.testing.assert_identical(metasweep.open(store).load(), solved(film()))
    xr.testing.assert_identical(xr.open_zarr(store, group="notes").load(), NOTES)


def test_run_and_open_give_a_result_that_saves_elsewhere(tmp_path, client, monkeypatch):
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "2")
    study = film(wavelength=list(range(500, 507))) | {"output": {"quantities": ["amplitudes"]}}
    result = metasweep.run(study, tmp_path / "out.zarr", client, progress=False)
    xr.testing.assert_identical(result, metasweep.open(tmp_path / "out.zarr"))
    xr.testing.assert_identical(pickle.loads(pickle.dumps(result)), result)
    assert list(result.data_vars) == list(solved(study).data_vars)
    for number, part in enumerate(
        [result, result.isel(wavelength=slice(1, None)), result.isel(d=0, wavelength=[5, 0])]
    ):
        for zarr_format in (None, 2):
            part.to_zarr(path := tmp_path / f"{number} {zarr_format}.zarr", zarr_format=zarr_format)
            xr.testing.assert_identical(metasweep.open(path), part)
        part.to_netcdf(path := tmp_path / f"{number}.nc")
        xr.testing.assert_equal(xr.load_dataset(path), part)


def test_a_result_that_was_opened_before_its_store_was_replaced_gives_no_other_numbers(store, client):
    stale = metasweep.open(store)
    run(STUDY, store, client, overwrite=True)
    xr.testing.assert_equal(stale.reflectance, solved(STUDY).reflectance)
    run(film(), store, client, overwrite=True)
    with pytest.raises(metasweep.InputError, match="open it again"):
        stale.absorptance.load()


def test_keys_that_change_no_number_make_no_other_study(store, client):
    study = STUDY | {"numerics": {"spot_check": False}}
    study["sweep"] = STUDY["sweep"] | {"wavelength": {"start": 500, "stop": 700, "step": 100}}
    study["layers"] = [layer | {"coherent": True} if "thickness" in layer else layer for layer in STUDY["layers"]]
    study["materials"] = STUDY["materials"] | {"film": {"index": "2+0.1j", "gain": True}}
    assert run(study, store, client).resumed == 6


def test_the_spot_check_is_made_once_for_each_grid_and_reported_everywhere(tmp_path, client, monkeypatch):
    checks, check = [], metasweep._compute.job.Job.spot_check
    monkeypatch.setattr("metasweep._compute.job.Job.spot_check", lambda *args: checks.append(1) or check(*args))
    pinned, store = {"numerics": {"lmax": 1, "g_max": 0.02, "tolerance": 1e-5}}, tmp_path / "out.zarr"
    for _ in range(2):
        with pytest.warns(metasweep.AccuracyWarning, match="spot check"):
            result = metasweep.run(spheres() | pinned, store, client, progress=False)
    assert len(checks) == 1 and result.spot_check_difference == xr.open_zarr(store).spot_check_difference > 1e-5
    assert "spot check of 2 points" in CliRunner().invoke(app, ["status", str(store)]).output
    summary = run(spheres(wavelength=[550, 600, 700]) | pinned, store, client, extend=True)
    assert len(checks) == 2 and "spot check of 3 points" in "\n".join(summary.lines(1))
    assert json.loads(xr.open_zarr(store).spot_check)["points"] == 3


def test_advice_comes_before_the_run(tmp_path, client):
    with warnings.catch_warnings(action="error"), pytest.raises(metasweep.AccuracyWarning, match="nothing uses"):
        metasweep.run(film(idle=np.arange(2)), tmp_path / "out.zarr", client)
    assert not (tmp_path / "out.zarr").exists()
