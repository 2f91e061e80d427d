"""The iteration for a single sheet, against elimination with the matrices multiplied out."""

import numpy as np
import pytest

from metasweep_solver.layers import _iteration, _multiple_scattering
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


def test_a_cell_with_many_strong_multipoles_falls_back_on_elimination():
    large = film("air", 2000, sphere(980))
    sweep = {"wavelength": 503, "theta": 25, "phi": 17}
    iterated, given_up, _ = both_ways(array_study(large, sweep=sweep, lattice={"pitch": 2000}, numerics={"lmax": 7}))
    assert all(given_up) and given_up
    np.testing.assert_allclose(iterated.sum(axis=0), 1, atol=1e-11)
