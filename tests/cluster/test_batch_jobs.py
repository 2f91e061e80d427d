"""Batch jobs on sites that one node cannot stand for, with scripts in the place of SLURM's commands."""

import os
import shlex
import socket
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from metasweep._cluster import batch_jobs, jobqueue
from metasweep._cluster.pools import open_pool

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses shell scripts")

# A queue on the cluster `far`, in which no job ever starts.
COMMANDS = {
    "sbatch": 'cp "$1" script; echo x >> submitted; n=$(wc -l < submitted); touch queue/$n\n'
    'echo "Note: 3 nodes are down"; echo "Submitted batch job $n on cluster far"',
    "squeue": 'echo x >> asked; [ -z "$SQUEUE_PARTITION" ] && [ "$1" = --clusters=far ] && ls queue; true',
    "scancel": '[ -z "$SCANCEL_PARTITION" ] && [ "$1" = --clusters=far ] && rm queue/$2',
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = tmp_path / "my site"
    (site / "queue").mkdir(parents=True)
    for name, text in COMMANDS.items():
        (site / name).write_text(f"#!/bin/sh\n{text}\n")
        (site / name).chmod(0o700)
    settings = "cores: 1, memory: 1GB, interface: lo, walltime: UNLIMITED, log-directory: my logs, local-directory: a b"
    (site / "cluster.yaml").write_text(f"jobqueue: {{slurm: {{{settings}}}}}")
    monkeypatch.chdir(site)
    monkeypatch.setenv("PATH", f"{site}:{os.environ['PATH']}")
    monkeypatch.setattr(jobqueue, "_QUEUE_SECONDS", (0, 0))
    return site


def queued(site):
    return [job.name for job in (site / "queue").iterdir()]


def test_queued_jobs_on_another_cluster_are_waited_for_and_cancelled(site, monkeypatch):
    for name in ("SQUEUE_PARTITION", "SCANCEL_PARTITION"):
        monkeypatch.setenv(name, "other")
    with closing(open_pool(cluster="cluster.yaml", workers=1)) as pool:
        for _ in range(6):
            pool.tend(100)
        assert (site / "asked").exists() and queued(site) == ["1"]
        (site / "queue/1").unlink()
        pool.tend(100)
        assert queued(site) == ["2"]
    assert not queued(site)


def test_paths_with_spaces_stay_whole_and_no_walltime_means_no_lifetime(site, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/my env/python")
    with closing(open_pool(cluster="cluster.yaml", workers=1)) as pool:
        pool.tend(100)
        script = (site / "script").read_text()
        words = shlex.split(script.splitlines()[-1])
        assert all(Path(words[words.index(f"--tls-{key}") + 1]).is_file() for key in ("ca-file", "cert", "key"))
    assert words[0] == "/my env/python" and "a b" in words and "--lifetime" not in words
    assert '-o "my logs/dask-worker-%J.out"' in script and "-t UNLIMITED" in script


@pytest.mark.parametrize(("named", "chosen"), [("127.0.1.1", "192.0.2.7"), ("198.51.100.1", "198.51.100.1")])
def test_the_scheduler_is_not_put_on_loopback_by_the_host_name(monkeypatch, named, chosen):
    interfaces = {"lo": "127.0.0.1", "down": "192.0.2.1", "docker0": "172.17.0.1", "eth0": "192.0.2.7"}
    addresses = {name: [SimpleNamespace(family=socket.AF_INET, address=each)] for name, each in interfaces.items()}
    monkeypatch.setattr(socket, "gethostbyname", lambda _: named)
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: addresses)
    monkeypatch.setattr(
        psutil, "net_if_stats", lambda: {name: SimpleNamespace(isup=name != "down") for name in addresses}
    )
    monkeypatch.setattr(batch_jobs, "_default_interfaces", lambda: {"eth0"})
    assert batch_jobs.reachable_host() == chosen
