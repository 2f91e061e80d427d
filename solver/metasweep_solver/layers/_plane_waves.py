"""Diffraction orders, and the passage between plane and spherical waves.

A plane wave of helicity s has E = (θ̂ + i s φ̂)/√2 exp(ik·r), with cos θ = ±k_z/k and sin θ = q/k, complex if need be.
It is the sum over l and m of v A(s, l, m), with v = -i^l √(4π(2l+1)/(l(l+1))) exp(-imφ) (τ + sπ). A lattice of
outgoing waves A(s, l, m) emits each plane wave with the amplitude v̄ / (2 A k k_z), where v̄ has i replaced by -i.
"""

import cmath
import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver._multilayer import Multilayer, Sheet
from metasweep_solver.linalg._lanes import entry
from metasweep_solver.linalg._scalars import exp, reciprocal
from metasweep_solver.structure._lattice import cell_area, reciprocal_vectors
from metasweep_solver.symmetry._sectors import Multipoles
from metasweep_solver.waves._angular import fill_pi_tau
from metasweep_solver.waves._grazing import basis_cosines, is_grazing, polar_cosines


@dataclass(frozen=True, eq=False)
class Orders:
    """G orders at each point: `g` and `q` = k∥ + g (P, G, 2), and `q_squared` (P, G). The first has g = 0."""

    g: np.ndarray
    q: np.ndarray
    q_squared: np.ndarray
    azimuth: np.ndarray

    @classmethod
    def of(cls, multilayer: Multilayer, labels: np.ndarray) -> "Orders":
        g = reciprocal_vectors(multilayer.lattice, labels)
        q = g + multilayer.parallel[:, None]
        return cls(g, q, q[:, :, 0] ** 2 + q[:, :, 1] ** 2, multilayer.azimuth)

    def directions(self) -> np.ndarray:
        """exp(iφ); (P, G). An order along z has the azimuth of the incident wave."""
        q = self.q[:, :, 0] + 1j * self.q[:, :, 1]
        q = np.where(self.q_squared > 0, q, np.exp(1j * self.azimuth)[:, None])
        return q / np.abs(q)

    def cosines(self, multilayer: Multilayer, slab: int) -> np.ndarray:
        """k_z / k in a slab; (P, G, 2)."""
        return polar_cosines(multilayer.k[:, slab], self.q_squared)

    def basis(self, multilayer: Multilayer, slab: int) -> np.ndarray:
        """The cos θ of the waves in which amplitudes in a slab are given; (P, G, 2)."""
        cos = self.cosines(multilayer, slab)
        return cos if slab in (0, multilayer.bottom) else basis_cosines(cos)


