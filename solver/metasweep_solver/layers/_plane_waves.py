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
from metasweep_solver.linalg._lanes import WIDTH, Lanes, add_multiple, add_product, filled, load, product, store
from metasweep_solver.linalg._products import aligned, padded
from metasweep_solver.linalg._scalars import exp, modulus, reciprocal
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
    that, and of the sheet's window. Phases count from `centre` (P, 2)."""

    def __init__(
        self, multilayer: Multilayer, sheet: Sheet, orders: Orders, sizes: np.ndarray, centre: np.ndarray
    ) -> None:
        self.cos = orders.cosines(multilayer, sheet.host)
        positions = sheet.positions.copy()
        positions[:, :, :2] -= centre[:, None]
        k, area = multilayer.k[:, sheet.host], cell_area(multilayer.lattice)
        window = np.ones_like(orders.q_squared) if sheet.window is None else sheet.window.amplitudes(orders.q_squared)
        arrays = (k, self.cos, orders.q, orders.azimuth, positions, area, np.sqrt(sizes) * window)
        self._arrays = [np.require(array, requirements=["C", "W"]) for array in arrays]

    def maps(self, basis: Multipoles) -> tuple[np.ndarray, np.ndarray]:
        """The multipoles that each plane wave excites, and the plane waves that each multipole emits.

        Both are (P, 4G, n), with the plane waves ordered by direction (up, down), order and helicity.
        """
        points, orders, _ = self.cos.shape
        both = aligned((2, points, basis.size, 2, 2, padded(orders)))
        self.fill(basis, slice(None), *both.reshape(2, points, basis.size, -1))
        received, emitted = both[..., :orders].swapaxes(4, 5).reshape(2, points, basis.size, -1)
        return received.mT, emitted.mT

    def fill(self, basis: Multipoles, points: slice, received: np.ndarray, emitted: np.ndarray) -> None:
        """The `maps` as (P, n, 4G), with G padded and the plane waves ordered by direction, helicity and order.

        Entries that the basis makes zero are not written, so the arrays can be used again for other points.
        """
        _maps(*(array[points] for array in self._arrays), *_terms(basis), max(basis.lmaxes) + 1, received, emitted)


