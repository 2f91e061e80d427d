import pytest


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("METASWEEP_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("METASWEEP_CACHE_LIMIT", raising=False)
