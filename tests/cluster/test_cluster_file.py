"""Cluster files are checked before any job is submitted."""

from pathlib import Path

import pytest

from metasweep._cluster.cluster_file import ClusterFile, lifetime_arguments, walltime_seconds
from metasweep._cluster.pools import open_pool
from metasweep._errors import InputError


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        ("slurm", "30", 1800),
        ("slurm", "30:15", 1815),
        ("slurm", "02:30:15", 9015),
        ("slurm", "1-2", 93600),
        ("slurm", "1-02:30", 95400),
        ("slurm", "UNLIMITED", 0),
        ("slurm", "infinite", 0),
        ("slurm", 0, 0),
        ("lsf", "02:30", 9000),
        ("pbs", "600", 600),
    ],
)
def test_walltimes_are_read_as_their_system_does(system: str, walltime: str, seconds: int):
    assert walltime_seconds(system, walltime) == seconds


@pytest.mark.parametrize("walltime", [60, 600, 3600, 7 * 86400])
def test_workers_retire_before_the_walltime(walltime: int):
    lifetime, stagger = (int(text.removesuffix("s")) for text in lifetime_arguments(walltime)[1::2])
    assert 0.4 * walltime < lifetime - stagger and lifetime + stagger <= walltime - 20


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[", "cannot read"),
        ("jobqueue:\n\tslurm: {}", "line 2 .*tab"),
        ("cores: 4", "unknown key 'cores'"),
        ("jobqueue: {slrum: {}}", "unknown key 'slrum'"),
        ("jobqueue: {}", "exactly one"),
        ("{jobqueue: {slurm: {}}, adapt: {maximum-jobs: 0}}", "maximum-jobs"),
        ("jobqueue: {slurm: {interface: lo, memory: 1GB}}", "cores"),
        ("jobqueue: {slurm: {interface: lo, cores: 1, memory: 1GB, walltime: 12:00:00}}", "in quotes"),
        ("jobqueue: {slurm: {interface: lo, cores: 1, memory: 1GB, qeue: long}}", "qeue"),
        ("jobqueue: {slurm: {interface: none7, cores: 1, memory: 1GB}}", "none7"),
    ],
)
def test_mistakes_are_named(tmp_path: Path, monkeypatch: pytest.MonkeyPatch, text: str, message: str):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cluster.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        open_pool(cluster="cluster.yaml")
    assert [path.name for path in tmp_path.iterdir()] == ["cluster.yaml"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_read(tmp_path: Path, encoding: str):
    path = tmp_path / "cluster.yaml"
    path.write_bytes("# pitch in µm\r\njobqueue:\r\n  slurm: {name: Fabry-Pérot}\r\n".encode(encoding))
    assert ClusterFile.read(path).options == {"job_name": "Fabry-Pérot"}
