import tarfile
from collections.abc import Iterator
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

from commands import BLOCK_POINTS, STUDY, Commands


@pytest.fixture
def commands(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Commands]:
    """Runs `metasweep` in a folder that holds study.toml, cut into many blocks."""
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", str(BLOCK_POINTS))
    (folder := tmp_path / "my runs").mkdir()
    (folder / "study.toml").write_text(STUDY)
    commands = Commands(folder)
    yield commands
    commands.kill_all()


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory: pytest.TempPathFactory) -> xr.Dataset:
    """The result of study.toml, from a run that nothing disturbed."""
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "study.toml").write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("METASWEEP_BLOCK_POINTS", str(BLOCK_POINTS))
        Commands(folder).finish("run", "study.toml", "-o", "out.zarr", "--workers", "1", "--no-cache")
    return xr.open_zarr(folder / "out.zarr").load()


@pytest.fixture
def released(tmp_path: Path) -> Path:
    """A folder with two stores that metasweep 0.1.0 wrote, `rich` and `unfinished`, their studies and reflectances."""
    with tarfile.open(Path(__file__).parent / "store/format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.fixture(scope="module")
def client() -> Iterator[Client]:
    """A cluster of threads in this process, as a user might bring."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
