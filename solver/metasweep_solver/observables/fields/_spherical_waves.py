"""The fields of vector spherical waves, with each Cartesian component written as a sum of scalar waves.

A plane wave of helicity s is Σ v A(s, l, m), and the v are orthogonal over its directions, so that the regular wave is
A = ∫ v* ê_s exp(ik·r) dΩ / 16π². Expanding the exponential gives A = Σ c_LM i^L z_L(kr) Y_LM(r̂) for L ≤ l + 1, with
c_LM = ∫ v* ê_s Y*_LM dΩ / 4π. The same c hold for outgoing waves, and so for their lattice sums.
"""

import numpy as np
from scipy.special import hankel1, spherical_jn

from metasweep_solver._batches import slices
from metasweep_solver.waves._angular import helical, legendre
from metasweep_solver.waves._modes import lmax_of, mode_count, mode_labels

_NUMBERS_AT_A_TIME = 2**20


def harmonics(cos: np.ndarray, phi: np.ndarray, degree: int) -> np.ndarray:
    """Y_LM in n directions; (n, (degree + 1)²), indexed by L² + L + M."""
    l = degrees_of(degree)
    m = np.arange(len(l)) - l * (l + 1)
    norm = np.sqrt((2 * l + 1) / (4 * np.pi)) * np.where(m < 0, (-1.0) ** m, 1)
    turns = np.exp(1j * np.outer(phi, np.arange(-degree, degree + 1)))
    return legendre(cos, degree)[l, np.abs(m)].T * norm * turns[:, m + degree]


def degrees_of(degree: int) -> np.ndarray:
    """The L of each scalar wave."""
    return np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)


def outgoing_bessel(l: np.ndarray, x: np.ndarray) -> np.ndarray:
    """h_l(x), which j + iy would lose where it decays."""
    return np.sqrt(np.pi / 2) / np.sqrt(x + 0j) * hankel1(l + 0.5, x + 0j)


def scalar_coefficients(multipoles: np.ndarray) -> np.ndarray:
    """c for the sums of waves with the amplitudes `multipoles` (N, r); (helicity, (lmax + 2)², 3, r)."""
    lmax = lmax_of(len(multipoles))
    nodes, weights = np.polynomial.legendre.leggauss(lmax + 2)
    cos, phi = (each.ravel() for each in np.meshgrid(nodes, np.linspace(0, 2 * np.pi, 2 * lmax + 3, endpoint=False)))
    sin, weights = np.sqrt(1 - cos**2), np.tile(weights, 2 * lmax + 3) / (4 * lmax + 6)
    projection = harmonics(cos, phi, lmax + 1).conj() * weights[:, None]
    polar = np.column_stack([cos * np.cos(phi), cos * np.sin(phi), -sin])
    azimuthal = np.column_stack([-np.sin(phi), np.cos(phi), 0 * phi])
    _, l, m = (labels[: len(multipoles) // 2] for labels in mode_labels(lmax))
    found = np.zeros((2, projection.shape[1], 3, multipoles.shape[1]), complex)
    for s, amplitudes, own in zip((1, -1), np.split(multipoles, 2), found, strict=True):
        v = s * 1j ** (l % 4) * np.sqrt(4 * np.pi * (2 * l + 1)) * helical(cos, sin, np.full(len(l), s), l, m)
        v, polarization = (v * np.exp(-1j * np.outer(phi, m))).conj(), (polar + 1j * s * azimuthal) / np.sqrt(2)
        # One degree at a time: the round-off of a dipole would outweigh a high degree, whose near field is huge.
        for degree in range(1, lmax + 1):
            near, spectrum = slice((degree - 1) ** 2, (degree + 2) ** 2), v[:, l == degree] @ amplitudes[l == degree]
            own[near] += np.tensordot(projection[:, near], polarization[:, :, None] * spectrum[:, None], (0, 0))
    return found


def both_fields(electric: np.ndarray, impedance: complex) -> np.ndarray:
    """E and Z0 H = -i s E / Z, from the parts of E with each helicity, (2, n, 3, r); (2, n, 3, r)."""
    return np.stack([electric[0] + electric[1], -1j * (electric[0] - electric[1]) / impedance])


def projected(sources: np.ndarray, k: np.ndarray, places: np.ndarray, lmax: int) -> np.ndarray:
    """Σ A*·source over `places` (n, 3) for each regular wave, with `sources` (helicity, n, 3, r); (N, r).

    Only the angular part of A is conjugated, so that k (2,) may be complex.
    """
    coefficients, l = scalar_coefficients(np.eye(mode_count(lmax))).conj(), degrees_of(lmax + 1)
    radius, angular = _directions(places, lmax + 1)
    radial = (spherical_jn(np.arange(lmax + 2), each * radius[:, None])[:, l] for each in k)
    moments = [np.tensordot(angular.conj() * z, source, (0, 0)) for z, source in zip(radial, sources, strict=True)]
    return np.einsum("slxn,slxr->nr", coefficients, moments)


def _directions(places: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The distance (n,) of each place, and i^L Y_LM there."""
    x, y, z = places.T
    radius = np.sqrt(x**2 + y**2 + z**2)
    cos = np.clip(z / np.where(radius > 0, radius, 1), -1, 1)
    return radius, harmonics(cos, np.arctan2(y, x), degree) * 1j ** (degrees_of(degree) % 4)


def multipole_field(
    multipoles: np.ndarray, k: np.ndarray, impedance: complex, places: np.ndarray, *, outgoing: bool
) -> np.ndarray:
    """E and Z0 H of one particle's waves (N, r) at `places` (n, 3) from it, in a medium with `k` (2,); (2, n, 3, r)."""
    coefficients, degree = scalar_coefficients(multipoles), lmax_of(len(multipoles)) + 1
    l, electric = degrees_of(degree), np.empty((2, len(places), 3, multipoles.shape[1]), complex)
    for part in slices(len(places), _NUMBERS_AT_A_TIME // len(l)):
        radius, angular = _directions(places[part], degree)
        for s in range(2):
            radial = (outgoing_bessel if outgoing else spherical_jn)(np.arange(degree + 1), k[s] * radius[:, None])
            electric[s, part] = np.tensordot(angular * radial[:, l], coefficients[s], 1)
    return both_fields(electric, impedance)
