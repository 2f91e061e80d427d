"""Chiral films and interfaces, which are 2 × 2 in each diffraction order.

For each helicity, the waves going up and down give the tangential fields σ = up + down and δ = cos θ (up - down).
"""

import math

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver._multilayer import Multilayer
from metasweep_solver.layers._plane_waves import Orders
from metasweep_solver.layers._q_matrices import QMatrices
from metasweep_solver.linalg import _two_by_two as two
from metasweep_solver.linalg._scalars import exp, reciprocal
from metasweep_solver.waves._grazing import basis_cosine, is_grazing, polar_cosine

Blocks = tuple[two.Matrix, two.Matrix, two.Matrix, two.Matrix]
Numbers = tuple[complex, complex, complex, complex]


def film_matrices(
    multilayer: Multilayer, orders: Orders, slabs: list[int], thickness: np.ndarray | None = None
) -> QMatrices:
    """From the top of the first slab to the bottom of the last. `thickness` (P, len(slabs)) replaces their own."""
    up_up, up_down, down_up, down_down = blocks = np.empty((4, *orders.q_squared.shape, 2, 2), complex)
    k, half_space = np.take(multilayer.k, slabs, axis=1), np.array([slab in (0, multilayer.bottom) for slab in slabs])
    thickness = np.take(multilayer.thickness, slabs, axis=1) if thickness is None else thickness
    given = k, np.take(multilayer.impedance, slabs, axis=1), thickness, half_space, orders.q_squared
    left, reflects = np.empty(orders.q_squared.shape, bool), np.zeros(1, bool)
    _achiral_film_matrices(*given, blocks, left, reflects)
    if left.any():
        _film_matrices(*given, left, blocks)
        reflects[0] = blocks[1:3].any()
    return QMatrices(up_up, up_down, down_up, down_down) if reflects[0] else QMatrices(up_up, None, None, down_down)


_FILMS = "c16[:, :, ::1], c16[:, ::1], f8[:, ::1], b1[::1], f8[:, ::1]"


@inner
def _with_interface(above: Numbers, lower: complex, upper: complex, rising: complex, sinking: complex) -> Numbers:
    """The four Q-matrices of one linear polarization, after an interface that reflects (upper - lower) / (upper +
    lower), and transmits 2 `rising` and 2 `sinking` over the same sum."""
    up_up, up_down, down_up, down_down = above
    total, difference = upper + lower, upper - lower
    scale = reciprocal(total - down_up * difference)
    up_up *= scale
    return (
        up_up * (rising + rising),
        up_down + up_up * down_down * difference,
        (down_up * total - difference) * scale,
        down_down * (sinking + sinking) * scale,
    )


@compiled(_FILMS, fills="c16[:, :, :, :, ::1], b1[:, ::1], b1[::1]")
def _achiral_film_matrices(
    k: np.ndarray,
    impedance: np.ndarray,
    thickness: np.ndarray,
    half_space: np.ndarray,
    q_squared: np.ndarray,
    result: np.ndarray,
    left: np.ndarray,
    reflects: np.ndarray,
) -> None:
    """Without chirality, TM and TE (the helicities' sum and difference) do not mix, and matrices become numbers.

    Orders that meet a chiral film, or graze in one, are marked as `left`.
    """
    for p in range(len(k)):
        for g in range(q_squared.shape[1]):
            tm = te = (1 + 0j, 0j, 0j, 1 + 0j)
            cos, left[p, g] = 0j, False
            for i in range(len(half_space)):
                above = cos
                if i == 0 or k[p, i, 0] != k[p, i - 1, 0]:
                    cos = polar_cosine(k[p, i, 0], q_squared[p, g])
                if k[p, i, 0] != k[p, i, 1] or (is_grazing(cos) and not half_space[i]):
                    left[p, g] = True
                    break
                if i and (cos != above or impedance[p, i] != impedance[p, i - 1]):
                    ratio, reflects[0] = impedance[p, i] * reciprocal(impedance[p, i - 1]), True
                    scaled = ratio * above
                    tm = _with_interface(tm, ratio * cos, above, cos, scaled)
                    te = _with_interface(te, cos, scaled, cos, scaled)
                if thickness[p, i] != 0:
                    t = exp(1j * k[p, i, 0] * cos * thickness[p, i])
                    tm, te = (
                        (tm[0] * t, tm[1], tm[2] * (t * t), tm[3] * t),
                        (te[0] * t, te[1], te[2] * (t * t), te[3] * t),
                    )
            for block in range(4):
                result[block, p, g, 0, 0] = result[block, p, g, 1, 1] = 0.5 * (tm[block] + te[block])
                result[block, p, g, 0, 1] = result[block, p, g, 1, 0] = 0.5 * (tm[block] - te[block])