class PlaneWaves:
    """The orders at a sheet. One stands for an orbit of `sizes` (G,), and its amplitude is multiplied by the root of
    that. Phases count from `centre` (P, 2)."""

    def __init__(
        self, multilayer: Multilayer, sheet: Sheet, orders: Orders, sizes: np.ndarray, centre: np.ndarray
    ) -> None:
        self.cos = orders.cosines(multilayer, sheet.host)
        positions = sheet.positions.copy()
        positions[:, :, :2] -= centre[:, None]
        k, area = multilayer.k[:, sheet.host], cell_area(multilayer.lattice)
        window = np.ones_like(orders.q_squared) if sheet.window is None else sheet.window.amplitudes(orders.q_squared)
        self._arrays = (k, self.cos, orders.q, orders.directions(), positions, area, np.sqrt(sizes) * window)

    def maps(self, basis: Multipoles, points: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The multipoles that each plane wave excites, and the plane waves that each multipole emits.

        Both are (P, 4G, n), with the plane waves ordered by direction (up, down), order and helicity.
        """
        k, cos, q, directions, positions, area, roots = (array[points] for array in self._arrays)
        received, emitted = np.zeros((2, len(k), 4 * roots.shape[1], basis.size), complex)
        side = max(basis.lmaxes) + 1
        scratch = np.zeros((3, side, side), complex), np.empty(2 * side - 1, complex)
        _maps(k, cos, q, directions, positions, area, roots, *_terms(basis), received, emitted, *scratch)
        return received, emitted


@functools.lru_cache(maxsize=128)
def _terms(basis: Multipoles) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `_maps` needs of each mode, so that its inner loop has no branch.

    These are the runs (particle, helicity, start, stop); for each mode the places of its even and odd part in the
    table of π, τ and -π, of exp(-imφ) and of its vector; and its constant factor.
    """
    particle, s, l, m, vector = basis.modes.T
    side = max(basis.lmaxes) + 1
    tau = side**2 + l * side + abs(m)
    pi = tau + np.where((m < 0) != (s == 1), side**2, -(side**2))
    places = np.column_stack([*np.where((l + m) % 2, [tau, pi], [pi, tau]), m + side - 1, vector])
    starts = np.flatnonzero(np.diff(2 * particle + s, prepend=-1))
    runs = np.column_stack([particle[starts], s[starts], starts, np.append(starts, len(s))[1:]])
    norms = -(1j ** (l % 4)) * np.sqrt(4 * np.pi * (2 * l + 1) / (l * (l + 1))) * np.where(m < 0, (-1.0) ** m, 1)
    return runs, places.astype(np.uint64), basis.weights.conj() * norms


@inner
def _height_factors(phase: complex, cos: complex) -> tuple[complex, complex, complex, complex]:
    """What multiplies the parts of τ + sπ that are even and odd in cos θ, up and then down, where k_z z = `phase`."""
    if is_grazing(cos):
        even, odd, ratio = cmath.cos(phase), 1j * cmath.sin(phase), reciprocal(cos)
        return even + ratio * odd, odd + ratio * even, even - ratio * odd, odd - ratio * even
    up, down = exp(1j * phase), exp(-1j * phase)
    return up, up, down, -down


@compiled(
    "c16[:, ::1], c16[:, :, ::1], f8[:, :, ::1], c16[:, ::1], f8[:, :, ::1], f8[::1], f8[:, ::1], i8[:, ::1],"
    "u8[:, ::1], c16[::1]",
    fills="c16[:, :, ::1], c16[:, :, ::1], c16[:, :, ::1], c16[::1]",
)
def _maps(
    k: np.ndarray,
    cosines: np.ndarray,
    q: np.ndarray,
    directions: np.ndarray,
    positions: np.ndarray,
    area: np.ndarray,
    roots: np.ndarray,
    runs: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    received: np.ndarray,
    emitted: np.ndarray,
    table: np.ndarray,
    turns: np.ndarray,
) -> None:
    orders, lmax = roots.shape[1], len(turns) // 2
    for p in range(len(k)):
        for g in range(orders):
            for run in range(len(runs)):
                particle, s = runs[run, 0], runs[run, 1]
                cos, over_k = cosines[p, g, s], reciprocal(k[p, s])
                if run == 0 or k[p, runs[run - 1, 1]] != k[p, s]:
                    fill_pi_tau(cos, np.sqrt(q[p, g, 0] ** 2 + q[p, g, 1] ** 2) * over_k, table)
                    for l in range(1, lmax + 1):
                        for m in range(1, l + 1):
                            table[2, l, m] = -table[0, l, m]
                if run == 0 or runs[run - 1, 0] != particle:
                    lateral = q[p, g, 0] * positions[p, particle, 0] + q[p, g, 1] * positions[p, particle, 1]
                    forward = backward = turns[lmax] = roots[p, g] * exp(1j * lateral) if lateral else roots[p, g] + 0j
                    for m in range(1, lmax + 1):
                        forward, backward = forward * directions[p, g].conjugate(), backward * directions[p, g]
                        turns[lmax + m], turns[lmax - m] = forward, backward
                phase = k[p, s] * cos * positions[p, particle, 2]
                strength = over_k * over_k * (0.5 / area[p]) * (1 + 0j if is_grazing(cos) else reciprocal(cos))
                rising, sinking = np.uint64(2 * g + s), np.uint64(2 * (orders + g) + s)
                plain = phase == 0 and not is_grazing(cos)
                coming = going = (0j, 0j, 0j, 0j)
                if not plain:
                    coming, going = _height_factors(phase, cos), _height_factors(-phase, cos)
                for mode in range(np.uint64(runs[run, 2]), np.uint64(runs[run, 3])):
                    even, odd, vector = entry(table, places[mode, 0]), entry(table, places[mode, 1]), places[mode, 3]
                    inward = weights[mode] * turns[places[mode, 2]]
                    outward = inward.conjugate() * strength
                    up = even + odd if plain else coming[0] * even + coming[1] * odd
                    down = even - odd if plain else coming[2] * even + coming[3] * odd
                    received[p, rising, vector] += inward * up
                    received[p, sinking, vector] += inward * down
                    if not plain:
                        up, down = going[0] * even + going[1] * odd, going[2] * even + going[3] * odd
                    emitted[p, rising, vector] += outward * up
                    emitted[p, sinking, vector] += outward * down
