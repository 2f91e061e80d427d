"""Small real studies, run on a client in this process."""

import warnings
from pathlib import Path

import xarray as xr

import metasweep
from metasweep._cluster.pools import open_pool
from metasweep._cluster.runner import run_job
from metasweep._compute.job import Job


def film(thickness="d", index="2+0.1j", **sweep):
    """A film on glass. A negative `d` is impossible."""
    return {
        "sweep": {"wavelength": [500, 600, 700], "d": [50, 80]} | sweep,
        "materials": {"air": {"index": 1}, "film": {"index": index}, "glass": {"index": 1.5}},
        "layers": [{"material": "air"}, {"material": "film", "thickness": thickness}, {"material": "glass"}],
    }


def spheres(**sweep):
    return {
        "sweep": {"wavelength": [600, 700]} | sweep,
        "materials": {"air": {"index": 1}, "bead": {"index": 2.5}, "glass": {"index": 1.5}},
        "lattice": {"pitch": 350},
        "layers": [
            {"material": "air"},
            {"material": "air", "thickness": 200, "particles": [{"shape": "sphere", "radius": 70, "material": "bead"}]},
            {"material": "glass"},
        ],
    }


def run(study, store, client, overwrite=False, extend=False):
    return run_job(
        Job(study), store, open_pool(client), cache=False, progress=False, overwrite=overwrite, extend=extend
    )


def solved(study):
    with warnings.catch_warnings(action="ignore", category=metasweep.AccuracyWarning):
        return metasweep.solve(study)


def assert_fresh(store, study):
    """The store holds the study's result, for metasweep and for plain xarray."""
    expected = solved(study)
    for found in (metasweep.open(store), xr.open_zarr(store, zarr_format=2)):
        xr.testing.assert_allclose(found[list(expected.data_vars)].load(), expected, rtol=0, atol=1e-11)
        assert found.attrs["study"] == expected.attrs["study"]


def files(store: Path):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