@inner
def _interface(above: two.Matrix, below: two.Matrix, impedance_ratio: complex) -> Blocks:
    """The four Q-matrices between media whose cosines are the diagonal matrices `above` and `below`."""
    sigma, delta = two.continuity(impedance_ratio)
    lower, upper = two.times(below, sigma), two.times(delta, above)
    inverse = two.inverse(two.add(lower, upper))
    up_up = two.times(inverse, two.add(below, below))
    return (
        up_up,
        two.times(inverse, two.subtract(upper, lower)),
        two.subtract(two.times(sigma, up_up), two.ONE),
        two.times(sigma, two.times(inverse, two.add(upper, upper))),
    )


@inner
def _slab(phase: complex, cos: complex) -> tuple[complex, complex]:
    """Transmission and reflection of one helicity over k_z d = `phase`. Only the waves of a grazing order reflect."""
    travel = exp(1j * phase)
    if not is_grazing(cos):
        return travel, 0j
    decay = math.expm1(-2 * phase.imag)
    round_trip_less_one = complex(decay - 2 * (decay + 1) * math.sin(phase.real) ** 2, (travel * travel).imag)
    scale = reciprocal(4 * cos - (1 - cos) * (1 - cos) * round_trip_less_one)
    return 4 * cos * travel * scale, (cos * cos - 1) * round_trip_less_one * scale


@inner
def _coupled(above: Blocks, below: Blocks) -> Blocks:
    bounces = two.inverse(two.subtract(two.ONE, two.times(above[2], below[1])))
    from_top = two.times(bounces, above[3])
    from_bottom = two.times(bounces, two.times(above[2], below[0]))
    return (
        two.times(above[0], two.add(below[0], two.times(below[1], from_bottom))),
        two.add(above[1], two.times(above[0], two.times(below[1], from_top))),
        two.add(below[2], two.times(below[3], from_bottom)),
        two.times(below[3], from_top),
    )


@compiled(_FILMS + ", b1[:, ::1]", fills="c16[:, :, :, :, ::1]")
def _film_matrices(
    k: np.ndarray,
    impedance: np.ndarray,
    thickness: np.ndarray,
    half_space: np.ndarray,
    q_squared: np.ndarray,
    wanted: np.ndarray,
    result: np.ndarray,
) -> None:
    for p in range(len(k)):
        for g in range(q_squared.shape[1]):
            if not wanted[p, g]:
                continue
            total = (two.ONE, two.ZERO, two.ZERO, two.ONE)
            basis, plus, minus = two.ONE, 0j, 0j
            for i in range(len(half_space)):
                achiral = k[p, i, 0] == k[p, i, 1]
                if i == 0 or k[p, i, 0] != k[p, i - 1, 0] or k[p, i, 1] != k[p, i - 1, 1]:
                    plus = polar_cosine(k[p, i, 0], q_squared[p, g])
                    minus = plus if achiral else polar_cosine(k[p, i, 1], q_squared[p, g])
                previous = basis
                basis = two.diagonal(plus, minus)
                if not half_space[i]:
                    basis = two.diagonal(basis_cosine(plus), basis_cosine(minus))
                if i and (basis[0] != previous[0] or basis[3] != previous[3] or impedance[p, i] != impedance[p, i - 1]):
                    ratio = impedance[p, i] * reciprocal(impedance[p, i - 1])
                    total = _coupled(total, _interface(previous, basis, ratio))
                if thickness[p, i] != 0:
                    first = _slab(k[p, i, 0] * plus * thickness[p, i], plus)
                    second = first if achiral else _slab(k[p, i, 1] * minus * thickness[p, i], minus)
                    t, r = two.diagonal(first[0], second[0]), two.diagonal(first[1], second[1])
                    if first[1] == 0 and second[1] == 0:
                        back = two.times(t, two.times(total[2], t))
                        total = (two.times(total[0], t), total[1], back, two.times(t, total[3]))
                    else:
                        total = _coupled(total, (t, r, r, t))
            for block in range(4):
                for entry in range(4):
                    result[block, p, g, entry // 2, entry % 2] = total[block][entry]
