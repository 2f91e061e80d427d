"""The regular spherical waves in the half plane, in the notation of the finite elements."""

import numpy as np

from metasweep_solver.particles.revolution._lone import SIGNS
from metasweep_solver.waves._angular import legendre_of_order
from metasweep_solver.waves._bessel import radial_functions


class Directions:
    """The angular functions at `places` (n, 2), which do not depend on the frequency."""

    def __init__(self, places: np.ndarray) -> None:
        self.radius = np.maximum(np.linalg.norm(places, axis=1), 1e-9)
        theta = np.clip(np.arctan2(*places.T), 1e-7, np.pi - 1e-7)
        self.sin, self.cos = np.sin(theta), np.cos(theta)
        self._known: dict[tuple[int, int], tuple[np.ndarray, ...]] = {}

    def functions(self, m: int, lmax: int) -> tuple[np.ndarray, ...]:
        """Y, π and τ over √(2 l (l + 1)), from l = max(m, 1) on; each (degrees, n)."""
        if (m, lmax) not in self._known:
            l = np.arange(max(m, 1), lmax + 1)[:, None]
            norms = np.sqrt((2 * l + 1) / (8 * np.pi * l * (l + 1)))
            harmonic, raised = (norms * legendre_of_order(n, self.cos, self.sin, lmax)[l[:, 0]] for n in (m, m + 1))
            pi = m * harmonic / self.sin
            self._known[m, lmax] = harmonic, pi, pi * self.cos + np.sqrt((l - m) * (l + m + 1)) * raised
        return self._known[m, lmax]


class RegularWaves:
    """The waves up to `lmax` for the wavenumbers `k` (2,)."""

    def __init__(self, directions: Directions, k: np.ndarray, lmax: int) -> None:
        self._directions, self._lmax, l = directions, lmax, np.arange(1, lmax + 1)[:, None]
        self._radial = []
        for x in np.outer(k[: 1 if k[0] == k[1] else 2], directions.radius):
            value, derivative = radial_functions(x, lmax, False)
            radial = np.stack([value, derivative, l * (l + 1) * value / x])
            self._radial.append(radial if k.imag.any() else radial.real.copy())

    def parts(self, m: int) -> np.ndarray:
        """M / √2 and N / (i √2) for each distinct wavenumber; (1 or 2, degrees, 2, 3, n), real if k is."""
        sin, cos = self._directions.sin, self._directions.cos
        harmonic, pi, tau = self._directions.functions(m, self._lmax)
        found = np.empty((len(self._radial), len(pi), 2, 3, len(sin)), self._radial[0].dtype)
        for (magnetic, electric), radial in zip(np.moveaxis(found, 1, 3), self._radial, strict=True):
            value, derivative, normal = radial[:, max(m, 1) - 1 :]
            polar = pi * value
            magnetic[0], magnetic[1], magnetic[2] = polar * -cos, -tau * value, polar * sin
            polar, outward = tau * derivative, harmonic * normal
            electric[0], electric[1] = outward * sin + polar * cos, pi * derivative
            electric[2] = outward * cos - polar * sin
        return found


def helical(parts: np.ndarray, conjugate: bool = False) -> np.ndarray:
    """The waves A± = (N ± M) / √2 from anything that is linear in their `parts`; (degrees, 2, ...)."""
    turn = -1j if conjugate else 1j
    return np.stack(
        [sign * each[:, 0] + turn * each[:, 1] for sign, each in zip(SIGNS, parts[[0, -1]], strict=True)], 1
    )
