"""Stores on S3, served by moto on loopback."""

import fsspec
import pytest
from moto.server import ThreadedMotoServer

import metasweep
from store.runs import assert_fresh, film, run


@pytest.fixture(scope="module")
def s3():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "dummy")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.setenv("no_proxy", "127.0.0.1")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        filesystem = fsspec.filesystem("s3")
        filesystem.mkdir("bucket")
        yield filesystem
        server.stop()


def test_a_name_is_never_taken_for_a_pattern(s3, client):
    def neighbour():
        s3.invalidate_cache()
        return s3.find("bucket/run1.zarr", detail=True)

    small, large, url = film(wavelength=600, d=50), film(d=50), "s3://bucket/run[1].zarr"
    run(small, "s3://bucket/run1.zarr", client)
    before = neighbour()
    assert run(small, url, client).resumed == 0
    assert run(large, url, client, extend=True).resumed == 1
    assert_fresh(url, large)
    assert not s3.find("bucket/run[1].zarr/.metasweep/stage")
    assert run(small, url, client, overwrite=True).resumed == 0
    assert metasweep.open(url).status.shape == ()
    assert neighbour() == before


def test_a_mistyped_bucket_is_not_created(s3, client):
    with pytest.raises(metasweep.InputError, match=r"s3://bukket/out.zarr.*bucket does not exist"):
        run(film(), "s3://bukket/out.zarr", client)
    assert s3.ls("", refresh=True) == ["bucket"]
