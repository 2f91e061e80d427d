"""Hierarchical functions of order p on the triangle with the corners (0, 0), (1, 0) and (0, 1).

With the barycentric coordinates λ and the Legendre polynomials P_n, the side (i, j) has the scalar functions
λ_i λ_j P_n(λ_j - λ_i), and as Nédélec's vector functions their gradients and λ_i ∇λ_j - λ_j ∇λ_i. Neighbours agree on
them, as every triangle lists its nodes in ascending order. The gradients are kept apart, with a curl of exactly 0,
because in the tiny elements at an edge the round-off of a curl would outweigh the field.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

SIDES = ((0, 1), (0, 2), (1, 2))
_GRADIENTS = np.array([[-1, -1], [1, 0], [0, 1]])


@dataclass(frozen=True, eq=False)
class Basis:
    """At n points, N functions, each a `scalar` (n, N) with its `gradient` (n, 2, N) or else a `vector` (n, 2, N) with
    its `curl` (n, N). First come those of the 3 corners, then 2p - 1 for each side, then those of the interior."""

    scalar: np.ndarray
    gradient: np.ndarray
    vector: np.ndarray
    curl: np.ndarray


def shared_count(order: int) -> int:
    """How many of a triangle's functions belong to its corners and sides."""
    return 6 * order


@functools.cache
def quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule on a square that is collapsed to the triangle: `count`² points and their weights."""
    nodes, weights = leggauss(count)
    x, y = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2)
    return np.column_stack([(x * (1 - y)).ravel(), y.ravel()]), (np.outer(weights, weights) * (1 - y) / 4).ravel()


def _values(points: np.ndarray, order: int) -> np.ndarray:
    """The scalar and the two components of the vector; (n, 3, N). The vectors that are gradients are left at 0."""
    bary = np.column_stack([1 - points.sum(axis=1), points])

    def scalars(values: np.ndarray) -> np.ndarray:
        return values[:, None] * np.array([[1], [0], [0]])

    def vectors(i: int, j: int, values: np.ndarray) -> np.ndarray:
        whitney = bary[:, i, None] * _GRADIENTS[j] - bary[:, j, None] * _GRADIENTS[i]
        return np.pad(whitney, ((0, 0), (1, 0)))[:, :, None] * values[:, None]

    def polynomials(degree: int) -> np.ndarray:
        x, y = legvander(2 * points.T - 1, order)
        a, b = np.nonzero(np.add.outer(np.arange(order), np.arange(order)) <= degree)
        return x[:, a] * y[:, b]

    parts = [scalars(bary)]
    for i, j in SIDES:
        along = scalars(bary[:, [i]] * bary[:, [j]] * legvander(bary[:, j] - bary[:, i], order - 2))
        parts += [along, 0 * along, vectors(i, j, np.ones((len(points), 1)))]
    parts.append(scalars(bary.prod(axis=1, keepdims=True) * polynomials(order - 3)))
    parts += [vectors(i, j, bary[:, [k]] * polynomials(order - 2)) for i, j, k in ((0, 1, 2), (1, 2, 0))]
    return np.concatenate(parts, axis=2)


def _plain_basis(points: np.ndarray, order: int) -> Basis:
    # A polynomial's imaginary part at a tiny imaginary step is its derivative, to round-off.
    along_x, along_y = (_values(points + 1e-30j * step, order) for step in np.eye(2))
    values, (dx, dy) = along_x.real, (along_x.imag * 1e30, along_y.imag * 1e30)
    gradient, vector = np.stack([dx[:, 0], dy[:, 0]], axis=1), values[:, 1:]
    on_sides = 3 + (2 * order - 1) * np.arange(3)[:, None] + np.arange(order - 1)
    vector[:, :, on_sides + order - 1] = gradient[:, :, on_sides]
    return Basis(values[:, 0], gradient, vector, dx[:, 2] - dy[:, 1])


@functools.cache
def _interior_vectors(order: int) -> np.ndarray:
    """Orthonormal combinations of the interior's vectors, the gradients first."""
    (points, weights), count = quadrature(order + 2), order * (order - 1)
    basis = _plain_basis(points, order)
    roots = np.sqrt(weights)[:, None]
    normal = np.linalg.inv(np.linalg.qr((basis.vector[:, :, -count:] * roots[:, None]).reshape(-1, count), "r"))
    return normal @ np.linalg.svd(basis.curl[:, -count:] * roots @ normal)[2][::-1].T


def basis_at(points: np.ndarray, order: int) -> Basis:
    """The functions at `points` (n, 2)."""
    basis, mixing = _plain_basis(points, order), _interior_vectors(order)
    for values in (basis.vector, basis.curl):
        values[..., -len(mixing) :] = values[..., -len(mixing) :] @ mixing
    basis.curl[:, -len(mixing) :][:, : (order - 1) * (order - 2) // 2] = 0
    return basis


def bulge_of(arc: np.ndarray, order: int) -> np.ndarray:
    """The coefficients (p - 1, 2) of a side's scalar functions that bend it along evenly spaced points (n, 2).

    The misfit is orthogonal to polynomials, so that its effect on a smooth field cancels to first order.
    """
    t = np.linspace(0, 1, len(arc))[:, None]
    tests = legvander(2 * t[:, 0] - 1, order - 2)
    return np.linalg.solve(tests.T @ (t * (1 - t) * tests), tests.T @ (arc - (1 - t) * arc[0] - t * arc[-1]))
