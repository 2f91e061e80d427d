"""How an achiral extrusion with few orders scatters, without its modes, whose eigenvalue problem would cost more.

With ∂e/∂z = i a u and ∂u/∂z = i b e, and x² = d² a b, the fields that are even and odd about the middle of a slab of
thickness 2d have at its upper face

    (1 + d² b (cos x - 1)/x² a) u = i d b (sin x / x) e    and    (cos x) e = i d (sin x / x) a u.

These are power series in x², so they are real where a and b are, and regular where a mode is at its cut-off. They
serve for a slab in which no field grows much, and that is doubled.
"""

import math

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, load, store
from metasweep_solver.linalg._linear import eliminate
from metasweep_solver.linalg._products import aligned, clear, copy_in, copy_out, multiply, padded
from metasweep_solver.linalg._scalars import reciprocal

# The largest |x|. Round-off grows by its exponential.
_GROWTH = 8

# The series of cos x and of sin x / x, as three polynomials of four terms each. They hold for |x| ≤ _GROWTH / 4.
_SERIES = np.array([[(-1) ** n / math.factorial(2 * n + odd) for n in range(12)] for odd in (0, 1)]).reshape(6, 4)


def scattering_by_series(a: np.ndarray, b: np.ndarray, thickness: np.ndarray, impedance: np.ndarray) -> np.ndarray:
    """The reflection and transmission matrices (2, P, n, n) between ports, for `a` and `b` (P, n, n)."""
    points, size = a.shape[:2]
    one, powers = np.eye(size), np.empty((points, 4, size, size), np.result_type(a, b))
    powers[:, 0] = one
    for power, (left, right) in enumerate(((a, b), (powers[:, 1], powers[:, 1]), (powers[:, 1], powers[:, 2])), 1):
        np.matmul(left, right, out=powers[:, power])
    fourth = powers[:, 2] @ powers[:, 2]
    fastest = np.linalg.norm(fourth, np.inf, axis=(1, 2)) ** (1 / 8)  # No mode's |k_z / k0| is more.
    doublings = np.ceil(np.log2(np.nan_to_num(fastest * thickness / (2 * _GROWTH), posinf=1).clip(1)))
    d = (thickness / 2 ** (doublings + 1))[:, None, None]

    terms = (_SERIES * (d / 4) ** np.arange(0, 8, 2)) @ powers.reshape(points, 4, -1)
    terms, fourth = terms.reshape(points, 2, 3, size, size), (fourth * (d / 4) ** 8)[:, None]
    cos, sinc = (terms[:, :, 0] + (terms[:, :, 1] + terms[:, :, 2] @ fourth) @ fourth).swapaxes(0, 1)
    # From x / 4 to x / 2, and then to x, where (cos x - 1) / x² is minus half the square of this `sinc`.
    cos, sinc = 2 * (cos @ cos) - one, d * (sinc @ cos)
    before, after = b @ sinc, sinc @ a
    even, odd = (one - before @ after / 2, before @ cos), (2 * (cos @ cos) - one, cos @ after)
    found = np.empty((2, points, size, size), complex)
    _scatter(*even, *odd, impedance, doublings, padded(size), *found)
    return found


@inner
def _matched(
    plain: np.ndarray, added: np.ndarray, factor: complex, p: int, system: np.ndarray, scratch: np.ndarray
) -> None:
    """(`plain` + `factor` `added`)⁻¹ `plain` of point p, into the right half of `system`."""
    size, room = plain.shape[1], system.shape[1]
    clear(system)
    copy_in(plain, p, system, room)
    for i in range(size):
        for j in range(size):
            system[0, i, j] = plain[p, i, j] + factor * added[p, i, j]
    for i in range(size, room):
        system[0, i, i] = 1
    eliminate(system, 0, scratch)


@compiled("c16[:, :, ::1], " * 4 + "c16[::1], i8[::1], i8", fills="c16[:, :, ::1], c16[:, :, ::1]")
def _scatter(
    even_u: np.ndarray,
    even_e: np.ndarray,
    odd_e: np.ndarray,
    odd_u: np.ndarray,
    impedance: np.ndarray,
    doublings: np.ndarray,
    room: int,
    reflection: np.ndarray,
    transmission: np.ndarray,
) -> None:
    """From the factors of u and e in the two conditions. Two slabs have t (1 - r²)⁻¹ t and r + t r (1 - r²)⁻¹ t."""
    system, other, scratch = aligned((1, room, 2 * room)), aligned((1, room, 2 * room)), aligned((2, WIDTH))
    r, t, passed = aligned((1, room, room)), aligned((1, room, room)), aligned((1, room, room))
    nothing = np.empty((0, 0, 0), np.complex128)
    for p in range(len(impedance)):
        _matched(even_u, even_e, -1j * impedance[p], p, system, scratch)
        _matched(odd_e, odd_u, -1j * reciprocal(impedance[p]), p, other, scratch)
        for i in range(room):
            for j in range(0, room, WIDTH):
                even, odd = load(system, (2 * i + 1) * room + j), load(other, (2 * i + 1) * room + j)
                store(r, i * room + j, even - odd)
                store(t, i * room + j, even + odd)
            t[0, i, i] -= 1
        for _ in range(doublings[p]):
            multiply(r, r, 0, room, -1.0, system, 0)
            for i in range(room):
                system[0, i, i] += 1
            copy_in(t, 0, system, room)
            eliminate(system, 0, scratch)
            multiply(r, system, room, room, 1.0, other, 0)
            multiply(t, other, 0, room, 1.0, passed, 0)
            copy_out(passed, 0, r, 0, r)
            multiply(t, system, room, room, 1.0, passed, 0)
            t, passed = passed, t
        copy_out(r, 0, nothing, p, reflection)
        copy_out(t, 0, nothing, p, transmission)
