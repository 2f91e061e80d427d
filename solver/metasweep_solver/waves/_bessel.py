"""Riccati–Bessel functions of complex argument: ψ_l(x) = x j_l(x) and ξ_l(x) = x h_l(x)."""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._scalars import exp, modulus, reciprocal


@inner
def scaled_riccati(x: complex, table: np.ndarray) -> None:
    """Fill `table` (4, lmax + 1) with ψ exp(ix), ψ'/ψ, ξ exp(-ix) and ξ'/ξ, which stay in range in a metal.

    ψ'/ψ is stable downwards and ξ upwards. The Wronskian ψξ' - ψ'ξ = i then gives ψ, also next to its zeros.
    """
    lmax = table.shape[1] - 1
    over_x = reciprocal(x)
    size = modulus(x)
    slope = 0j
    for l in range(int(max(lmax, size) + 7 * np.cbrt(size) + 5) if size < 1e6 else 0, 0, -1):
        if l <= lmax:
            table[1, l] = slope
        slope = l * over_x - reciprocal(slope + l * over_x)
    for l in range(0 if size < 1e6 else lmax + 1):
        table[1, l] = np.nan
    ratio, outgoing = 1j, -1j
    for l in range(1, lmax + 1):
        growth = (2 * l - 1) * over_x - ratio
        ratio = reciprocal(growth)
        outgoing *= growth
        table[2, l] = outgoing
        table[3, l] = ratio - l * over_x
        table[0, l] = (table[0, l - 1] * (table[3, l - 1] - table[1, l - 1]) if l > 1 else -1.0 + 0j) * ratio
        table[0, l] *= reciprocal(table[3, l] - table[1, l])


def radial_functions(x: np.ndarray, lmax: int, outgoing: bool) -> np.ndarray:
    """z_l(x) and (x z_l)'/x for l = 1..lmax, with z = h if `outgoing` and otherwise j; (2, lmax, len(x))."""
    result = np.empty((2, lmax, len(x)), complex)
    _radial_functions(x, outgoing, result, np.empty((4, lmax + 1), complex))
    return result


@compiled("c16[::1], b1", fills="c16[:, :, ::1], c16[:, ::1]")
def _radial_functions(x: np.ndarray, outgoing: bool, result: np.ndarray, table: np.ndarray) -> None:
    row = 2 if outgoing else 0
    for i in range(len(x)):
        scaled_riccati(x[i], table)
        scale = exp(1j * x[i] if outgoing else -1j * x[i]) * reciprocal(x[i])
        for l in range(1, table.shape[1]):
            result[0, l - 1, i] = table[row, l] * scale
            result[1, l - 1, i] = table[row, l] * scale * table[row + 1, l]
