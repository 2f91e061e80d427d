"""A store takes more values on any axis, and ends up as a fresh run would, with no stored point computed again."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import metasweep
import metasweep_solver
from metasweep._store import extension
from metasweep._store.identity import positions
from snapshots import snapshots
from store.runs import assert_fresh, files, film, run, solved, spheres

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning", "ignore::FutureWarning")


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "4")
    monkeypatch.setattr(extension, "_SLAB_BYTES", 200)
    return tmp_path / "out.zarr"


@pytest.fixture
def computed(monkeypatch):
    """The number of points in each call of the kernel."""
    sizes, solve = [], metasweep_solver.solve
    monkeypatch.setattr(
        metasweep_solver, "solve", lambda problem, *args: sizes.append(problem.size) or solve(problem, *args)
    )
    return sizes


def rows(**thicknesses):
    return film("row.d", d=0, row={label: {"d": d} for label, d in thicknesses.items()})


def coated(*metals):
    study = film(coat=list(metals))
    study["materials"] |= {metal: {"index": len(metal)} for metal in metals}
    study["layers"][1]["material"] = "coat"
    return study


def dispersive(wavelength):
    return 1.5 + 1e4 / wavelength**2


def dipoles(wavelengths):
    study = spheres(wavelength=wavelengths) | {"numerics": {"lmax": 1, "g_max": 0.02, "spot_check": False}}
    tmatrix = np.array([(-0.5 + 0.5 * np.exp(100j / wavelength)) * np.eye(6) for wavelength in wavelengths])
    study["layers"][1]["particles"] = [metasweep.ArrayParticle(tmatrix=tmatrix, basis="helicity")]
    return study


def ranged(num):
    return film(wavelength={"start": 400.1, "stop": 700.3, "num": num})


EXTENSIONS = {
    "before, between and after": (film(), film(wavelength=[450, 500, 550, 600, 700, 800], d=[-1, 50, 65, 80])),
    "a finer range": (ranged(4), ranged(10)),
    "another order alone": (film(), film() | {"sweep": {"d": [80, 50], "wavelength": [700, 500, 600]}}),
    "a scalar": (film(d=50), film(d=[40, 50])),
    "angles that were left out": (film(), film(theta=[20, 0], phi=[0, 30])),
    "one point": (film(wavelength=600, d=50), film()),
    "a number in the stack": (film(70), film("t", t=[60, 70])),
    "labelled rows": (rows(a=10, c=30), rows(a=10, longer=20, c=30)),
    "a new material": (coated("ab"), coated("abc", "ab")),
    "a complex value among real ones": (film(index="n", n=[2, 3]), film(index="n", n=[2, "2+1j", 3])),
    "a function": (film(index=dispersive), film(index=dispersive, wavelength=[500, 550, 600, 700])),
    "T-matrices": (dipoles([600, 700]), dipoles([700, 650, 600])),
    "joined ranges": tuple(
        film(wavelength=[{"start": 400, "stop": 500, "step": 50}, *more]) for more in ([700], [525, 700])
    ),
    "k_parallel and multipoles": tuple(
        spheres(kx=kx) | {"illumination": {"k_parallel": ["kx", 0]}, "output": {"quantities": ["multipoles"]}}
        for kx in (0.001, [0.001, 0.002, 0.1])
    ),
    "more orders": tuple(
        spheres(wavelength=wavelengths, theta=10) | {"output": {"quantities": ["orders", "layer_absorptance"]}}
        for wavelengths in ([600, 700], [450, 600, 700])
    ),
}


@pytest.mark.parametrize("case", EXTENSIONS)
def test_only_new_points_are_computed(store, client, computed, case):
    old, new = EXTENSIONS[case]
    stored = run(old, store, client).status.points
    with pytest.raises(metasweep.InputError, match=r"different study.*--extend"):
        run(new, store, client)
    computed.clear()
    summary = run(new, store, client, extend=True)
    assert (summary.resumed, sum(computed)) == (stored, summary.status.points - stored)
    assert summary.status.tally.done == summary.status.points
    assert_fresh(store, new)
    assert run(new, store, client).resumed == summary.status.points


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (film(), film(wavelength=[500, 700, 800]), r"sweep.wavelength no longer has \[600\]"),
        (film(), film(theta=[10, 20]), r"sweep.theta no longer has \[0.0\]"),
        (film(), film(d=50), "sweep.d is an axis in the store"),
        (film(d=50), film(d=51, theta=[0, 5]), "sweep.d is 50 in the store and 51 now"),
        (film(), film(index=3, d=[50, 80, 90]), "materials.film.index"),
        (film(70), film("t", t=[60, 80]), r"sweep.t no longer has \[70\]"),
        (rows(a=10), rows(a=11, b=10), r"row_d is \[10\] in the store and \[11\] now"),
        (film(index=dispersive), film(index=lambda w: 2 + 0 * w, wavelength=[500, 600, 700, 800]), "sha256"),
        (dipoles([600, 700]), dipoles([600, 700]) | {"sweep": {"wavelength": [700, 600]}}, "sha256"),
    ],
)
def test_what_is_no_extension_is_refused_and_not_offered(store, client, old, new, message):
    run(old, store, client)
    before = files(store)
    with pytest.raises(metasweep.InputError, match=message) as refusal:
        run(new, store, client, extend=True)
    assert "--extend" not in str(refusal.value) and files(store) == before


def test_an_unfinished_store_grows(store, client, computed):
    run(film(), store, client)
    next((store / "status").glob("[0-9]*")).unlink()
    done = int((metasweep.open(store).status != 0).sum())
    computed.clear()
    assert 0 < run(film(d=[50, 60, 80]), store, client, extend=True).resumed == done == 9 - sum(computed)
    assert_fresh(store, film(d=[50, 60, 80]))


def test_what_the_user_added_is_kept(store, client):
    run(film(), store, client)
    old = metasweep.open(store).load()
    mine = xr.Dataset({"mean": old.reflectance.mean("d"), "count": ("d", [1, 2]), "name": "run 1"}, attrs={"by": "me"})
    mine.to_zarr(store, mode="a")
    mine.to_zarr(store, group="notes", mode="a", zarr_format=2)
    (store / "notes.txt").write_text("mine")
    run(film(wavelength=[500, 550, 600, 700], theta=[0, 10]), store, client, extend=True)
    for result in (metasweep.open(store), xr.open_zarr(store)):
        kept = result[list(mine)].reset_coords(drop=True).drop_vars("theta", errors="ignore")
        expected = mine.reindex(wavelength=result.wavelength).reset_coords(drop=True)
        xr.testing.assert_equal(kept, expected.assign_coords({k: kept[k].values for k in kept.coords}))
        assert result.by == "me"
    xr.testing.assert_identical(xr.open_zarr(store, group="notes").load(), mine)
    assert (store / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("mine", "options", "message"),
    [
        ([1, 2], {}, "`mine`.*int64 has no NaN"),
        ([1.0, 2.0], {"zarr_format": 3}, "`mine`.*format 3"),
        ([1.0, 2.0], {"group": "notes"}, "`notes`.*without a coordinate"),
    ],
)
def test_what_could_not_be_kept_is_refused_first(store, client, mine, options, message):
    run(film(), store, client)
    xr.Dataset({"mine": ("d", mine)}).to_zarr(store, mode="a", **options)
    before = files(store)
    with pytest.raises(metasweep.InputError, match=message):
        run(film(d=[50, 60, 80]), store, client, extend=True)
    assert files(store) == before


def test_extend_starts_a_store_but_never_replaces_one(store, client):
    assert run(film(), store, client, extend=True).resumed == 0
    with pytest.raises(metasweep.InputError, match="only one"):
        run(film(), store, client, overwrite=True, extend=True)


def test_a_kill_at_any_step_leaves_the_old_results_and_the_same_call_finishes(store, client, computed, tmp_path):
    old, new = film(d=50, wavelength=[500, 700]), film(d=50)
    run(old, store, client)
    expected, fresh = solved(old), solved(new)
    expected.cd.to_dataset(name="mine").to_zarr(store, mode="a")
    with snapshots(store, tmp_path / "killed") as killed:
        run(new, store, client, extend=True)
    assert len(killed) > 40
    for number, path in enumerate(killed):
        if (path / ".zgroup").exists():
            plain = xr.open_zarr(path, chunks=None, consolidated=(path / ".zmetadata").exists())
            xr.testing.assert_equal(plain.reflectance.sel(wavelength=[500, 700]), expected.reflectance)
        if number % 3:
            result = metasweep.open(path).sel(wavelength=[500, 700])
            xr.testing.assert_equal(result.drop_vars("mine"), expected)
        else:
            computed.clear()
            assert run(new, path, client, extend=True).resumed == 3 - sum(computed) >= 2
            result = metasweep.open(path)
            xr.testing.assert_identical(result.drop_vars("mine"), fresh)
        np.testing.assert_array_equal(result.mine.sel(wavelength=[500, 700]), expected.cd)


@settings(max_examples=50, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(1, 200), st.integers(1, 7))
def test_a_refined_range_holds_the_old_values_and_a_shifted_one_does_not(start, span, steps, factor):
    old, new = np.linspace(start, start + span, steps + 1), np.linspace(start + span, start, steps * factor + 1)
    np.testing.assert_array_equal(positions(old, new), np.arange(steps * factor, -1, -factor))
    assert (positions(old + 1e-8, new) < 0).all()
