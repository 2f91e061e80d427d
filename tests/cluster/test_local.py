"""The cluster that a run starts on this machine."""

import logging
import os
import sys
from contextlib import closing

import dask
import pytest
from distributed import Client, Security
from distributed.system import MEMORY_LIMIT

from commands import STUDY, Commands, output_of
from metasweep._cluster.pools import open_pool
from standin import Greedy, StandIn


def test_workers_have_nannies_limits_tls_and_the_callers_settings_and_leave_no_trace():
    def process_state():
        return (
            {name: hash(value) for name, value in os.environ.items() if "DASK" not in name},
            sys.modules["__main__"],
            [each.level for each in logging.getLogger("distributed").handlers],
        )

    before, settings = process_state(), {"mine.colour": "red", "distributed.admin.tick.interval": "123ms"}
    with closing(open_pool(workers=2)) as pool:
        with dask.config.set(settings):
            client = pool.connect(10)
        workers = client.scheduler_info()["workers"].values()
        assert [(each["nanny"][:16], each["memory_limit"]) for each in workers] == [
            ("tls://127.0.0.1:", MEMORY_LIMIT // 2)
        ] * 2
        for address, keys in [
            (client.scheduler.address, Security.temporary()),
            (f"tcp{client.scheduler.address[3:]}", None),
        ]:
            with pytest.raises(OSError):
                Client(address, security=keys, timeout=0.5, set_as_default=False)
        assert [pool.concentrate(alone=False), pool.concentrate(alone=True)] == [True, False]
        assert [each["memory_limit"] for each in client.scheduler_info()["workers"].values()] == [MEMORY_LIMIT]
        assert [client.submit(dask.config.get, key).result() for key in settings] == ["red", "123ms"]
    assert process_state() == before


def test_a_block_that_exceeds_its_workers_share_gets_all_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("metasweep._cluster.local.MEMORY_LIMIT", 1_400_000_000)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        summary = StandIn(before=Greedy(tmp_path / "tries")).run(tmp_path / "out.zarr", open_pool(workers=2))
    assert summary.status.tally.good == 21
    assert (tmp_path / "tries").read_text().split() == ["700000000", "1400000000"]


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_run_works_in_a_pool_of_processes(commands: Commands):
    (commands.folder / "study.toml").write_text(STUDY.replace("num = 40", "num = 2").replace("num = 12", "num = 2"))
    script = """
import multiprocessing, metasweep

def points(store):
    return metasweep.run("study.toml", store, workers=1, progress=False).status.size

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(points, ["out.zarr"]))
"""
    (commands.folder / "script.py").write_text(script)
    assert output_of(commands.spawn(sys.executable, "script.py"), code=0).split()[0] == "4"
