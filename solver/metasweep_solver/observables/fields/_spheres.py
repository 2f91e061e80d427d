"""The field inside a layered, chiral sphere, from the regular waves that excite it."""

import numpy as np
from scipy.special import spherical_jn

from metasweep_solver.linalg._two_by_two import continuity
from metasweep_solver.observables.fields._spherical_waves import multipole_field, outgoing_bessel
from metasweep_solver.structure._media import impedance, wavenumbers
from metasweep_solver.structure._problem import Medium, Sphere
from metasweep_solver.waves._modes import lmax_of, mode_labels


def field_in_sphere(
    sphere: Sphere, host: Medium, k0: np.ndarray, exciting: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """E and Z0 H at `places` (n, 3) inside a sphere of one point, under the waves `exciting` (N, r); (2, n, 3, r)."""
    radii = np.concatenate(sphere.radii)
    media = [medium for medium, radius in zip(sphere.media, radii, strict=True) if radius > 0] + [host]
    k, impedances = [wavenumbers(medium, k0)[0] for medium in media], [impedance(medium)[0] for medium in media]
    radii, lmax = radii[radii > 0], lmax_of(len(exciting))
    waves = _waves_in_shells(k, impedances, radii, lmax)
    degree = mode_labels(lmax)[1][: len(exciting) // 2] - 1
    in_core = np.linalg.solve(waves[-1][0][degree], exciting.reshape(2, len(degree), -1).swapaxes(0, 1))
    shell = np.searchsorted(radii[:-1], np.linalg.norm(places, axis=1))
    result = np.zeros((2, len(places), 3, exciting.shape[1]), complex)
    for i in np.unique(shell):
        for outgoing in (False, True) if i else (False,):
            amplitudes = (waves[i][int(outgoing)][degree] @ in_core).swapaxes(0, 1).reshape(exciting.shape)
            result[:, shell == i] += multipole_field(
                amplitudes, k[i], impedances[i], places[shell == i], outgoing=outgoing
            )
    return result


def _waves_in_shells(
    k: list[np.ndarray], impedances: list[complex], radii: np.ndarray, lmax: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """In each medium the regular and outgoing amplitudes a and p, (lmax, 2, 2), for each helicity in the core.

    On a sphere the tangential fields are σ = (ψa + ξp) / x and δ = (ψ'a + ξ'p) / x, and ψξ' - ψ'ξ = i.
    """
    waves = [(np.tile(np.eye(2, dtype=complex), (lmax, 1, 1)), np.zeros((lmax, 2, 2), complex))]
    for i, radius in enumerate(radii):
        (j, dj), (h, dh) = _radial(k[i] * radius, lmax)
        regular, outgoing = waves[-1]
        carry = np.reshape(continuity(impedances[i + 1] / impedances[i]), (2, 2, 2))
        sigma, delta = carry[0] @ (j * regular + h * outgoing), carry[1] @ (dj * regular + dh * outgoing)
        (j, dj), (h, dh) = _radial(k[i + 1] * radius, lmax)
        over_wronskian = -1j * (k[i + 1][:, None] * radius) ** 2
        waves.append(((sigma * dh - delta * h) * over_wronskian, (delta * j - sigma * dj) * over_wronskian))
    return waves


def _radial(x: np.ndarray, lmax: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """z_l and (x z_l)' / x for j and h, at x (2,); each (lmax, 2, 1)."""
    l, x = np.arange(lmax + 1)[:, None, None], x[:, None]
    return [(z[1:], z[:-1] - l[1:] * z[1:] / x) for z in (spherical_jn(l, x), outgoing_bessel(l, x))]
