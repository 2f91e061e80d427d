"""Stores that metasweep 0.1.0 wrote open, resume and grow."""

import json
import tomllib

import pytest
import xarray as xr
import zarr

import metasweep
from store.runs import files, run, solved

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")


def study_of(released, name):
    study = tomllib.loads((released / f"{name}.toml").read_text())
    study.setdefault("numerics", {})["spot_check"] = False
    return study


def assert_as_released(released, name):
    expected = xr.load_dataarray(released / f"{name}.reflectance.nc")
    found = metasweep.open(released / f"{name}.zarr").reflectance.sel(expected.indexes)
    xr.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_finished_store_opens_and_is_left_as_it_is(released, client):
    before = files(released / "rich.zarr")
    assert_as_released(released, "rich")
    xr.testing.assert_identical(metasweep.open(released / "rich.zarr"), xr.open_zarr(released / "rich.zarr"))
    assert run(released / "rich.toml", released / "rich.zarr", client).resumed == 36
    assert files(released / "rich.zarr") == before


def test_an_unfinished_store_resumes_with_the_points_that_lacked_memory(released, client):
    store = released / "unfinished.zarr"
    done = int((metasweep.open(store).status != 0).sum())
    for name, value in {"status": 3, "reason": 8, "reflectance": float("nan")}.items():
        zarr.open_array(store / name)[2, 1] = value
    (store / ".metasweep/failures").mkdir()
    (store / ".metasweep/failures/1").write_text(json.dumps({"messages": ["MemoryError: Unable to allocate 2 GiB"]}))
    summary = run(study_of(released, "unfinished"), store, client)
    assert (summary.resumed, summary.status.tally.failed, summary.status.messages) == (done - 1, 0, ())
    assert not summary.status.warnings
    assert_as_released(released, "unfinished")


@pytest.mark.parametrize("extend", [False, True])
def test_numbers_that_this_release_does_not_give_are_kept_with_a_warning(released, client, extend):
    store, study = released / "unfinished.zarr", study_of(released, "unfinished")
    reflectance = zarr.open_array(store / "reflectance")
    reflectance[...] += 0.01
    old = metasweep.open(store).load()
    before = old.reflectance.where(old.status == 1)
    if extend:
        study["sweep"]["theta"] = [*study["sweep"]["theta"], 33]
    with pytest.warns(metasweep.AccuracyWarning, match="from metasweep 0.1.0 .* its reflectance is"):
        result = metasweep.run(study, store, client=client, extend=extend, cache=False, progress=False)
    assert (result.status == 1).all()
    xr.testing.assert_equal(result.reflectance.sel(before.indexes).where(before.notnull()), before)


@pytest.mark.parametrize("name", ["rich", "unfinished"])
def test_a_store_whose_attributes_were_emptied_is_known_by_its_numbers(released, client, name):
    store, study = released / f"{name}.zarr", study_of(released, name)
    mine = xr.open_zarr(store).cd.load().drop_encoding().to_dataset(name="mine")
    mine.to_zarr(store, mode="a")
    assert not xr.open_zarr(store).attrs
    xr.testing.assert_equal(metasweep.open(store).mine, mine.mine)
    before = files(store)
    others = {
        "attributes are lost, and its reflectance": {"materials": study["materials"] | {"glass": {"index": 1.6}}},
        "no variable helicity_density": {"output": {"quantities": ["helicity_density"]}},
        "sweep.theta no longer has": {"sweep": study["sweep"] | {"theta": [1, 2]}},
    }
    for message, change in others.items():
        with pytest.raises(metasweep.InputError, match=message):
            run(study | change, store, client)
    assert files(store) == before
    summary = run(study, store, client)
    assert summary.resumed > 0 and "restored" in summary.notes[0]
    assert_as_released(released, name)
    result = xr.open_zarr(store)
    assert "study" in result.attrs and result.mine.equals(mine.mine)


def test_a_store_grows_with_more_orders(released, client):
    store, study = released / "rich.zarr", study_of(released, "rich")
    old = metasweep.open(store).load()
    study["sweep"]["wavelength"].insert(0, 380)
    assert run(study, store, client, extend=True).resumed == 36
    result, fresh = metasweep.open(store).load(), solved(study)
    assert result.sizes["order"] > old.sizes["order"]
    xr.testing.assert_equal(result.sel(wavelength=old.wavelength, order=old.order), old)
    for name in result.data_vars.keys() - {"lmax_used", "g_max_used"}:
        xr.testing.assert_allclose(result[name], fresh[name], rtol=0, atol=2e-3)