@functools.lru_cache(maxsize=128)
def _terms(basis: Multipoles) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `_maps` needs of each mode.

    These are the runs (particle, helicity, start, stop); for each mode the offsets of its even and odd part in the
    table of π, τ and -π and of exp(-imφ), its vector, and whether it is the first of its helicity in that; and its
    constant factor.
    """
    particle, s, l, m, vector = basis.modes.T
    side = max(basis.lmaxes) + 1
    tau = side**2 + l * side + abs(m)
    pi = tau + np.where((m < 0) != (s == 1), side**2, -(side**2))
    offsets = WIDTH * np.array([*np.where((l + m) % 2, [tau, pi], [pi, tau]), m + side - 1])
    is_first = np.isin(np.arange(len(s)), np.unique(2 * vector + s, return_index=True)[1])
    starts = np.flatnonzero(np.diff(2 * particle + s, prepend=-1))
    runs = np.column_stack([particle[starts], s[starts], starts, np.append(starts, len(s))[1:]])
    norms = -(1j ** (l % 4)) * np.sqrt(4 * np.pi * (2 * l + 1) / (l * (l + 1))) * np.where(m < 0, (-1.0) ** m, 1)
    return runs, np.column_stack([*offsets, vector, is_first]), basis.weights.conj() * norms


@inner
def _height_factors(phase: complex, cos: complex) -> tuple[complex, complex, complex, complex]:
    """What multiplies the parts of τ + sπ that are even and odd in cos θ, up and then down, where k_z z = `phase`."""
    if is_grazing(cos):
        even, odd, ratio = cmath.cos(phase), 1j * cmath.sin(phase), reciprocal(cos)
        return even + ratio * odd, odd + ratio * even, even - ratio * odd, odd - ratio * even
    up, down = exp(1j * phase), exp(-1j * phase)
    return up, up, down, -down


# The rows of `_maps`' numbers for four orders. The last two are followed by three more each, for `_height_factors`.
_COS, _SIN, _DIRECTION, _OPPOSITE, _INWARD, _OUTWARD, _COMING, _GOING = 0, 1, 2, 3, 4, 5, 6, 10


@inner
def _fill_turns(turns: np.ndarray, row: int, start: Lanes, forward: Lanes, backward: Lanes) -> None:
    """`start` times the powers of `forward` for m > 0, and of `backward` for m < 0."""
    lmax = turns.shape[1] // 2
    middle, above, below = (row * turns.shape[1] + lmax) * WIDTH, start, start
    for m in range(lmax + 1):
        store(turns, middle + m * WIDTH, above)
        store(turns, middle - m * WIDTH, below)
        above, below = product(above, forward), product(below, backward)


@inner
def _mixed(numbers: np.ndarray, row: int, even: Lanes, odd: Lanes) -> Lanes:
    return add_product(product(load(numbers, row * WIDTH), even), load(numbers, (row + 1) * WIDTH), odd)


@compiled(
    "c16[:, ::1], c16[:, :, ::1], f8[:, :, ::1], f8[::1], f8[:, :, ::1], f8[::1], f8[:, ::1], i8[:, ::1], i8[:, ::1],"
    "c16[::1], i8",
    fills="c16[:, :, ::1], c16[:, :, ::1]",
)
def _maps(
    k: np.ndarray,
    cosines: np.ndarray,
    q: np.ndarray,
    azimuth: np.ndarray,
    positions: np.ndarray,
    area: np.ndarray,
    roots: np.ndarray,
    runs: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    side: int,
    received: np.ndarray,
    emitted: np.ndarray,
) -> None:
    orders, (_, size, waves), zero = roots.shape[1], received.shape, filled(0.0)
    table, turns = aligned((3, side, side * WIDTH)), aligned((2, 2 * side - 1, WIDTH))
    numbers = aligned((_GOING + 4, WIDTH))
    for p in range(len(k)):
        for base in range(0, orders, WIDTH):
            plain = True
            for run in range(len(runs)):
                particle, s = runs[run, 0], runs[run, 1]
                new_angles = run == 0 or k[p, runs[run - 1, 1]] != k[p, s]
                if new_angles or runs[run - 1, 0] != particle:
                    over_k, height = reciprocal(k[p, s]), positions[p, particle, 2]
                    plain = height == 0
                    for lane in range(WIDTH):
                        g = min(base + lane, orders - 1)
                        cos, along = cosines[p, g, s], complex(q[p, g, 0], q[p, g, 1])
                        length = modulus(along)
                        direction = along * (1 / length) if length else exp(1j * azimuth[p])
                        lateral = along.real * positions[p, particle, 0] + along.imag * positions[p, particle, 1]
                        inward = (roots[p, g] if base + lane < orders else 0.0) * exp(1j * lateral)
                        strength = over_k * over_k * (0.5 / area[p]) * (1 + 0j if is_grazing(cos) else reciprocal(cos))
                        numbers[_COS, lane], numbers[_SIN, lane] = cos, length * over_k
                        numbers[_DIRECTION, lane], numbers[_OPPOSITE, lane] = direction, direction.conjugate()
                        numbers[_INWARD, lane], numbers[_OUTWARD, lane] = inward, inward.conjugate() * strength
                        plain = plain and not is_grazing(cos)
                    for lane in range(0 if plain else WIDTH):
                        cos = numbers[_COS, lane]
                        phase = k[p, s] * cos * height
                        coming, going = _height_factors(phase, cos), _height_factors(-phase, cos)
                        for i in range(4):
                            numbers[_COMING + i, lane], numbers[_GOING + i, lane] = coming[i], going[i]
                    ahead, behind = load(numbers, _DIRECTION * WIDTH), load(numbers, _OPPOSITE * WIDTH)
                    _fill_turns(turns, 0, load(numbers, _INWARD * WIDTH), behind, ahead)
                    _fill_turns(turns, 1, load(numbers, _OUTWARD * WIDTH), ahead, behind)
                if new_angles:
                    fill_pi_tau(load(numbers, _COS * WIDTH), load(numbers, _SIN * WIDTH), table)
                    for l in range(1, side):
                        for place in range((l * side + 1) * WIDTH, (l * side + l + 1) * WIDTH, WIDTH):
                            store(table, 2 * side * side * WIDTH + place, -1.0 * load(table, place))
                for mode in range(np.uint64(runs[run, 2]), np.uint64(runs[run, 3])):
                    even, odd, turn = load(table, places[mode, 0]), load(table, places[mode, 1]), places[mode, 2]
                    inwards = add_multiple(zero, weights[mode], load(turns, turn))
                    outwards = add_multiple(zero, weights[mode].conjugate(), load(turns, turns.shape[1] * WIDTH + turn))
                    for way in range(2):
                        here = (p * size + places[mode, 3]) * waves + (2 * way + s) * (waves // 4) + base
                        arriving = leaving = even - odd if way else even + odd
                        if not plain:
                            arriving = _mixed(numbers, _COMING + 2 * way, even, odd)
                            leaving = _mixed(numbers, _GOING + 2 * way, even, odd)
                        before = (zero, zero) if places[mode, 4] else (load(received, here), load(emitted, here))
                        store(received, here, add_product(before[0], arriving, inwards))
                        store(emitted, here, add_product(before[1], leaving, outwards))
