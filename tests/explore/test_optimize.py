"""Optima that are known in closed form, and those at the edge of what is possible."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from metasweep import AccuracyWarning, InputError, optimize, solve

pytestmark = pytest.mark.filterwarnings("error")

BOUNDS = {"d": (10, 200), "n": (1, 2)}


@pytest.fixture(scope="module")
def coating(slab):
    return slab({"wavelength": 550, "d": 50, "n": [1.4, 1.6]}, "d", {"index": "n"}, {"index": 1.5})


def reflectance(result):
    return result.reflectance.mean("polarization")


def test_the_quarter_wave_coating(coating, batches, capsys):
    best = optimize(coating, reflectance, BOUNDS)
    assert_allclose([best.n, best.d], [1.5**0.5, 550 / 4 / 1.5**0.5], rtol=1e-5)
    assert best.d.ndim == 0 and best.objective == reflectance(best) == best.history.min() < 1e-12
    assert best.attrs["on_bound"] == "" and best.attrs["converged"]
    # One batch for each generation and each gradient, and one for the result.
    assert batches == [*np.bincount(best.history_step)[1:], 1] and batches[0] == 24 and batches[-2] == 5
    assert capsys.readouterr().err.count("designs, best") == len(batches) - 1
    xr.testing.assert_equal(solve(json.loads(best.attrs["study"])).reflectance, best.reflectance)


@pytest.mark.parametrize(
    "objective",
    [
        lambda result: result.reflectance.mean(),
        lambda result: result.reflectance.sel(polarization="te").item(),
        lambda result: reflectance(result) - reflectance(result).min() + reflectance(result).max(),
    ],
    ids=["over everything", "for one result", "mixing the designs"],
)
def test_an_objective_need_not_know_of_batches(coating, objective):
    best = optimize(coating, objective, {"d": (10, 150), "n": (1.1, 1.4)}, population=6, progress=False)
    assert_allclose(best.n, 1.5**0.5, rtol=1e-4)


def test_a_seed_repeats_the_search_on_dask_too(coating, client):
    first, again, other = (
        optimize(coating, reflectance, BOUNDS, seed=seed, population=6, client=where, progress=False)
        for seed, where in ((1, None), (1, client), (2, None))
    )
    xr.testing.assert_identical(first, again)
    assert first.history[3] != other.history[3]


@pytest.mark.parametrize("seed", range(3))
def test_the_best_of_many_maxima(slab, seed):
    """Loss makes each maximum of T lower than the one before, and the study's own design is at the fifth."""
    study = slab({"wavelength": 600, "d": 500}, "d", {"index": "3+0.01j"})
    best = optimize(study, lambda r: r.transmittance.mean("polarization"), {"d": (50, 950)}, True, seed=seed)
    assert abs(best.d - 100) < 0.5 and best.objective == best.history.max()


def test_it_steps_around_impossible_geometry(spheres):
    """Most of the range is impossible, the best is where the spheres touch, and a sum over NaN would be 0."""
    study = spheres({"wavelength": [3000, 4000]}, "r", {"index": 1.2}, numerics={"lmax": 2, "g_max": 0.02})
    study["numerics"]["spot_check"] = False
    best = optimize(
        study, lambda r: abs(r.r - 300) * r.transmittance.sum(["wavelength", "polarization"]), {"r": (-900, 1500)}
    )
    assert 249 < best.r < 250.01 and best.history.isnull().any() and (best.status == 1).all()


def test_whole_numbers_stay_whole(slab):
    study = slab({"wavelength": 600}, "d", {"index": 2})
    pair = [study["layers"][1], {"material": "air", "thickness": 150}]
    study["layers"][1] = {"repeat": "pairs", "layers": pair}
    with pytest.warns(AccuracyWarning, match="on a bound, at pairs = 4"):
        best = optimize(study, reflectance, {"pairs": (1, 4), "d": (20, 130)}, maximize=True)
    assert_allclose([best.d, best.objective], [75, (255 / 257) ** 2], rtol=1e-4)
    assert best.attrs["on_bound"] == "pairs" and set(best.history_pairs.values) == {1, 2, 3, 4}


def test_it_says_if_the_optimum_is_flagged_or_unsettled(spheres):
    study = spheres({"wavelength": 450}, "r", numerics={"lmax": 1, "g_max": 0, "spot_check": False})
    with pytest.warns(AccuracyWarning) as caught:
        best = optimize(study, reflectance, {"r": (30, 90)}, True, population=8, generations=0)
    said = "".join(str(warning.message) for warning in caught)
    assert "the optimum is flagged" in said and "order_dropped" in said and "after 0 generations" in said
    assert not best.attrs["converged"]


def test_the_users_names_are_not_displaced(slab):
    sweep = {"wavelength": 550, "point": [0, 1], "history": 1.5, "objective": 1}
    study = slab(sweep, "evaluation + point", {"index": 1.2}, {"index": "history"})
    best = optimize(study, lambda r: r.reflectance.mean(["point", "polarization"]), {"evaluation": (50, 200)})
    assert_allclose(best.evaluation, 550 / 4.8 - 0.5, rtol=1e-5)
    assert best.history == 1.5 and best.history_.dims == ("evaluation_",) and best.sizes["point"] == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": {}}, "bounds: expected names"),
        ({"bounds": {"d": 5}}, "bounds.d: expected two numbers"),
        ({"bounds": {"d": (9, 1)}}, "bounds.d: .* lower first"),
        ({"bounds": {"dd": (1, 9)}}, "'dd' is not a name .* 'd'"),
        ({"bounds": {"d": (-9, -1), "n": (1, 2)}}, "none of .* is possible: a length"),
        ({"objective": "reflectance"}, "objective must be a function"),
        ({"objective": lambda result: result.reflectance}, "still varies along polarization"),
        ({"objective": lambda result: result}, "one real number"),
        ({"objective": lambda result: np.nan}, "the objective is not finite"),
        ({"population": 2}, "population must be"),
    ],
)
def test_mistakes(coating, changes, message):
    with pytest.raises(InputError, match=message):
        optimize(coating, **({"objective": reflectance, "bounds": BOUNDS, "population": 5} | changes))


def test_a_name_that_nothing_uses_is_refused(slab):
    with pytest.raises(InputError, match=r"bounds\.d: nothing uses"):
        optimize(slab({"wavelength": 550, "d": 100}), reflectance, {"d": (1, 9)})
