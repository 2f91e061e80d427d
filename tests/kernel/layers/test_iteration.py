"""The iteration for a single sheet, against elimination with the matrices multiplied out."""

import numpy as np
import pytest

from metasweep_solver.layers import _iteration, _multiple_scattering
from metasweep_solver.layers._reflections import Reflections
from structures import array_study, changed, film, over_seeds, random_study, solve, sphere

DISK = {"shape": "spheroid", "radius_xy": 110, "radius_z": 80, "material": "bead"}


def both_ways(study):
    """R and T by iteration, the share of the points that it gave up, and R and T if it gives up all."""
    given_up = []

    def counted(*arguments):
        found, doubtful = _iteration.iterate(*arguments)
        given_up.extend(np.isin(np.arange(len(found)), doubtful))
        return found, doubtful

    def giving_up(*arguments):
        found, _ = _iteration.iterate(*arguments)
        return found * np.nan, np.arange(len(found))

    results = []
    for method in (counted, giving_up):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_multiple_scattering, "iterate", method)
            results.append(solve(study)[["reflectance", "transmittance"]].to_dataarray().values)
    assert np.isfinite(results).all()
    return results[0], given_up, results[1]


@over_seeds(6)
def test_random_cells_between_chiral_films(rng):
    iterated, given_up, eliminated = both_ways(changed(random_study(rng, arrays=1), numerics={"lmax": 4}))
    assert not any(given_up)
    np.testing.assert_allclose(iterated, eliminated, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    "particle", [sphere(120), DISK, DISK | {"rotation": [10, 40, 0]}], ids=["sphere", "upright", "tilted"]
)
@pytest.mark.parametrize("bottom", ["air", "glass"])
def test_every_pattern_of_tmatrix_in_every_symmetry(particle, bottom):
    sweep = {"wavelength": [420, 700], "theta": [0, 25], "phi": [0, 17]}
    study = array_study(film("air", 300, particle), bottom=bottom, sweep=sweep, numerics={"lmax": 7})
    iterated, given_up, eliminated = both_ways(study)
    assert given_up and not any(given_up)
    np.testing.assert_allclose(iterated, eliminated, rtol=0, atol=1e-13)


def iterated_without_films(t, returns):
    size = len(t)
    spans, none, point = np.tile([0, size], (size // 4, 1)), np.zeros((1, size, 0), complex), np.zeros(1, int)
    films = Reflections(none, none, np.zeros((1, 0, 0, 0), complex), 0 * spans, spans)
    tmatrices = t.reshape(1, -1), np.ones((1, size)), (np.arange(size), np.arange(size**2), spans), point
    return _iteration.iterate(*tmatrices, returns, films, point, 2, 1e-15)


@pytest.mark.parametrize("spoiled", [1, np.nan])
def test_a_system_with_no_weak_multipoles_is_given_up(spoiled):
    returns = np.random.default_rng(0).normal(size=(1, 120, 124, 2)) @ [1, 1j]
    returns[0, 0, 121] *= spoiled
    assert iterated_without_films(np.eye(120, dtype=complex), returns)[1].tolist() == [0]


@pytest.mark.parametrize("rank", [0, 1, 2, 3, 24])
@pytest.mark.parametrize("second", ["unlike", "alike", "nearly alike", "zero", "tiny"])
def test_incident_waves_that_excite_the_same_multipoles_or_none(rank, second):
    rng, size = np.random.default_rng(rank), 24
    returns = rng.normal(size=(1, size, size + 4, 2)) @ [1, 1j]
    first, other = returns[0, :, size : size + 2].T
    seconds = {"unlike": other, "alike": 2j * first, "nearly alike": first + 1e-9 * other, "tiny": 1e-30 * other}
    other[:] = seconds.get(second, 0)
    t = np.diag((0.4 + 0.2j) ** np.arange(size) * (np.arange(size) < rank))
    exact = np.linalg.solve(np.eye(size) - t @ returns[0, :, :size], t @ returns[0, :, size : size + 2])
    found, given_up = iterated_without_films(t, returns)
    assert not len(given_up)
    assert (np.abs(found[0] - exact) <= 1e-13 * np.abs(exact).max(axis=0)).all()


def test_a_cell_with_many_strong_multipoles_falls_back_on_elimination():
    large = film("air", 2000, sphere(990))
    sweep = {"wavelength": 503}
    iterated, given_up, _ = both_ways(array_study(large, sweep=sweep, lattice={"pitch": 2000}, numerics={"lmax": 9}))
    assert all(given_up) and given_up
    np.testing.assert_allclose(iterated.sum(axis=0), 1, atol=1e-11)
