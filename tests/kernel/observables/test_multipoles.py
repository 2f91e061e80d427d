"""The strengths of multipoles, against Mie theory and under symmetry."""

import numpy as np
import pytest
from scipy.special import spherical_jn, spherical_yn

import metasweep
from structures import array_study, changed, film, solve, sphere

ASKED = {"quantities": ["multipoles"]}


def mie(index, x, degrees):
    """a and b of Bohren and Huffman."""

    def riccati(function, z):
        return z * function(degrees, z), function(degrees, z) + z * function(degrees, z, True)

    (psi, dpsi), (chi, dchi) = riccati(spherical_jn, x), riccati(spherical_yn, x)
    inner, dinner = riccati(spherical_jn, index * x)
    xi, dxi = psi + 1j * chi, dpsi + 1j * dchi
    return np.array([(w * inner * dpsi - psi * dinner) / (w * inner * dxi - xi * dinner) for w in (index, 1 / index)])


@pytest.mark.parametrize("theta", [0, 17])
def test_a_sphere_in_a_very_wide_cell_has_the_multipoles_of_mie_theory(theta):
    materials, pitch, k = {"bead": {"index": 3}, "water": {"index": 1.33}}, 8300, 2 * np.pi * 1.33 / 700
    sections = {"materials": materials, "lattice": {"pitch": pitch}, "numerics": {"lmax": 3, "g_max": 0.016}}
    sweep = {"wavelength": 700, "theta": theta}
    study = array_study(film("water", 300, sphere(45)), top="water", bottom="water", sweep=sweep, **sections)
    found = (
        solve(changed(study, output=ASKED)).multipoles.isel(particle=0, degree=[0, 1]).transpose("polarization", ...)
    )
    degrees = np.array([1, 2])
    sections = 2 * np.pi / k**2 * (2 * degrees + 1) * np.abs(mie(3 / 1.33, k * 45, degrees)) ** 2
    np.testing.assert_allclose(found * pitch**2 * np.cos(np.radians(theta)), [sections] * 4, rtol=0.02)


@pytest.mark.parametrize("sweep", [{"theta": 0, "phi": [0, 20]}, {"theta": 25, "phi": [0, 90, 180]}])
def test_symmetry_keeps_the_particles_apart(sweep):
    def study(nudge):
        places = [[130 + nudge, 0, 0], [0, 130, nudge], [-130, 0, 0], [0, -130, 0]]
        return array_study(
            film("air", 200, *(sphere(80, position=place) for place in places)), sweep=sweep, output=ASKED
        )

    result = solve(study(0))
    assert result.particle.values[1] == "layers[1].particles[1]"
    np.testing.assert_allclose(result.multipoles, solve(study(1e-7)).multipoles, atol=1e-8)
    assert result.multipoles.sel(polarization="te", degree=1).std("particle").max() > 1e-4


def test_a_slide_that_reflects_nothing_changes_no_multipole():
    array = film("air", 300, sphere(120))
    thick = solve(array_study(array, film("glass", 1e6) | {"coherent": False}, array, output=ASKED))
    materials = {"glass": {"index": "1.5+1e-3j"}}
    opaque = array_study(array, film("glass", 1e7) | {"coherent": False}, array, output=ASKED, materials=materials)
    found, alone = solve(opaque).multipoles, solve(array_study(array, output=ASKED, materials=materials)).multipoles
    np.testing.assert_allclose(found.isel(particle=0), alone.isel(particle=0), atol=1e-12)
    assert found.isel(particle=1).max() == 0 < thick.multipoles.isel(particle=1, degree=0).min()


def test_the_copies_of_a_block_are_refused():
    with pytest.raises(metasweep.InputError, match="outside any `repeat`"):
        metasweep.solve(array_study({"repeat": 2, "layers": [film("air", 300, sphere(120))]}, output=ASKED))


def test_both_methods_give_the_same_multipoles():
    disk = {"shape": "cylinder", "radius": 110, "height": 160, "material": "bead", "position": [40, 10, 0]}
    materials = {"bead": {"epsilon": 4, "mu": 1.2, "kappa": 0.1}, "glass": {"index": 1.3}}
    sections = {"materials": materials, "lattice": {"pitch": 400}, "sweep": {"theta": 12}, "output": ASKED}

    def strengths(method, numerics):
        layer = film("glass", 400, disk) | {"method": method}
        return solve(array_study(layer, numerics=numerics, **sections)).multipoles.isel(degree=[0, 1])

    expected = strengths("multipole", {"lmax": 8, "g_max": 0.05})
    np.testing.assert_allclose(strengths("fourier", {"lmax": None, "g_max": 0.09}), expected, rtol=0.04)
