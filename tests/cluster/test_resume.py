"""Real runs are broken in every way that an allocation breaks, and resume to the unbroken run's numbers."""

import json
import os
import signal
import sys
import tomllib

import psutil
import pytest
import xarray as xr
import zarr
from distributed import Client

import metasweep
from commands import STUDY, Commands, descendants, listening_hosts, living, output_of, wait_for, workers_of
from metasweep._store.folder import LocalFolder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process groups and limits")


def assert_resumes(commands: Commands, unbroken: xr.Dataset, workers: int) -> None:
    kept = commands.finished_blocks()
    done = int((xr.open_zarr(commands.store, chunks=None).status != 0).sum())
    assert 0 < done < unbroken.status.size
    output = commands.run("--workers", str(workers))
    assert f"resumed: {done} points" in output and f"computed {unbroken.status.size - done} points" in output
    assert kept.items() <= commands.finished_blocks().items()
    commands.assert_equals(unbroken)


def test_killing_everything_at_several_moments(commands: Commands, unbroken: xr.Dataset):
    run = commands.start_run("--workers", "2")
    wait_for(commands.store.exists)
    commands.kill_all()
    kept = {}
    for more in (1, 20):
        run = commands.start_run("--workers", "2")
        commands.await_blocks(run, len(kept) + more)
        family = descendants(run)
        commands.kill_all()
        wait_for(lambda family=family: not living(family))
        assert kept.items() <= commands.finished_blocks().items()
        kept = commands.finished_blocks()
        partial = xr.open_zarr(commands.store).load()
        xr.testing.assert_equal(partial.where(partial.status != 0), unbroken.where(partial.status != 0))
    assert json.loads(commands.finish("status", "out.zarr", "--json"))["state"] == "stopped"
    assert_resumes(commands, unbroken, workers=1)


def test_killing_an_extension_at_several_moments(commands: Commands, unbroken: xr.Dataset, client: Client):
    smaller = tomllib.loads(STUDY)
    smaller["sweep"] |= {"wavelength": unbroken.wavelength.values[1::3], "pitch": unbroken.pitch.values[2:]}
    metasweep.run(smaller, commands.store, client, progress=False)
    # A point that was computed again would lose this mark.
    zarr.open_array(commands.store / "cd")[...] = 7
    kept = old = metasweep.open(commands.store).load()
    moments = [
        lambda: any(commands.store.glob(".metasweep/stage/cd/[0-9]*")),
        lambda: (commands.store / ".metasweep/journal").exists() or has_grown(),
        lambda: has_grown() and len(commands.finished_blocks().items() - written) >= 10,
    ]

    def has_grown() -> bool:
        return LocalFolder(commands.store).read_json("status/.zarray").get("shape") == [40, 12]

    for moment in moments:
        written = commands.finished_blocks().items()
        run = commands.start_run("--extend", "--workers", "1")
        wait_for(lambda moment=moment, run=run: moment() or run.poll() is not None)
        assert run.poll() is None, run.communicate()[0]
        commands.kill_all()
        now = metasweep.open(commands.store).load()
        done = kept.status != 0
        xr.testing.assert_equal(now.sel(kept.indexes).where(done), kept.where(done))
        kept = now
    stored = int((kept.status != 0).sum())
    assert old.status.size < stored < 480
    output = commands.run("--extend", "--workers", "1")
    assert f"resumed: {stored} points" in output and f"computed {480 - stored} points" in output
    result = xr.open_zarr(commands.store).load()
    assert (result.sel(old.indexes).cd == 7).all() and result.attrs == unbroken.attrs
    xr.testing.assert_allclose(result.assign(cd=result.cd.where(result.cd != 7, unbroken.cd)), unbroken, 0, 1e-12)


def test_workers_do_not_outlive_a_killed_client(commands: Commands):
    run = commands.start_run("--workers", "2")
    commands.await_blocks(run, 1)
    family = descendants(run)
    run.kill()
    wait_for(lambda: not living(family))


def test_lost_workers_are_replaced(commands: Commands, unbroken: xr.Dataset):
    run = commands.start_run("--workers", "1")
    commands.await_blocks(run, 5)
    kept = commands.finished_blocks()
    for process in workers_of(run):
        process.kill()
    output_of(run, code=0)
    assert kept.items() <= commands.finished_blocks().items()
    commands.assert_equals(unbroken)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_a_walltime(commands: Commands, unbroken: xr.Dataset, stop: signal.Signals):
    run = commands.start_run("--workers", "1")
    commands.await_blocks(run, 5)
    family = descendants(run)
    os.killpg(run.pid, stop)
    assert "again to resume" in output_of(run, code=130)
    wait_for(lambda: not living(family))
    assert not list((commands.store / ".metasweep/locks").iterdir())
    assert_resumes(commands, unbroken, workers=1)


def test_an_interrupt_that_lands_in_a_finalizer_is_not_lost(commands: Commands):
    script = """
import signal, time, typer
from metasweep._cli.running import interruptible

class Garbage:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def main():
    with interruptible("again to resume"):
        Garbage()
        time.sleep(60)

typer.run(main)
"""
    assert "again to resume" in output_of(commands.spawn(sys.executable, "-c", script), code=130)


def test_a_failed_write(commands: Commands, unbroken: xr.Dataset):
    run = commands.start_run("--workers", "1")
    commands.await_blocks(run, 5)
    for worker in workers_of(run):
        worker.rlimit(psutil.RLIMIT_FSIZE, (20, 20))
    output = output_of(run, code=1)
    assert "could not write" in output and "File too large" in output and "again to resume" in output
    assert not list(commands.store.rglob("*.partial"))
    assert_resumes(commands, unbroken, workers=2)


def test_a_store_in_use_can_be_read_but_not_run(commands: Commands, unbroken: xr.Dataset):
    run = commands.start_run("--workers", "2")
    commands.await_blocks(run, 5)
    os.killpg(run.pid, signal.SIGSTOP)
    assert listening_hosts([psutil.Process(run.pid), *descendants(run)]) == {"127.0.0.1"}
    report = json.loads(commands.finish("status", "out.zarr", "--json"))
    assert (report["state"], report["run"]["pid"]) == ("running", run.pid)
    assert report["done"] == (xr.open_zarr(commands.store).status != 0).sum() > 0
    assert "in use" in commands.run("--overwrite", code=2)
    os.killpg(run.pid, signal.SIGCONT)
    output_of(run, code=0)
    commands.assert_equals(unbroken)
