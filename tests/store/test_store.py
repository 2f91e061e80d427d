"""The store is plain zarr, and is valid wherever its writer stops."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import metasweep
from metasweep._cluster.pools import open_pool
from metasweep._errors import InputError
from metasweep._store import staging
from metasweep._store.contents import claim
from metasweep._store.folder import Folder, LocalFolder, open_folder
from metasweep._store.lock import Lock
from metasweep._store.store import Store
from metasweep._store.summary import Inspection
from metasweep_solver import forgetful
from snapshots import snapshots
from standin import StandIn

pytestmark = pytest.mark.filterwarnings("error")


def filled(folder: Folder, job: StandIn, blocks: range | None = None) -> Store:
    claim(folder)
    store = Store(folder, job.layout)
    staging.create(folder, job.layout, overwrite=True)
    for block in range(job.layout.blocks) if blocks is None else blocks:
        store.write_block(block, job.compute(block, forgetful))
    return store


@pytest.mark.parametrize("consolidated", [None, False])
def test_xarray_reads_a_store_in_use_without_a_warning(tmp_path: Path, consolidated: bool | None):
    job, folder = StandIn(troubled=True), LocalFolder(tmp_path)
    filled(folder, job, range(1))
    with Lock(folder):
        result = xr.open_zarr(tmp_path, consolidated=consolidated).load()
    assert set(result.data_vars) == set(job.layout.variables)
    assert set(result.coords) == set(job.layout.coords)
    assert result.status.dtype == np.uint8
    assert (result.status[3:] == 0).all() and result.reflectance[3:].isnull().all()
    assert result.amplitude[3:].isnull().all() and result.amplitude[0, 0] == 0
    assert result.reflectance.sel(wavelength=1.5, cell="größe 1", polarization="minus") == 4.5
    assert result.theta.units == "degree"


@pytest.mark.parametrize("job", [StandIn(troubled=True), StandIn({}, ()), StandIn({"a": 1, "b": 5}, (1, 5))])
@pytest.mark.parametrize("url", ["{}/a [1].zarr", "file://{}/a.zarr", "memory://{}/a.zarr"])
def test_every_value_comes_back(tmp_path: Path, job: StandIn, url: str):
    location = url.format(tmp_path)
    assert filled(open_folder(location), job).repair().done.all()
    result = xr.open_zarr(location)
    for name, values in job.whole().items():
        np.testing.assert_array_equal(result[name].values, values, strict=True)


@pytest.mark.parametrize("replacing_another", [False, True])
def test_a_kill_at_any_step_leaves_a_true_store_or_one_to_create_again(tmp_path: Path, replacing_another: bool):
    old, new = StandIn({"x": 2}, (1,), {"old": 1}), StandIn({"x": 3}, (2,), troubled=True)
    folder = LocalFolder(tmp_path / "store")
    filled(folder, old) if replacing_another else claim(folder)
    with snapshots(folder.root, tmp_path / "killed") as killed:
        filled(folder, new)
    assert len(killed) > 20
    for path in killed:
        try:
            result = metasweep.open(path)
        except InputError as error:
            assert "being created" in str(error) and not replacing_another
            staging.recover(LocalFolder(path))
            staging.create(LocalFolder(path), new.layout, overwrite=False)
            result = metasweep.open(path)
        job, done = old if "old" in result.attrs["study"] else new, result.status.values != 0
        for name, values in job.whole().items():
            np.testing.assert_array_equal(result[name].values[done], values[done])


@pytest.mark.parametrize(
    ("chunk", "content"),
    [
        ("reflectance/1.0.0", None),
        ("amplitude/1.0", None),
        ("amplitude/1.0", b""),
        ("status/1.0", b"rubbish"),
        ("reason/1.0", b"x"),
    ],
)
def test_a_block_that_lost_a_chunk_is_not_done(tmp_path: Path, chunk: str, content: bytes | None):
    store = filled(LocalFolder(tmp_path), StandIn())
    (tmp_path / chunk).unlink() if content is None else (tmp_path / chunk).write_bytes(content)
    leftover = tmp_path / "reflectance/0.0.0123456789ab.partial"
    leftover.write_bytes(b"half")
    assert np.flatnonzero(~store.repair().done).tolist() == [2]
    assert xr.open_zarr(tmp_path).status[3, 0] == 0
    assert not leftover.exists()


def test_only_a_metasweep_store_is_claimed(tmp_path: Path):
    (tmp_path / "notes.txt").write_text("mine")
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    before = sorted(tmp_path.rglob("*"))
    for name in ("", "notes.txt", "other.zarr"):
        with pytest.raises(InputError, match="not a metasweep store"):
            claim(LocalFolder(tmp_path / name))
    assert sorted(tmp_path.rglob("*")) == before


def test_starting_again_keeps_files_that_are_no_part_of_a_store(tmp_path: Path):
    filled(LocalFolder(tmp_path), StandIn(troubled=True))
    (tmp_path / "notes.txt").write_text("mine")
    store = filled(LocalFolder(tmp_path), StandIn({"x": 4}, (2,)), range(0))
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "wavelength").exists()
    assert not store.survey().done.any() and not list(store.failures())


@pytest.mark.parametrize("lost", [".zgroup", "status/.zarray"])
def test_a_damaged_store_that_holds_data_is_not_erased(tmp_path: Path, client, lost: str):
    filled(LocalFolder(tmp_path), StandIn())
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=r"damaged.*--overwrite"):
        StandIn().run(tmp_path, open_pool(client))
    assert (tmp_path / "reflectance/0.0.0").exists()


def test_status_counts_points_and_explains_them(tmp_path: Path):
    inspection = Inspection.of(filled(LocalFolder(tmp_path), StandIn(troubled=True), range(2)).folder)
    report = json.loads(json.dumps(inspection.as_json()))
    counts = {name: report[name] for name in ("state", "points", "done", "good", "flagged", "failed", "not_computed")}
    assert counts == {
        "state": "stopped",
        "points": 21,
        "done": 9,
        "good": 7,
        "flagged": 1,
        "failed": 1,
        "not_computed": 12,
    }
    assert list(report["reasons"]) == ["solver_failed", "tolerance_not_met", "order_dropped"]
    assert report["messages"] == ["singular matrix"]
    assert "raise g_max" in "\n".join(inspection.lines())


def test_status_says_what_a_path_is_not(tmp_path: Path):
    with pytest.raises(InputError, match="does not exist"):
        Inspection.of(LocalFolder(tmp_path / "none"))
    claim(LocalFolder(tmp_path / "begun"))
    with pytest.raises(InputError, match="being created"):
        Inspection.of(LocalFolder(tmp_path / "begun"))
    with pytest.raises(InputError, match="not a metasweep store"):
        Inspection.of(LocalFolder(tmp_path))
