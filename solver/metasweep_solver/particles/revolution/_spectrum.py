"""Plane waves of any tangential wavenumber q, complex too, between a lone body and its films.

Amplitudes are those at the centre of the multipoles, as [direction (up, down), helicity]. The spherical waves and their
coefficients v are those of `layers/_plane_waves.py`, at the azimuth 0.
"""

import functools

import numpy as np

from metasweep_solver.particles.revolution._lone import SIGNS, Lone
from metasweep_solver.waves._angular import pi_tau

_ONE = np.eye(2)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    determinant = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    return matrices[:, ::-1, ::-1].mT * np.outer(SIGNS, SIGNS) / determinant[:, None, None]


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[..., :1] * right[..., :1, :] + left[..., 1:] * right[..., 1:, :]


class _Side:
    """The slabs from the host outwards, with their `kz` and `cos` (slabs, n, 2), and interfaces at `distances`.

    At the near face of slab i, the waves going out are `passage[i]` times those that left the centre, and the waves
    that come back are `reflection[i]` times them; each (n, 2, 2). The host's near face is the centre.
    """

    def __init__(self, kz: np.ndarray, cos: np.ndarray, impedance: np.ndarray, distances: np.ndarray) -> None:
        self._kz, self.cos, self._impedance, self._faces = kz, cos, impedance, np.append(0, distances)
        self.reflection = [np.zeros((kz.shape[1], 2, 2), complex)]
        self._at_far_face, self._steps = list[np.ndarray](), list[np.ndarray]()
        for i in reversed(range(len(distances))):
            ratio = impedance[i] / impedance[i + 1]
            # With σ = out + back and δ = cos θ (out - back), the tangential fields are σ₊ - σ₋, (σ₊ + σ₋) / Z,
            # δ₊ + δ₋ and (δ₊ - δ₋) / Z.
            sigma = _times((ratio + np.outer(SIGNS, SIGNS)) / 2, _ONE + self.reflection[0])
            delta = _times(
                (1 + ratio * np.outer(SIGNS, SIGNS)) / 2, cos[i + 1, :, :, None] * (_ONE - self.reflection[0])
            )
            delta /= cos[i, :, :, None]
            through, travel = _inverse(sigma + delta), np.exp(1j * kz[i] * (self._faces[i + 1] - self._faces[i]))
            self._at_far_face.insert(0, _times(sigma - delta, through))
            self._steps.insert(0, 2 * through * travel[:, None])
            self.reflection.insert(0, travel[:, :, None] * self._at_far_face[0] * travel[:, None])

    def waves(self, slab: int, distance: float) -> tuple[np.ndarray, np.ndarray]:
        """The waves (n, 2, 2) that go out and come back in a slab, at a distance from the centre, over those that
        left it."""
        out = np.exp(1j * self._kz[slab] * (distance - self._faces[slab]))[:, :, None] * _ONE
        out = functools.reduce(_times, self._steps[:slab][::-1], out)
        if slab == len(self._steps):
            return out, np.zeros_like(out)
        rest = np.exp(1j * self._kz[slab] * (self._faces[slab + 1] - distance))
        return out, _times(rest[:, :, None] * self._at_far_face[slab] * rest[:, None], out)

    def flux(self, distance: float) -> np.ndarray:
        """The form (n, 2, 2) of the outward flux at a distance from the centre, over the waves that left it."""
        slab = max(int(np.searchsorted(self._faces, distance)) - 1, 0)
        out, back = self.waves(slab, distance)
        sigma, delta = out + back, self.cos[slab, :, :, None] * (out - back)
        form = (sigma[:, 0] + sigma[:, 1]).conj()[:, :, None] * (delta[:, 0] + delta[:, 1])[:, None]
        form += (delta[:, 0] - delta[:, 1]).conj()[:, :, None] * (sigma[:, 0] - sigma[:, 1])[:, None]
        form /= 4 * self._impedance[slab].conjugate()
        return form + form.conj().mT


class Spectrum:
    """The waves with the tangential wavenumbers `q` (n,), on or below the real axis."""

    def __init__(self, lone: Lone, q: np.ndarray) -> None:
        self.lone, self.q, host, k = lone, q, lone.host, lone.k[:-1, None]
        # The cut is turned away, so that k_z is analytic on the path with a little gain too.
        kz = np.sqrt(-1j * (k * k - q[:, None] ** 2)) * np.sqrt(1j)
        cos, impedance = kz / k, lone.impedance[:-1]
        self.kz = kz[host]
        self.above = _Side(kz[host::-1], cos[host::-1], impedance[host::-1], lone.heights[:host][::-1])
        self.below = _Side(kz[host:], cos[host:], impedance[host:], -lone.heights[host:])

    @functools.cached_property
    def leaving(self) -> np.ndarray:
        """All that goes up and down from the centre, over what is sent; (n, 2, 2, 4)."""
        ceiling, floor = self.above.reflection[0], self.below.reflection[0]
        up, down = _inverse(_ONE - _times(floor, ceiling)), _inverse(_ONE - _times(ceiling, floor))
        return np.stack([np.dstack([up, _times(up, floor)]), np.dstack([_times(down, ceiling), down])], axis=1)

    def returning(self) -> np.ndarray:
        """All that comes back to the centre, over what is sent; (n, 4, 4)."""
        ceiling, floor = self.above.reflection[0], self.below.reflection[0]
        return np.hstack([_times(floor, self.leaving[:, 1]), _times(ceiling, self.leaving[:, 0])])

    def flux(self, height: float, is_above: bool) -> np.ndarray:
        """The form (n, 4, 4) of the flux away from the body through a plane, over what is sent."""
        leaving = self.leaving[:, 0 if is_above else 1]
        form = self.above.flux(height) if is_above else self.below.flux(-height)
        return _times(leaving.conj().mT, _times(form, leaving))

    def angular(self, ms: range, lmax: int) -> np.ndarray:
        """τ + sπ as [helicity, m, l, direction, q]. Its product with `norms` is v."""
        k, mmax = self.lone.k[self.lone.host], max(ms[-1], 1)
        tables = [pi_tau(self.kz[:, s] / k[s], self.q / k[s], lmax, mmax) for s in range(1 if k[0] == k[1] else 2)]
        parity = (-1.0) ** np.add.outer(np.array(ms), np.arange(1, lmax + 1))[:, :, None]
        found = np.empty((2, len(ms), lmax, 2, len(self.q)), complex)
        pi, tau = tables[0][:, :, 1:, ms.start : ms.stop : ms.step].transpose(1, 3, 2, 0)
        found[0, :, :, 0], found[0, :, :, 1] = tau + pi, (pi - tau) * parity
        pi, tau = tables[-1][:, :, 1:, ms.start : ms.stop : ms.step].transpose(1, 3, 2, 0)
        found[1, :, :, 0], found[1, :, :, 1] = tau - pi, (pi + tau) * -parity
        return found

    def strengths(self) -> np.ndarray:
        """1 / (2 k k_z), by which a multipole emits; (n, 2)."""
        return 1 / (2 * self.lone.k[self.lone.host] * self.kz)


def norms(lmax: int) -> np.ndarray:
    l = np.arange(1, lmax + 1)
    return -(1j ** (l % 4)) * np.sqrt(4 * np.pi * (2 * l + 1) / (l * (l + 1)))
