"""The steps of block GMRES for (1 - K) X = B, for loops that apply K themselves.

The R right-hand sides share one orthonormal `basis`, whose rows grow by R at each step, so each gains from the others'
vectors. Row j of `triangle` is column j of the rotated Hessenberg matrix, and the rows of `sides` are B in that basis.
`rotations[j, d]` has the two coefficients of the Givens rotation that clears that column's entry j + d + 1.
The basis is made by modified Gram-Schmidt.
"""

import math

import numpy as np

from metasweep_solver._compiled import inner
from metasweep_solver.linalg._lanes import (
    WIDTH,
    add_multiple,
    filled,
    imaginary_parts,
    load,
    real_parts,
    store,
    summed,
)
from metasweep_solver.linalg._scalars import abs2


@inner
def _overlap(basis: np.ndarray, first: int, second: int) -> complex:
    """The scalar product of two rows, with the first one conjugated."""
    size = basis.shape[1]
    real = imaginary = filled(0.0)
    for j in range(0, size, WIDTH):
        known, fresh = load(basis, first * size + j), load(basis, second * size + j)
        real, imaginary = real + known * real_parts(fresh), imaginary + known * imaginary_parts(fresh)
    along, across = summed(real), summed(imaginary)
    return complex(along.real + across.imag, across.real - along.imag)


@inner
def orthonormalize(basis: np.ndarray, first: int, count: int, parts: np.ndarray, row: int) -> None:
    """Take in the `count` vectors from row `first` on. Their parts along the basis go into `parts`, from `row` on."""
    size = basis.shape[1]
    for old in range(first + count):
        for r in range(max(old - first, 0), count):
            part, new = _overlap(basis, old, first + r), (first + r) * size
            if old < first + r:
                for j in range(0, size, WIDTH):
                    store(basis, new + j, add_multiple(load(basis, new + j), -part, load(basis, old * size + j)))
            else:
                part = complex(math.sqrt(part.real))
                scale = 1 / part.real if part.real else 0.0
                for j in range(new, new + size, WIDTH):
                    store(basis, j, scale * load(basis, j))
            parts[np.uint64(row + r), np.uint64(old)] = part


@inner
def _rotate(values: np.ndarray, row: int, rotations: np.ndarray, j: int) -> None:
    """Apply the rotations of column j to a row of `values`."""
    own, top = np.uint64(row), np.uint64(j)
    upper = values[own, top]
    for d in range(rotations.shape[1]):
        cos, sin, lower = rotations[top, d, 0], rotations[top, d, 1], values[own, np.uint64(j + d + 1)]
        values[own, np.uint64(j + d + 1)] = cos * lower - sin * upper
        upper = cos.conjugate() * upper + sin.conjugate() * lower
    values[own, top] = upper


@inner
def add_column(triangle: np.ndarray, rotations: np.ndarray, sides: np.ndarray, j: int) -> None:
    """Take in `triangle[j]`, which holds the parts of K times vector j. Its diagonal entry is left as a reciprocal."""
    count = len(sides)
    triangle[j, j] -= 1
    for earlier in range(j):
        _rotate(triangle, j, rotations, earlier)
    upper = triangle[j, j]
    for d in range(count):
        lower = triangle[j, j + d + 1]
        length = math.sqrt(abs2(upper) + abs2(lower))
        scale = 1 / length if length else 0.0
        rotations[j, d, 0], rotations[j, d, 1], upper = upper * scale if length else 1, lower * scale, complex(length)
    triangle[j, j] = 1 / upper.real
    for r in range(count):
        sides[r, j + count] = 0
        _rotate(sides, r, rotations, j)


@inner
def residual(sides: np.ndarray, r: int, columns: int) -> float:
    """The length of the least residual of side r, with so many `columns` taken in."""
    squares = 0.0
    for i in range(columns, columns + len(sides)):
        squares += abs2(sides[r, i])
    return math.sqrt(squares)


@inner
def add_solution(basis: np.ndarray, triangle: np.ndarray, sides: np.ndarray, columns: int, x: np.ndarray) -> None:
    """Add the solutions with so many `columns` to the rows of `x`. The triangle is that of K - 1."""
    size = basis.shape[1]
    for k in range(columns - 1, -1, -1):
        for r in range(len(sides)):
            share = sides[r, k] * triangle[k, k]
            for i in range(k):
                sides[r, i] -= triangle[k, i] * share
            for j in range(0, size, WIDTH):
                store(x, r * size + j, add_multiple(load(x, r * size + j), -share, load(basis, k * size + j)))
