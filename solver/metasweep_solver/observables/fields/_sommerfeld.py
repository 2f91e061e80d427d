"""What the films around a lone body make of its multipoles: an integral over the plane waves that a window passes.

With α the angle from a place's azimuth φ to that of a wave, ∫ exp(inα + iqρ cos α) dα = 2π iⁿ J_n(qρ). So the waves of
the order m give E_ρ ± i E_φ by J_(m ± 1), and E_z by J_m.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import jv

from metasweep_solver._batches import groups
from metasweep_solver.particles.revolution._lone import SIGNS, Lone
from metasweep_solver.particles.revolution._own_image import Taper, path_of
from metasweep_solver.particles.revolution._spectrum import Spectrum, norms

_NODES_PER_PANEL = 32


class ReturnedField:
    """For the outgoing waves with the amplitudes `scattered`, up to the distance `extent` from the axis.

    In the body's own slab it is what the films return, and elsewhere all that they pass.
    """

    def __init__(self, lone: Lone, taper: Taper, extent: float, scattered: np.ndarray) -> None:
        self._lone, self._extent, (_, count, lmax, _, _) = lone, extent, scattered.shape
        self._q, weights = path_of(lone, taper, _NODES_PER_PANEL)
        self._sources = []
        for body, amplitudes in zip((lone, lone.mirrored()), scattered, strict=True):
            spectrum = Spectrum(body, self._q)
            sent = np.einsum(
                "smldq,l,mlsr->qdsmr", spectrum.angular(range(count), lmax), norms(lmax).conj(), amplitudes
            )
            sent *= (weights[:, None] * spectrum.strengths())[:, None, :, None, None]
            self._sources.append((spectrum, sent.reshape(len(self._q), 4, -1)))
        # The Bessel functions are smooth, so they are kept as Chebyshev series in ρ.
        nodes, n = chebpts1(int(0.6 * taper[1] * extent) + 16), np.arange(-1, count + 1)[:, None, None]
        values = 1j ** (n % 4) * jv(n, np.outer((nodes + 1) * extent / 2, self._q))
        self._bessel = np.linalg.inv(chebvander(nodes, len(nodes) - 1)) @ values

    def at(self, places: np.ndarray, slabs: np.ndarray) -> np.ndarray:
        """The field at `places` (n, 2) in the half plane, which lie in the lone body's `slabs` (n,)."""
        count, degrees = len(self._bessel) - 2, self._bessel.shape[1]
        polynomials, found = chebvander(2 * places[:, 0] / self._extent - 1, degrees - 1), []
        levels = groups([places[:, 1] + 0.0, slabs])
        for rows in levels:
            waves = np.stack([self._waves(*each, places[rows[0], 1], slabs[rows[0]]) for each in self._sources], 2)
            waves = waves.reshape(3, len(self._q), 4, count, -1).transpose(0, 3, 1, 2, 4)
            parts = (
                self._bessel[n : n + count] @ each.reshape(count, len(self._q), -1) for n, each in enumerate(waves)
            )
            minus, axial, plus = (polynomials[rows] @ series for series in parts)
            field = np.stack([(plus + minus) / 2, (plus - minus) / 2j, axial]).reshape(3, count, len(rows), 2, 2, -1)
            found.append(field.transpose(2, 3, 1, 4, 0, 5))
        return np.concatenate(found)[np.argsort(np.concatenate(levels))]

    def _waves(self, spectrum: Spectrum, sent: np.ndarray, z: float, slab: int) -> np.ndarray:
        """The parts that go with J_(m - 1), J_m and J_(m + 1) at a height; (3, q, E or Z0 H, m × r)."""
        lone = spectrum.lone
        is_above = slab < lone.host or (slab == lone.host and z > 0)
        side, way = (spectrum.above, 0) if is_above else (spectrum.below, 1)
        distance = z if is_above else -z
        out, back = (each @ spectrum.leaving[:, way] @ sent for each in side.waves(abs(slab - lone.host), distance))
        if slab == lone.host:
            out -= np.exp(1j * spectrum.kz * distance)[:, :, None] * sent[:, 2 * way : 2 * way + 2]
        sigma, delta = out + back, (1 - 2 * way) * side.cos[abs(slab - lone.host), :, :, None] * (out - back)
        s, sin = SIGNS[:, None], (self._q[:, None] / lone.k[slab])[:, :, None]
        electric = np.stack([delta + s * sigma, -sigma * sin, delta - s * sigma]) / np.sqrt(2)
        return np.array([[1, 1], -1j * SIGNS / lone.impedance[slab]]) @ electric
