"""What a run does with the store that it finds, and with workers that misbehave."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, Worker

from metasweep._cluster import tasks
from metasweep._cluster.dispatch import tasks_in_flight
from metasweep._cluster.pools import open_pool
from metasweep._errors import InputError, RunError
from metasweep._store.folder import LocalFolder
from metasweep._store.summary import Inspection
from standin import StandIn, die_at_block_two, raise_at_block_two, starve_at_block_two

CALLS: list[int] = []


def record(block: int) -> None:
    CALLS.append(block)


def count_tasks(block: int) -> None:
    CALLS.append(len(tasks.get_worker().scheduler_under_test.tasks))


def assert_whole(store: str | Path, job: StandIn) -> None:
    np.testing.assert_array_equal(xr.open_zarr(store).reflectance.values, job.whole()["reflectance"])


@pytest.fixture(autouse=True)
def no_calls() -> None:
    CALLS.clear()


def test_only_missing_blocks_are_computed_and_in_the_stored_chunks(tmp_path: Path, client: Client):
    job = StandIn(troubled=True, before=record)
    first = job.run(tmp_path, open_pool(client))
    (tmp_path / "status/1.1").unlink()
    CALLS.clear()
    second = replace(job, chunks=(7, 1)).run(tmp_path, open_pool(client))
    assert (CALLS, second.resumed, second.status) == ([3], 18, first.status)
    assert "nothing to compute" in job.run(tmp_path, open_pool(client)).lines(1.0)
    assert_whole(tmp_path, job)
    assert not [name for name in client.cluster.scheduler.worker_plugins if name.startswith("metasweep")]


def test_another_study_is_refused_with_the_difference_named(tmp_path: Path, client: Client):
    job = StandIn(study={"layers": [{"thickness": 50}], "nan": float("nan")}, checksums={"gold.csv": "a"})
    job.run(tmp_path, open_pool(client))
    others = {
        r"layers\[0\].thickness is 50 in the store and 60 now$": replace(
            job, study=job.study | {"layers": [{"thickness": 60}]}
        ),
        "gold.csv has changed": replace(job, checksums={"gold.csv": "b"}),
        "axes of the sweep are in another order": replace(job, axes={"cell": 3, "wavelength": 7}),
    }
    for message, other in others.items():
        with pytest.raises(InputError, match=message):
            other.run(tmp_path, open_pool(client))
    assert_whole(tmp_path, job)
    assert other.run(tmp_path, open_pool(client), overwrite=True).resumed == 0
    assert_whole(tmp_path, other)


def test_a_newer_format_is_refused(tmp_path: Path, client: Client):
    StandIn().run(tmp_path, open_pool(client))
    attrs = json.loads((tmp_path / ".zattrs").read_text())
    (tmp_path / ".zattrs").write_text(json.dumps(attrs | {"format_version": 99}))
    with pytest.raises(InputError, match=r"format_version 99.*upgrade"):
        StandIn().run(tmp_path, open_pool(client))


@pytest.mark.parametrize("url", ["file://{}/a.zarr", "memory://{}/a.zarr"])
def test_stores_may_be_urls(tmp_path: Path, client: Client, url: str):
    location, job = url.format(tmp_path), StandIn(troubled=True)
    assert [job.run(location, open_pool(client), overwrite).resumed for overwrite in (False, False, True)] == [0, 21, 0]
    assert_whole(location, job)


def test_the_scheduler_holds_few_tasks(tmp_path: Path, client: Client):
    client.cluster.workers[0].scheduler_under_test = client.cluster.scheduler
    StandIn({"x": 200}, (1,), before=count_tasks).run(tmp_path, open_pool(client))
    assert len(CALLS) == 200 and max(CALLS) <= 2 * tasks_in_flight(threads=2)


def test_an_exception_in_a_block_stops_the_run_and_loses_nothing(tmp_path: Path, client: Client):
    with pytest.raises(RunError, match=r"block 2 broke.*KeyError: 'a bug'\n.*resume"):
        StandIn(before=raise_at_block_two).run(tmp_path, open_pool(client))
    StandIn().run(tmp_path, open_pool(client))
    assert_whole(tmp_path, StandIn())


def test_a_block_that_lacks_memory_stays_to_be_computed_and_the_rest_finishes(tmp_path: Path, client: Client):
    with pytest.raises(RunError, match=r"1 block ran out of memory.*wavelength\[3:6\].*no room.*more memory"):
        StandIn(before=starve_at_block_two).run(tmp_path, open_pool(client))
    inspection = Inspection.of(LocalFolder(tmp_path))
    assert (inspection.blocks_done, inspection.status.tally.failed) == (5, 0)
    assert "out of memory" in inspection.status.messages[0]
    assert StandIn(before=record).run(tmp_path, open_pool(client)).status.messages == ()
    assert CALLS == [2]
    assert_whole(tmp_path, StandIn())


class LoseLock:
    def __init__(self, store: Path) -> None:
        self.store = store

    def __call__(self, block: int) -> None:
        shutil.rmtree(self.store / ".metasweep/locks", ignore_errors=True)


def test_a_run_that_lost_its_lock_writes_no_more(tmp_path: Path, client: Client, monkeypatch: pytest.MonkeyPatch):
    monkeypatch.setattr("metasweep._store.lock.VISIBILITY_SECONDS", 0.1)
    with pytest.raises(RunError, match="lost its lock"):
        StandIn(before=LoseLock(tmp_path)).run(tmp_path, open_pool(client))
    assert not xr.open_zarr(tmp_path).status.values.any()


class JoinLate:
    """Adds a worker with another release, once the run is under way."""

    client: Client

    def __call__(self, block: int) -> None:
        if block == 0:
            tasks.VERSION = "0.0.1"
            options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1, "memory_limit": 0}
            self.client.cluster.worker_spec["late"] = {"cls": Worker, "options": options}
            self.client.cluster.scale(2)
            self.client.wait_for_workers(2)


def test_a_late_worker_of_another_release_is_refused(tmp_path: Path, client: Client, monkeypatch: pytest.MonkeyPatch):
    monkeypatch.setattr(tasks, "VERSION", tasks.VERSION)
    monkeypatch.setattr(JoinLate, "client", client, raising=False)
    try:
        with pytest.raises(RunError, match=r"runs metasweep version 0\.0\.1"):
            StandIn({"x": 2000}, (1,), before=JoinLate()).run(tmp_path, open_pool(client))
    finally:
        client.cluster.sync(client.cluster.scale_down, ["late"])


def test_a_cluster_of_another_release_is_refused(tmp_path: Path, client: Client, monkeypatch: pytest.MonkeyPatch):
    monkeypatch.setattr("metasweep._version.VERSION", "0.0.1")
    with pytest.raises(RunError, match=r"runs metasweep version 0\.0\.1"):
        StandIn(before=record).run(tmp_path, open_pool(client))
    assert not CALLS


def test_workers_that_cannot_see_the_store_say_so(tmp_path: Path):
    with pytest.raises(RunError, match="cannot see the store"):
        StandIn().run(f"memory://{tmp_path}", open_pool(workers=1))


def test_a_block_that_kills_its_workers_is_named_and_the_rest_finishes(tmp_path: Path):
    with pytest.raises(RunError, match=r"1 block killed every worker.*wavelength\[3:6\], cell\[0:2\]"):
        StandIn(before=die_at_block_two).run(tmp_path, open_pool(workers=2))
    inspection = Inspection.of(LocalFolder(tmp_path))
    assert inspection.blocks_done == 5 and "killed" in inspection.status.messages[0]


def test_workers_that_cannot_start_end_the_run(tmp_path: Path, monkeypatch: pytest.MonkeyPatch):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/distributed.py").write_text("raise ImportError('a broken install')")
    monkeypatch.syspath_prepend(tmp_path / "broken")
    with pytest.raises(RunError, match="cannot be started"):
        StandIn().run(tmp_path / "out.zarr", open_pool(workers=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one"),
        ({"scheduler": "missing.json"}, "neither an address"),
        ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
        ({"cluster": "missing.yaml"}, "cannot read the cluster file"),
    ],
)
def test_wrong_options_are_input_errors(options: dict, message: str):
    with pytest.raises(InputError, match=message):
        open_pool(**options)
