import mpmath
import numpy as np
import pytest
from scipy.special import sph_legendre_p

from metasweep_solver.observables._cross_sections import multipole_cross_sections
from metasweep_solver.particles._mie import mie_coefficients
from metasweep_solver.particles._tmatrices import isolated_tmatrices
from metasweep_solver.structure._media import wavenumbers
from metasweep_solver.structure._problem import Cylinder, Medium, Molecule, Particle, Sphere, Spheroid
from metasweep_solver.waves._angular import helical, legendre_of_order, pi_tau, wigner_matrix
from metasweep_solver.waves._bessel import radial_functions
from metasweep_solver.waves._modes import mode_labels
from structures import over_seeds

K0 = np.ones(1)


def one(value):
    return np.array([value])


def medium(epsilon, mu=1, kappa=0):
    return Medium(one(epsilon + 0j), one(mu + 0j), one(kappa + 0j))


def tmatrix(shape, host, lmax, rotation=(0, 0, 0)):
    matrices, errors = isolated_tmatrices(
        Particle(shape, np.zeros((1, 3)), np.array([rotation], float)), host, K0, lmax
    )
    return matrices[0], errors[0]


def mean_cross_sections(*particle):
    return [each.sum(axis=(2, 3)) for each in multipole_cross_sections(*particle)]


