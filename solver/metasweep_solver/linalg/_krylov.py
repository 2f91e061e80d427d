"""The steps of GMRES (Saad and Schultz 1986) for (1 - K) x = b, for compiled loops that apply K themselves.

Of R systems, number r has its orthonormal vector k in `basis[k R + r]`. Row k of `triangle[r]` (steps, steps) is
column k of its rotated Hessenberg matrix. The rows of `rotations[r]` (3, steps + 1) are the two coefficients of each
Givens rotation, and the rotated right-hand side. With modified Gram-Schmidt the method is backward stable.
"""

import math

import numpy as np

from metasweep_solver._compiled import inner
from metasweep_solver.linalg._lanes import WIDTH, add_multiple, filled, load, store, summed, times_i
from metasweep_solver.linalg._scalars import modulus


@inner
def normalize(basis: np.ndarray, row: int) -> float:
    """Scale a vector to length 1, unless it is zero, and return its former length."""
    size = basis.shape[1]
    start, squares = row * size, filled(0.0)
    for j in range(start, start + size, WIDTH):
        squares = squares + load(basis, j) * load(basis, j)
    total = summed(squares)
    length = math.sqrt(total.real + total.imag)
    scale = 1 / length if length else 0.0
    for j in range(start, start + size, WIDTH):
        store(basis, j, scale * load(basis, j))
    return length


@inner
def extend(basis: np.ndarray, triangle: np.ndarray, rotations: np.ndarray, r: int, k: int) -> float:
    """Take in vector k + 1, which holds K times vector k. Returns the length of the least residual so far."""
    size = basis.shape[1]
    new, carried = ((k + 1) * len(triangle) + r) * size, 0j
    for i in range(k + 1):
        old = (i * len(triangle) + r) * size
        along = across = filled(0.0)
        for j in range(0, size, WIDTH):
            known, fresh = load(basis, old + j), load(basis, new + j)
            along, across = along + known * fresh, across + times_i(known) * fresh
        real, imaginary = summed(along), summed(across)
        overlap = complex(real.real + real.imag, imaginary.real + imaginary.imag)
        for j in range(0, size, WIDTH):
            store(basis, new + j, add_multiple(load(basis, new + j), -overlap, load(basis, old + j)))
        value = 1 - overlap if i == k else -overlap
        if i:
            cos, sin = rotations[r, 0, i - 1], rotations[r, 1, i - 1].real
            triangle[r, k, i - 1], value = cos.conjugate() * carried + sin * value, cos * value - sin * carried
        carried = value
    below = -normalize(basis, (k + 1) * len(triangle) + r)
    scale = 1 / np.sqrt(carried.real**2 + carried.imag**2 + below**2)
    cos, sin, side = carried * scale, below * scale, rotations[r, 2, k]
    triangle[r, k, k], rotations[r, 0, k], rotations[r, 1, k] = scale, cos, sin
    rotations[r, 2, k], rotations[r, 2, k + 1] = cos.conjugate() * side, -sin * side
    return modulus(rotations[r, 2, k + 1])


@inner
def add_solution(
    basis: np.ndarray, triangle: np.ndarray, rotations: np.ndarray, r: int, steps: int, x: np.ndarray
) -> None:
    """Add the solution after `steps` steps to `x[r]`. The triangle's diagonal holds reciprocals."""
    size = basis.shape[1]
    for k in range(steps - 1, -1, -1):
        share, start = rotations[r, 2, k] * triangle[r, k, k], (k * len(triangle) + r) * size
        for i in range(k):
            rotations[r, 2, i] -= triangle[r, k, i] * share
        for j in range(0, size, WIDTH):
            store(x, r * size + j, add_multiple(load(x, r * size + j), share, load(basis, start + j)))
