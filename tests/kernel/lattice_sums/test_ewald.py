import numpy as np
import pytest
from scipy import special

from metasweep_solver.lattice_sums import _ewald
from metasweep_solver.lattice_sums._ewald import ewald_sums
from structures import over_seeds

LATTICE = np.array([[1.0, 0.0], [2.3, 1.1]])


def ewald(k, parallel, offset, degree, lattice=LATTICE, regular=-1.0, split=1.0):
    arrays = (np.array([value]) for value in (complex(k), np.array(parallel, float), lattice, np.array(offset, float)))
    return ewald_sums(*arrays, np.array([regular]), degree, split)[0]


def direct(k, parallel, offset, degree):
    sites = np.mgrid[-32:33, -32:33].reshape(2, -1).T @ np.array([[1.0, 0.0], [0.3, 1.1]])
    x, y = (offset[:2] - sites).T
    r = np.sqrt(x**2 + y**2 + offset[2] ** 2)
    x, y, sites, r = x[r > 0], y[r > 0], sites[r > 0], r[r > 0]
    harmonics = special.sph_harm_y_all(degree, degree, np.arccos(offset[2] / r), np.arctan2(y, x))
    sums = []
    for l in range(degree + 1):
        radial = np.sqrt(np.pi / (2 * k * r)) * special.hankel1(l + 0.5, k * r) * np.exp(1j * sites @ parallel)
        sums += [1j**l * harmonics[l, m] @ radial for m in range(-l, l + 1)]
    return np.array(sums)


def relative_error(found, expected):
    """The worst over the degrees, each against the size of itself and the one below, since odd ones may vanish."""
    return max(
        np.abs(found - expected)[l * l : (l + 1) ** 2].max() / np.abs(expected[max(l - 1, 0) ** 2 : (l + 1) ** 2]).max()
        for l in range(int(np.sqrt(len(found))))
    )


@pytest.mark.parametrize("k", [0.05 + 1j, 4 + 1j, 35 + 1j, -5 + 1j, 3 + 4j])
@pytest.mark.parametrize(
    ("parallel", "offset"),
    [((0, 0), (0, 0, 0)), ((0, 0), (0, 0, 0.4)), ((0.7, 0.2), (0.3, 0.4, 1e-6)), ((0.7, -2), (2.3, 0.4, -1.7))],
)
def test_matches_the_direct_sum_in_an_absorbing_medium(k, parallel, offset):
    assert relative_error(ewald(k, parallel, offset, 12), direct(k, parallel, np.array(offset), 12)) < 1e-11


def test_matches_the_direct_sum_at_degree_40_in_a_wide_cell():
    arguments = (35 + 1j, (0.7, 0.2), np.zeros(3), 40)
    assert relative_error(ewald(*arguments), direct(*arguments)) < 1e-9


@over_seeds(25)
def test_does_not_depend_on_the_split(rng):
    k = 10 ** rng.uniform(-2, 1.5)
    arguments = (k, rng.uniform(-k, k, 2), rng.uniform(-1, 1, 3) * rng.integers(0, 2, 3), 10)
    regular = rng.choice([-1, np.inf])
    found = [ewald(*arguments, regular=regular, split=split) for split in (1, 0.85, 1.3)]
    assert max(relative_error(other, found[0]) for other in found[1:]) < 1e-9


def test_is_continuous_in_the_height():
    level, almost = (ewald(5, (0.7, 0.2), (0.3, 0.4, z), 8) for z in (0, 1e-13))
    assert relative_error(almost, level) < 1e-11


def test_is_smooth_through_a_threshold_without_its_pole():
    below, on, above = (
        ewald(2 * np.pi * (1 + step), (0, 0), (0.1, 0.2, 0.3), 6, np.eye(2), np.inf) for step in (-1e-7, 0, 1e-7)
    )
    assert relative_error((below + above) / 2, on) < 1e-10


def test_scratch_grows_in_the_middle_of_a_batch(monkeypatch):
    k, offset = np.array([2, 60, 3, np.nan, 200]) + 0j, np.array([[0.3, 0.1, z] for z in (0, 0.2, 9, 0, 0)])
    batch = (k, np.full((5, 2), 0.4), np.array([LATTICE] * 5), offset, np.zeros(5), 4)
    monkeypatch.setattr(_ewald, "_USUAL_ROOM", (10**5, 10**3))
    expected = ewald_sums(*batch)
    monkeypatch.setattr(_ewald, "_USUAL_ROOM", (1, 1))
    np.testing.assert_array_equal(ewald_sums(*batch), expected)
    assert np.isfinite(expected).all(axis=1).tolist() == [True, True, True, False, True]