def unitarity_defect(matrix, host):
    k = np.repeat(wavenumbers(host, K0)[0], len(matrix) // 2)
    scattering = np.eye(len(matrix)) + 2 * matrix * k / k[:, None]
    return np.abs(scattering.conj().T @ scattering - np.eye(len(matrix))).max()


def riccati(l, x, function):
    return mpmath.sqrt(mpmath.pi * x / 2) * function(l + 0.5, x)


@pytest.mark.parametrize("x", [1e-3, np.pi, 4.493409457909064, 30, 2 + 1j, 0.5 + 25j])
def test_bessel_functions_match_mpmath(x):
    with mpmath.workdps(60):
        for outgoing, function in ((False, mpmath.besselj), (True, mpmath.hankel1)):
            found = radial_functions(one(x + 0j), 25, outgoing)[:, :, 0]
            for l in (1, 2, 9, 25):
                value, below = (riccati(n, mpmath.mpc(x), function) / x for n in (l, l - 1))
                expected = np.array([complex(value), complex(below - l * value / x)])
                assert np.abs(found[:, l - 1] - expected).max() < 1e-12 * np.abs(expected).max()


def test_legendre_functions_match_the_rotation_matrices():
    s, l, m = mode_labels(7)
    found = helical(np.cos(one(0.8)), np.sin(one(0.8)), 1 - 2 * s, l, m)[0]
    turns = {n: wigner_matrix(n, one([0, 0.8, 0]))[0] for n in range(1, 8)}
    expected = [turns[n][n + order, n + 1 - 2 * helicity] for helicity, n, order in zip(s, l, m, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("m", [0, 1, 4, 30, 60])
def test_legendre_functions_of_few_orders_match_scipy(m):
    theta, l = np.array([1e-7, 0.3, 1.5, 2.9, np.pi - 1e-7]), np.arange(61)[:, None]
    value, slope = sph_legendre_p(l, m, theta, diff_n=1) * np.sqrt(4 * np.pi / (2 * l + 1))
    np.testing.assert_allclose(legendre_of_order(m, np.cos(theta), np.sin(theta), 60), value, atol=1e-12)
    pi, tau = pi_tau(np.cos(theta), np.sin(theta), 60, max(m, 1))[..., m].transpose(1, 2, 0)
    np.testing.assert_allclose([pi, tau], [m * value / np.sin(theta), slope], atol=1e-9)


@pytest.mark.parametrize(("index", "x"), [(1.5, np.pi), (3.5 + 0.1j, 0.7), (0.1 + 4j, 12.0), (2, 1e-2)])
def test_mie_coefficients_match_the_textbook_formula(index, x):
    found = mie_coefficients(Sphere((one(x),), (medium(index**2),)), medium(1), K0, 4)[0]
    with mpmath.workdps(50):
        for l in range(1, 5):
            psi, xi = ((lambda z, f=f, l=l: riccati(l, z, f)) for f in (mpmath.besselj, mpmath.hankel1))
            inside = mpmath.diff(psi, index * mpmath.mpf(x)) / psi(index * mpmath.mpf(x))
            a, b = (
                complex((y * psi(x) - mpmath.diff(psi, x)) / (y * xi(x) - mpmath.diff(xi, x)))
                for y in (inside / index, inside * index)
            )
            np.testing.assert_allclose(found[l - 1], -np.array([[a + b, a - b], [a - b, a + b]]) / 2, rtol=1e-10)


@over_seeds(10)
def test_a_lossless_layered_chiral_sphere_is_unitary(rng):
    host, *media = (medium(rng.uniform(1, 8), rng.uniform(1, 2), rng.uniform(-0.3, 0.3)) for _ in range(4))
    sphere = Sphere(tuple(np.sort(rng.uniform(0.1, 2.5, (3, 1)), axis=0)), tuple(media))
    assert unitarity_defect(tmatrix(sphere, host, 5)[0], host) < 1e-12


def test_a_thick_metal_shell_hides_its_core():
    metal, host = medium(-4000 + 100j), medium(1)
    coated = Sphere((one(1.0), one(15.0)), (medium(4), metal))
    np.testing.assert_allclose(tmatrix(coated, host, 3)[0], tmatrix(Sphere((one(15.0),), (metal,)), host, 3)[0])


@pytest.mark.parametrize("kappa", [0, 0.2 + 0.01j])
def test_a_round_spheroid_is_a_sphere(kappa):
    inside, host = medium(5 + 0.3j, 1.2, kappa), medium(1.7 + 0.02j, 1.1, -kappa / 3)
    found, _ = tmatrix(Spheroid(one(1.1), one(1.1), inside), host, 5, (0.3, 1.1, 2))
    np.testing.assert_allclose(found, tmatrix(Sphere((one(1.1),), (inside,)), host, 5)[0], atol=1e-12)


@pytest.mark.parametrize(("shape", "allowed"), [(Spheroid, 1e-8), (Cylinder, 2e-3)])
@pytest.mark.parametrize("kappa", [0, 0.15])
def test_a_lossless_body_of_revolution_is_unitary_within_its_error(shape, allowed, kappa):
    host = medium(1.3, 1, -kappa / 2)
    matrix, error = tmatrix(shape(one(1.0), one(1.5), medium(5, 1.1, kappa)), host, 10)
    assert unitarity_defect(matrix, host) < allowed
    assert error < allowed


def test_the_null_field_method_says_when_it_fails():
    assert tmatrix(Cylinder(one(4.0), one(0.2), medium(16)), medium(1), 6)[1] > 1e-2


def test_a_small_tilted_spheroid_has_the_electrostatic_polarizability():
    across, along, epsilon, tilt = 1e-3, 2e-3, 4.0, 0.6
    e = np.sqrt(1 - (across / along) ** 2)
    depolarization = (1 - e**2) / e**2 * (np.arctanh(e) / e - 1)
    factors = np.array([(1 - depolarization) / 2] * 2 + [depolarization])
    upright = np.diag(4 * np.pi / 3 * across**2 * along * (epsilon - 1) / (1 + factors * (epsilon - 1)))
    turn = np.array([[np.cos(tilt), 0, np.sin(tilt)], [0, 1, 0], [-np.sin(tilt), 0, np.cos(tilt)]])
    molecule = Molecule(one(turn @ upright @ turn.T), *np.zeros((2, 1, 3, 3)))
    expected, _ = tmatrix(molecule, medium(1), 1)
    found, _ = tmatrix(Spheroid(one(across), one(along), medium(epsilon)), medium(1), 1, (0, tilt, 0))
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_a_small_chiral_sphere_has_the_quasistatic_polarizabilities():
    radius, epsilon, mu, kappa = 1e-3, 3.0, 1.4, 0.3
    volume = 4 * np.pi * radius**3 / ((epsilon + 2) * (mu + 2) - kappa**2)
    tensors = ((epsilon - 1) * (mu + 2) - kappa**2, (mu - 1) * (epsilon + 2) - kappa**2, 3 * kappa)
    expected, _ = tmatrix(Molecule(*(one(volume * value * np.eye(3)) for value in tensors)), medium(1), 1)
    found, _ = tmatrix(Sphere((one(radius),), (medium(epsilon, mu, kappa),)), medium(1), 1)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@over_seeds(5)
def test_radiation_damping_makes_real_polarizabilities_lossless(rng):
    electric, magnetic, mixed = rng.normal(size=(3, 1, 3, 3)) * 4
    host = medium(1.5, 1.1, 0.2)
    matrix, _ = tmatrix(Molecule(electric + electric.mT, magnetic + magnetic.mT, mixed, static=True), host, 1)
    assert unitarity_defect(matrix, host) < 1e-12
    np.testing.assert_allclose(*mean_cross_sections(matrix[None], host, K0))


def test_a_small_sphere_scatters_as_rayleigh_says():
    matrix, _ = tmatrix(Sphere((one(0.01),), (medium(4),)), medium(1), None)
    np.testing.assert_allclose(
        mean_cross_sections(matrix[None], medium(1), K0)[1], 8 * np.pi / 3 * 1e-12 / 4, rtol=1e-3
    )
