import pytest


@pytest.fixture(autouse=True)
def _never_the_users_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("METASWEEP_CACHE", str(tmp_path_factory.mktemp("cache")))
