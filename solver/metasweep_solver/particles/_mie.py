"""The T-matrix of a layered, chiral sphere in a chiral host."""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg import _two_by_two as two
from metasweep_solver.linalg._scalars import exp, reciprocal
from metasweep_solver.structure._media import impedance, wavenumbers
from metasweep_solver.structure._problem import Medium, Sphere
from metasweep_solver.waves._bessel import scaled_riccati


def mie_coefficients(sphere: Sphere, host: Medium, k0: np.ndarray, lmax: int) -> np.ndarray:
    """T_l, which is the same for every m; (P, lmax, 2, 2) as [point, l - 1, scattered, incident helicity].

    On a sphere, helicity s has the tangential fields σ = ψa + ξp and δ = ψ'a + ξ'p, over the argument. The
    admittance Y in δ = Yσ is carried outwards. In each medium, ξp = t ψa with t = (ξ'/ξ - Y)⁻¹ (Y - ψ'/ψ).
    """
    media = (*sphere.media, host)
    radii = np.stack(sphere.radii, axis=1)
    # A core of no size becomes one whose effect, which goes with its volume, is below round-off.
    radii = np.where(radii > 0, radii, 1e-6 * np.where(radii > 0, radii, np.inf).min(axis=1, keepdims=True))
    coefficients = np.empty((len(k0), lmax, 2, 2), complex)
    _coefficients(
        np.stack([wavenumbers(medium, k0) for medium in media], axis=1),
        np.stack([impedance(medium) for medium in media], axis=1),
        radii,
        coefficients,
        *np.empty((2, 2, 4, lmax + 1), complex),
    )
    coefficients[sphere.radii[-1] == 0] = 0
    return coefficients


@inner
def _both_helicities(k: np.ndarray, radius: float, tables: np.ndarray) -> None:
    scaled_riccati(k[0] * radius, tables[0])
    if k[1] != k[0]:
        scaled_riccati(k[1] * radius, tables[1])
        return
    for row in range(4):
        for l in range(tables.shape[2]):
            tables[1, row, l] = tables[0, row, l]


@inner
def _pair(tables: np.ndarray, row: int, l: int) -> two.Matrix:
    return two.diagonal(tables[0, row, l], tables[1, row, l])


@inner
def _quotient(above: complex, below: complex) -> complex:
    scale = 1.0 / (abs(below.real) + abs(below.imag))
    return above * scale * reciprocal(below * scale)


@compiled("c16[:, :, ::1], c16[:, ::1], f8[:, ::1]", fills="c16[:, :, :, ::1], c16[:, :, ::1], c16[:, :, ::1]")
def _coefficients(
    k: np.ndarray, impedances: np.ndarray, radii: np.ndarray, result: np.ndarray, near: np.ndarray, far: np.ndarray
) -> None:
    (points, shells), lmax = radii.shape, result.shape[1]
    phase_plus = phase_minus = 0j
    for p in range(points):
        _both_helicities(k[p, 0], radii[p, 0], far)
        for l in range(1, lmax + 1):
            two.store(result[p, l - 1], _pair(far, 1, l))
        for shell in range(1, shells + 1):
            radius, plus, minus = radii[p, shell - 1], k[p, shell, 0], k[p, shell, 1]
            sigma, delta = two.continuity(impedances[p, shell] * reciprocal(impedances[p, shell - 1]))
            sigma = two.inverse(sigma)
            # In a sweep of a plain sphere's material, the host's functions stay as they are.
            if shells > 1 or p == 0 or radius != radii[p - 1, 0] or plus != k[p - 1, 1, 0] or minus != k[p - 1, 1, 1]:
                _both_helicities(k[p, shell], radius, near)
                step = radii[p, shell] - radius if shell < shells else -radius
                phase_plus, phase_minus = exp(1j * plus * step), exp(1j * minus * step)
            if shell < shells:
                _both_helicities(k[p, shell], radii[p, shell], far)
            for l in range(1, lmax + 1):
                y = two.times(delta, two.times(two.load(result[p, l - 1]), sigma))
                t = two.times(two.inverse(two.subtract(_pair(near, 3, l), y)), two.subtract(y, _pair(near, 1, l)))
                if shell < shells:
                    left = two.diagonal(
                        phase_plus * _quotient(far[0, 2, l], near[0, 2, l]),
                        phase_minus * _quotient(far[1, 2, l], near[1, 2, l]),
                    )
                    right = two.diagonal(
                        phase_plus * _quotient(near[0, 0, l], far[0, 0, l]),
                        phase_minus * _quotient(near[1, 0, l], far[1, 0, l]),
                    )
                    t = two.times(left, two.times(t, right))
                    y = two.add(_pair(far, 1, l), two.times(_pair(far, 3, l), t))
                    two.store(result[p, l - 1], two.times(y, two.inverse(two.add(two.ONE, t))))
                else:
                    left = two.diagonal(
                        _quotient(phase_plus * plus, near[0, 2, l]), _quotient(phase_minus * minus, near[1, 2, l])
                    )
                    right = two.diagonal(
                        phase_plus * near[0, 0, l] * reciprocal(plus),
                        phase_minus * near[1, 0, l] * reciprocal(minus),
                    )
                    two.store(result[p, l - 1], two.times(left, two.times(t, right)))
