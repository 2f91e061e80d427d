"""The field u that a lone body scatters, read off its finite elements.

Here and in `_sommerfeld.py`, amplitudes are (2, m, l, helicity, r) for m ≥ 0 and l ≥ 1: first the body's, and then its
mirror image's, which stand for -m. Fields are (n, 2, m, E or Z0 H, component, r), with the components ρ, φ and z.
"""

import dataclasses

import numpy as np
import shapely

from metasweep_solver._batches import groups
from metasweep_solver.particles.revolution._basis import SIDES, Basis, basis_at
from metasweep_solver.particles.revolution._elements import scales
from metasweep_solver.particles.revolution._lone import Lone
from metasweep_solver.particles.revolution._mesh import MeshError
from metasweep_solver.particles.revolution._responses import LOWEST_ORDER
from metasweep_solver.particles.revolution._scattering import Discretization, Scattering

_MOST_ENTRIES = 6_000_000
_NEWTON_STEPS = 4

# So that a place on the body's surface is on the same side of it in every mesh.
_ASIDE = np.array([1e-11, 1e-12])


class ScatteredField:
    """For the regular waves with the amplitudes `exciting`, up to the distance `extent` from the body's centre."""

    def __init__(self, lone: Lone, order: int, extent: float, exciting: np.ndarray) -> None:
        self._lone, discretization = lone, _discretization(lone, order, extent / lone.size)
        self._space, mesh = discretization.space, discretization.space.mesh
        self._elements = np.flatnonzero(~mesh.nodes.imag[mesh.triangles].any(axis=(1, 2)))
        self._triangles = mesh.triangles[self._elements]
        self._tree = shapely.STRtree(shapely.polygons(mesh.nodes.real[self._triangles]))
        _, count, lmax, _, columns = exciting.shape
        functions = discretization.fields[0][0].shape[3]
        self._coefficients = np.zeros((len(self._elements), functions, 2, count, columns), complex)
        # An achiral body is its own mirror image.
        for body, sides in ((lone, [0]), (lone.mirrored(), [1])) if lone.is_chiral else ((lone, [0, 1]),):
            scattering = Scattering(body, discretization, lmax, lmax)
            for m in range(count):
                amplitudes = exciting[sides, m, max(m, 1) - 1 :]
                if np.abs(amplitudes[:, 0]).max() > 1e-12 * np.abs(exciting[:, :, max(m, 1) - 1]).max():
                    waves = scattering.incident(m)
                    waves = np.einsum("cepls,tlsr->ceptrs", waves.reshape(*waves.shape[:3], -1, 2), amplitudes)
                    found = scattering.scattered(m, waves.reshape(*waves.shape[:3], -1), self._elements)
                    found = found.reshape(*found.shape[:2], len(sides), columns, 2).sum(axis=4)
                    self._coefficients[:, :, sides, m] = found

    def at(self, places: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field at `places` (n, 2) in the half plane, in the elements that hold the `probes` (n, 2) beside them,
        and whether those are in the body."""
        lone, count = self._lone, self._coefficients.shape[3]
        elements = self._holders(probes / lone.size + _ASIDE)
        basis = basis_at(self._in_triangle(elements, places / lone.size), self._space.order)
        found = np.empty((2, 3, len(places), *self._coefficients.shape[2:]), complex)
        for rows in groups([elements]):
            element, own = elements[rows[0]], Basis(*(values[rows] for values in vars(basis).values()))
            samples = self._space.samples(self._elements[[element]], own)
            for axial, ms in ((True, slice(1)), (False, slice(1, None))):
                functions = np.concatenate(samples.fields(axial))
                found[:, :, rows, :, ms] = np.tensordot(functions, self._coefficients[element, :, :, ms], 1)
        factors = np.array([scales(m) for m in range(count)]).transpose(1, 2, 0) * np.array([[1], [1j], [1]])
        electric, curl = found * factors[:, :, None, None, :, None]
        regions = self._space.mesh.regions[self._elements[elements]]
        _, mu, kappa = lone.media[regions].T[:, :, None, None, None]
        magnetic = (curl / (lone.k0 * lone.size) + 1j * kappa * np.array([1, -1])[:, None, None] * electric) / mu
        return np.stack([electric, magnetic]).transpose(2, 3, 4, 0, 1, 5), regions == len(lone.media) - 1

    def _holders(self, places: np.ndarray) -> np.ndarray:
        """The element of each place. Between a chord and its arc, that is the one across the chord."""
        elements = np.asarray(self._tree.nearest(shapely.points(places)))
        if self._space.mesh.arcs:
            x, y = self._in_triangle(elements, places).T
            beyond = np.column_stack([y, x, 1 - x - y])
            holders: dict[tuple[int, ...], list[int]] = {}
            for element, sides in enumerate(self._triangles[:, SIDES].tolist()):
                for side in sides:
                    holders.setdefault(tuple(side), []).append(element)
            for row in np.flatnonzero(beyond.min(axis=1) < -1e-12):
                side = self._triangles[elements[row], list(SIDES[beyond[row].argmin()])]
                elements[row] = next((each for each in holders[tuple(side)] if each != elements[row]), elements[row])
        return elements

    def _in_triangle(self, elements: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The coordinates (n, 2) of the places in the triangle on which the functions are defined."""
        mesh = self._space.mesh
        corners = mesh.nodes.real[self._triangles[elements]]
        points = np.linalg.solve((corners[:, 1:] - corners[:, :1]).mT, (places - corners[:, 0])[:, :, None])[:, :, 0]
        rows = np.flatnonzero(np.isin(self._triangles[elements], list(mesh.arcs)).sum(axis=1) > 1)
        for _ in range(_NEWTON_STEPS if len(rows) else 0):
            reached, jacobian = self._space.mapped(self._elements[elements[rows]], points[rows])
            points[rows] += np.linalg.solve(jacobian, (places[rows] - reached)[:, :, None])[:, :, 0]
        return points


def _discretization(lone: Lone, order: int, extent: float) -> Discretization:
    """With real coordinates up to `extent`, and elements of a lower order if these would not fit in memory."""
    layout = lone.layout(order)
    box = extent, min([-extent, *layout.heights]), max([extent, *layout.heights])
    try:
        return Discretization(dataclasses.replace(layout, box=box, is_framed=True), order, _MOST_ENTRIES)
    except MeshError:
        if order == LOWEST_ORDER:
            raise
        return _discretization(lone, order - 1, extent)
