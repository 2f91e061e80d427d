import numpy  # noqa: F401 (loads the BLAS that is limited below)
import pytest
from threadpoolctl import threadpool_limits

pytest_plugins = ["input_fixtures", "run_fixtures"]


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("METASWEEP_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("METASWEEP_CACHE_LIMIT", raising=False)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests run side by side, and BLAS threads that wait for a busy core slow them severalfold."""
    with threadpool_limits(1):
        yield
