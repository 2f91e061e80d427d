"""Angular functions: Legendre functions for real and complex angles, and Wigner's rotation matrices.

With d(θ) = d^l_{m0}(θ), so that Y_lm = √((2l+1)/4π) d exp(imφ), the vector harmonics need π = m d / sin θ and
τ = ∂d/∂θ. For negative m, d and τ gain (-1)^m and π gains -(-1)^m.
"""

import functools

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, Lanes, filled, load, product, store
from metasweep_solver.linalg._products import padded

MAX_DEGREE = 64

_DEGREES = np.arange(MAX_DEGREE + 1.0)
_ROOTS = np.sqrt(np.abs(_DEGREES[:, None] ** 2 - _DEGREES**2))
_OVER_ROOTS = 1 / np.where(_ROOTS > 0, _ROOTS, 1)
_SECTORAL = -np.sqrt(np.abs(2 * _DEGREES - 1) / np.maximum(2 * _DEGREES, 1))
_LADDER = np.sqrt(_DEGREES * (_DEGREES + 1))
_ONES = np.ones(WIDTH, complex)


@inner
def fill_pi_tau(cos: Lanes, sin: Lanes, table: np.ndarray) -> None:
    """Fill `table` (≥ 2, lmax + 1, 4 (mmax + 1)) with π and τ as [l, m, angle] for m ≤ l, but for π = 0 at m = 0."""
    side, across = table.shape[1], table.shape[2] // WIDTH
    start, tau = load(_ONES, 0), side * across * WIDTH
    for m in range(1, across):
        start = _SECTORAL[m] * start
        below, value = filled(0.0), start
        for l in range(m, side):
            here, turned = (l * across + m) * WIDTH, product(value, cos)
            store(table, here, float(m) * value)
            store(table, tau + here, float(l) * turned - _ROOTS[l, m] * below)
            if m == 1:
                store(table, tau + here - WIDTH, _LADDER[l] * product(value, sin))
            if l + 1 < side:
                below, value = value, ((2.0 * l + 1) * turned - _ROOTS[l, m] * below) * _OVER_ROOTS[l + 1, m]
        start = product(start, sin)


@compiled("c16[:, ::1]", fills="c16[:, :, :, ::1]")
def _pi_tau(angles: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(result)):
        fill_pi_tau(load(angles, i * WIDTH), load(angles, angles.shape[1] + i * WIDTH), result[i])


def pi_tau(cos: np.ndarray, sin: np.ndarray, lmax: int, mmax: int) -> np.ndarray:
    """π and τ; (len(cos), 2, lmax + 1, mmax + 1) as [angle, function, l, m ≥ 0], where 1 ≤ mmax ≤ lmax."""
    angles, shape = np.zeros((2, padded(len(cos))), complex), (2, lmax + 1, mmax + 1)
    angles[:, : len(cos)] = cos, sin
    result = np.zeros((angles.shape[1] // WIDTH, *shape, WIDTH), complex)
    _pi_tau(angles, result.reshape(len(result), 2, lmax + 1, -1))
    return np.moveaxis(result, 4, 1).reshape(-1, *shape)[: len(cos)]


def legendre(cos: np.ndarray, lmax: int) -> np.ndarray:
    """d^l_{m0} at real angles; (lmax + 1, lmax + 1, len(cos)) as [l, m ≥ 0, angle]."""
    sin = np.sqrt(1 - cos**2)
    table = np.zeros((lmax + 1, lmax + 1, len(cos)))
    table[0, 0] = 1
    for l in range(1, lmax + 1):
        table[l, l] = _SECTORAL[l] * sin * table[l - 1, l - 1]
        earlier = _ROOTS[l - 1, :l, None] * table[max(l - 2, 0), :l]
        table[l, :l] = ((2 * l - 1) * cos * table[l - 1, :l] - earlier) * _OVER_ROOTS[l, :l, None]
    return table


def legendre_of_order(m: int, cos: np.ndarray, sin: np.ndarray, lmax: int) -> np.ndarray:
    """d^l_{m0} for one m ≥ 0; (lmax + 1, len(cos))."""
    table = np.zeros((lmax + 1, len(cos)))
    table[m : m + 1] = _SECTORAL[1 : m + 1].prod() * sin**m
    for l in range(m + 1, lmax + 1):
        table[l] = ((2 * l - 1) * cos * table[l - 1] - _ROOTS[l - 1, m] * table[l - 2]) * _OVER_ROOTS[l, m]
    return table


def helical(cos: np.ndarray, sin: np.ndarray, helicity: np.ndarray, l: np.ndarray, m: np.ndarray) -> np.ndarray:
    """d^l_{ms}(θ) = -(s τ + π) / √(l(l+1)) for the given modes, `helicity` being s = ±1; (len(cos), N)."""
    pi, tau = pi_tau(cos, sin, int(l.max()), int(l.max())).swapaxes(0, 1)[:, :, l, np.abs(m)]
    sign = np.where(m < 0, (-1.0) ** m, 1)
    return -sign * (helicity * tau + np.sign(m) * pi) / _LADDER[l]


@functools.cache
def _turn_about_y(l: int) -> np.ndarray:
    """The eigenvectors of L_y, for the eigenvalues -l..l."""
    m = np.arange(-l, l)
    raising = np.diag(np.sqrt((l - m) * (l + m + 1.0)), -1)
    return np.linalg.eigh((raising - raising.T) / 2j)[1]


def wigner_matrix(l: int, angles: np.ndarray) -> np.ndarray:
    """D^l_{m'm} = <m'| exp(-iα L_z) exp(-iβ L_y) exp(-iγ L_z) |m> for `angles` (P, 3); (P, 2l + 1, 2l + 1)."""
    alpha, beta, gamma = np.exp(-1j * angles.T[:, :, None] * np.arange(-l, l + 1))
    vectors = _turn_about_y(l)
    small = ((vectors * beta[:, None, :]) @ vectors.conj().T).real
    return alpha[:, :, None] * small * gamma[:, None, :]
