"""The files in deploy/ work as they are, on a real SLURM."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import psutil
import pytest
import xarray as xr

from cluster.slurm import Slurm, missing_programs, one_node_slurm
from commands import Commands, listening_hosts, output_of, wait_for
from metasweep._cluster.jobqueue import JobQueuePool

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="module")
def daemons() -> Iterator[Slurm]:
    if missing := missing_programs():
        reason = f"SLURM is absent (no {', '.join(missing)}); install Debian's slurm-wlm and munge to run this test"
        (pytest.fail if os.environ.get("METASWEEP_REQUIRE_SLURM") else pytest.skip)(reason)
    with one_node_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(daemons: Slurm, monkeypatch: pytest.MonkeyPatch) -> Iterator[Slurm]:
    for name, value in daemons.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__INTERFACE", "lo")
    yield daemons
    daemons.cancel_all()


def test_a_study_survives_the_cancelling_of_its_jobs(commands: Commands, slurm: Slurm, unbroken: xr.Dataset):
    run = commands.start_run("--cluster", DEPLOY / "slurm.yaml")
    commands.await_blocks(run, 5)
    # The client is held, so that the study cannot end before the jobs do.
    run.send_signal(signal.SIGSTOP)
    jobs, kept = slurm.jobs("RUNNING"), commands.finished_blocks()
    script = slurm.ask("scontrol", "write", "batch_script", jobs[0], "-")
    assert "tls://127.0.0.1:" in script and "--lifetime " in script
    assert listening_hosts([psutil.Process(run.pid)]) == {"127.0.0.1"}
    slurm.cancel_all()
    assert len(commands.finished_blocks()) < 60
    run.send_signal(signal.SIGCONT)
    output_of(run, code=0)
    assert kept.items() <= commands.finished_blocks().items()
    commands.assert_equals(unbroken)
    assert not slurm.jobs("PENDING,RUNNING") and not list(commands.folder.glob(".metasweep-tls-*"))


def test_jobs_are_replaced_when_a_worker_came_and_went_between_two_looks(
    tmp_path: Path, slurm: Slurm, monkeypatch: pytest.MonkeyPatch
):
    monkeypatch.chdir(tmp_path)
    with closing(JobQueuePool(DEPLOY / "slurm.yaml", workers=4)) as pool:
        client = pool.connect(100)
        pool.tend(100)
        client.wait_for_workers(1, timeout=60)
        slurm.cancel_all()
        wait_for(lambda: not client.nthreads())
        wait_for(lambda: pool.tend(100) or slurm.jobs())
        assert len(slurm.jobs()) == 4


@pytest.mark.parametrize(
    ("setting", "message"),
    [("queue: nowhere", "could not submit a job"), ("python: /bin/false", "jobs end before their workers connect")],
)
def test_jobs_that_cannot_run_end_the_run(commands: Commands, slurm: Slurm, setting: str, message: str):
    (commands.folder / "bad.yaml").write_text(f"jobqueue: {{slurm: {{cores: 1, memory: 1GB, {setting}}}}}")
    assert message in commands.run("--cluster", "bad.yaml", "--workers", "2", code=1)


def test_the_batch_script(commands: Commands, slurm: Slurm, unbroken: xr.Dataset, monkeypatch: pytest.MonkeyPatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    output_of(commands.spawn("sbatch", DEPLOY / "run.sbatch", "study.toml", "out.zarr"), code=0)
    wait_for(lambda: not slurm.jobs())
    [log] = commands.folder.glob("metasweep-*.log")
    assert "480 good" in log.read_text()
    commands.assert_equals(unbroken)
