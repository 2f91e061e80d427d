"""Finite elements for fields that go with exp(imφ).

A field E = (E_ρ, i e, E_z) is stored as (E_ρ, e, E_z), and its curl as C, with curl E = i C in the same notation.
For m > 0 the unknowns are a scalar u and a vector b in the half plane: e = m u and (E_ρ, E_z) = ∇(ρu) - ρb, so that
C = (-m b_z, -curl(ρb), m b_ρ). For m = 0, e = ρu and (E_ρ, E_z) = b. Neither needs a condition on the axis, and
gradients are exactly free of curl. Lengths are in units of the body's size.
"""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver.particles.revolution._basis import SIDES, Basis, basis_at, bulge_of, quadrature, shared_count
from metasweep_solver.particles.revolution._mesh import Mesh


def scales(m: int) -> tuple[np.ndarray, np.ndarray]:
    """The factors on the components of E and of C, against those at m = 1."""
    return np.array([1, max(m, 1), 1]), np.array([max(m, 1), 1, max(m, 1)])


@dataclass(frozen=True, eq=False)
class Samples:
    """The `basis` at n points of each of E elements, which lie at `places` (E, n, 2). `jacobian` is (E, n, 2, 2), as
    [coordinate, direction in the triangle]."""

    basis: Basis
    places: np.ndarray
    jacobian: np.ndarray

    @functools.cached_property
    def determinant(self) -> np.ndarray:
        (a, b), (c, d) = np.moveaxis(self.jacobian, (2, 3), (0, 1))
        return a * d - b * c

    def fields(self, axial: bool) -> tuple[np.ndarray, np.ndarray]:
        """E and C of every function, at m = 0 if `axial` and otherwise at m = 1; each (E, 3, n, N)."""
        over = 1 / self.determinant[..., None]
        inverse = self.jacobian[..., ::-1, ::-1] * [[1, -1], [-1, 1]] * over[..., None]
        (u_rho, u_z), (b_rho, b_z) = (
            np.moveaxis(inverse @ each, 2, 0) for each in (self.basis.gradient, self.basis.vector)
        )
        rho, u, curl = self.places[..., :1], np.broadcast_to(self.basis.scalar, b_z.shape), self.basis.curl * over
        if axial:
            return np.stack([b_rho, rho * u, b_z], axis=1), np.stack([-rho * u_z, curl, 2 * u + rho * u_rho], axis=1)
        electric = np.stack([u + rho * (u_rho - b_rho), u, rho * (u_z - b_z)], axis=1)
        return electric, np.stack([-b_z, -rho * curl - b_z, b_rho], axis=1)


class Space:
    """The functions of one `order` on a mesh. Element e shares its first ones, which have the `numbers[e]`."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, order
        sides, which = np.unique(mesh.triangles[:, SIDES].reshape(-1, 2), axis=0, return_inverse=True)
        per_side, corners = 2 * order - 1, len(mesh.nodes)
        on_sides = corners + per_side * which.reshape(-1, 3, 1) + np.arange(per_side)
        self.numbers = np.hstack([mesh.triangles, on_sides.reshape(len(mesh.triangles), -1)])
        # The coordinates are themselves a sum of the scalar functions.
        shape = np.zeros((corners + per_side * len(sides), 2), complex)
        shape[:corners] = mesh.nodes
        for number, side in enumerate(map(tuple, sides.tolist())):
            if side in mesh.arcs:
                shape[corners + per_side * number :][: order - 1] = bulge_of(mesh.arcs[side], order)
        self._shape = shape[self.numbers]
        points, self._weights = quadrature(order + 2)
        self._basis = basis_at(points, order)
        first, second = np.moveaxis(
            mesh.nodes.real[mesh.triangles[:, 1:]] - mesh.nodes.real[mesh.triangles[:, :1]], 1, 0
        )
        self._sense = np.sign(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
        self._matrices: dict[tuple[bool, bool], np.ndarray] = {}

    def samples(self, elements: np.ndarray, basis: Basis) -> Samples:
        shape, shared = self._shape[elements], shared_count(self.order)
        shape = shape if shape.imag.any() else shape.real
        jacobian = (basis.gradient[None, :, :, :shared] @ shape[:, None]).swapaxes(2, 3)
        return Samples(basis, basis.scalar[:, :shared] @ shape, jacobian)

    def mapped(self, elements: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where one of `points` (n, 2) in each of n real elements lies, and the Jacobian (n, 2, 2) there."""
        basis, shape, shared = basis_at(points, self.order), self._shape[elements].real, shared_count(self.order)
        return (basis.scalar[:, None, :shared] @ shape)[:, 0], (basis.gradient[:, :, :shared] @ shape).mT

    def integration(self, elements: np.ndarray) -> tuple[Samples, np.ndarray]:
        """The quadrature points of some elements, and their weights ρ dρ dz (E, n)."""
        samples = self.samples(elements, self._basis)
        return samples, self._weights * samples.determinant * self._sense[elements, None] * samples.places[..., 0]

    def matrices(self, axial: bool, chiral: bool = False) -> np.ndarray:
        """The integrals of C·C' and E·E' over each element, without and with the factor m²; (E, 4, N, N).

        With `chiral`, that of C·E' - E·C' follows, which has the factor m; (E, 5, N, N).
        """
        if (axial, chiral) not in self._matrices:
            size, is_real = self._basis.scalar.shape[1], ~self._shape.imag.any(axis=(1, 2))
            found = np.empty((len(is_real), 4 + chiral, size, size), complex)
            for group in (np.flatnonzero(is_real), np.flatnonzero(~is_real)):
                for elements in np.array_split(group, len(group) // 16 + 1) if len(group) else ():
                    found[elements] = self._integrals(elements, axial, chiral)
            self._matrices[axial, chiral] = found
        return self._matrices[axial, chiral]

    def _integrals(self, elements: np.ndarray, axial: bool, chiral: bool) -> np.ndarray:
        samples, weights = self.integration(elements)
        electric, curl = samples.fields(axial)
        c, e = ((field * weights[:, None, :, None]).mT @ field for field in (curl, electric))
        found = [c[:, 1], e[:, 0] + e[:, 2], c[:, 0] + c[:, 2], e[:, 1]]
        if chiral:
            mixed = ((electric * weights[:, None, :, None]).mT @ curl).sum(axis=1)
            found.append(mixed - mixed.mT)
        return np.stack(found, axis=1)
