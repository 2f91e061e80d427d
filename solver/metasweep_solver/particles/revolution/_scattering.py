"""The response of a lone body among films to the regular waves ψ of its host, by finite elements.

Maxwell's equations have the weak form a(E, v) = ∫ (curl E - k0 κ E)·(curl v - k0 κ v) / μ - k0² ε E·v. With δa what
the body adds to it, the field E = ψ + u that ψ excites obeys a(u, v) = -δa(ψ, v). The currents in the body have the
multipoles D_ij = -i Z k_i² δa(E_j, ψ_i*) / k0, where * conjugates all but the radial functions. With no interface,
D is the T-matrix. Each m is a problem of its own, with the modes ordered by degree from l = 1, then by helicity.
"""

import numpy as np

from metasweep_solver.particles.revolution._condensation import Fronts
from metasweep_solver.particles.revolution._elements import Space, scales
from metasweep_solver.particles.revolution._lone import SIGNS, Lone
from metasweep_solver.particles.revolution._mesh import Layout, MeshError, mesh_of
from metasweep_solver.particles.revolution._regular_waves import Directions, RegularWaves, helical

# How many entries the matrices of all elements may have. Each takes 128 bytes.
_MOST_ENTRIES = 2_500_000


class Discretization:
    """All that a mesh and an order fix, whatever the frequency and the media."""

    def __init__(self, layout: Layout, order: int, most_entries: int = _MOST_ENTRIES) -> None:
        mesh = mesh_of(layout)
        self.entries = len(mesh.triangles) * ((order + 1) * (order + 2) // 2 + order * (order + 2)) ** 2
        if self.entries > most_entries:
            raise MeshError("a body of revolution needs too many finite elements")
        self.space = Space(mesh, order)
        self.body = np.flatnonzero(mesh.regions == len(layout.heights) + 1)
        samples, weights = self.space.integration(self.body)
        self.directions = Directions(samples.places.reshape(-1, 2))
        self.weights = weights[:, :, None]
        # E and C in the body, for m > 0 and for m = 0; each (3, elements, points, functions).
        self.fields = [[field.swapaxes(0, 1).copy() for field in samples.fields(axial)] for axial in (False, True)]
        self.fronts = Fronts(self.space.numbers, self.fields[0][0].shape[3])


_recent: dict[tuple[Layout, int], Discretization] = {}


def discretization_of(layout: Layout, order: int) -> Discretization:
    """Neighbouring frequencies share their mesh, so the last few are kept."""
    found = _recent.pop((layout, order), None) or Discretization(layout, order)
    while (held := list(_recent.items())) and sum(each.entries for _, each in held) + found.entries > _MOST_ENTRIES / 2:
        _recent.pop(held[0][0], None)
    _recent[layout, order] = found
    return found


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix product with a complex `right`, at half the cost if `left` is real."""
    return (left @ np.ascontiguousarray(right).view(float)).view(complex) if np.isrealobj(left) else left @ right


class Scattering:
    """A lone body that is lit by the waves up to `lmax`, and whose multipoles are wanted up to the degree `rows`."""

    def __init__(self, lone: Lone, discretization: Discretization, lmax: int, rows: int) -> None:
        self.lone, self.discretization, self.lmax, self.rows = lone, discretization, lmax, rows
        k0, self.k = lone.k0 * lone.size, lone.k[lone.host] * lone.size
        self._waves = RegularWaves(discretization.directions, self.k, rows)
        epsilon, mu, kappa = lone.media.T
        # In each medium a(E, v) = ∫ stiffness C·C' + mass E·E' - i twist (C·E' - E·C').
        self._factors = np.column_stack([1 / mu, k0**2 * (kappa**2 / mu - epsilon), k0 * kappa / mu])
        stiffness, mass, twist = self._factors[-1] - self._factors[lone.host]
        # Where one of its fields is a wave ψ of helicity s, δa = ∫ ψ·(on_curl[s] curl E + on_field[s] E).
        self._on_curl, self._on_field = stiffness * SIGNS * self.k - twist, mass - twist * SIGNS * self.k

    def scattered(self, m: int, waves: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """The coefficients of u in some elements, for `waves` (3, body, points, modes) at the quadrature points."""
        own, count = self.discretization, waves.shape[3] // 2
        weighted, (electric, curl), (on_electric, on_curl) = waves * own.weights, own.fields[m == 0], scales(m)
        loads = np.tensordot(on_electric, _times(electric.mT, weighted), 1) * np.tile(self._on_field, count)
        if self._on_curl.any():
            loads -= np.tensordot(on_curl, _times(curl.mT, weighted), 1) * np.tile(1j * self._on_curl, count)
        parts, square = own.space.matrices(m == 0, self.lone.is_chiral), max(m, 1) ** 2
        factors = self._factors[:, [0, 1, 0, 1, 2]] * [1, 1, square, square, -1j * max(m, 1)]
        return own.fronts.solve(parts, factors[own.space.mesh.regions, : parts.shape[1]], own.body, -loads, elements)

    def incident(self, m: int, parts: np.ndarray | None = None) -> np.ndarray:
        """The waves up to `lmax` at the body's quadrature points; (3, body, points, modes)."""
        parts = (self._waves.parts(m) if parts is None else parts)[:, : self.lmax + 1 - max(m, 1)]
        return (
            helical(parts)
            .reshape(2 * parts.shape[1], -1)
            .T.copy()
            .reshape(3, *self.discretization.weights.shape[:2], -1)
        )

    def solve(self, m: int) -> tuple[np.ndarray, np.ndarray]:
        """D (2 rows, 2 lmax), and the form (2 lmax, 2 lmax) of the power that the body absorbs, in the units in which
        a plane wave of amplitude 1 has the flux 1 / Z. Both are 0 for l < m."""
        own, lone, parts = self.discretization, self.lone, self._waves.parts(m)
        waves = self.incident(m, parts)
        coefficients, count = self.scattered(m, waves, own.body), waves.shape[3]
        (electric, curl), (on_electric, on_curl) = own.fields[m == 0], scales(m)
        roots = np.sqrt(own.weights + 0j if (own.weights < 0).any() else own.weights)
        field = (waves + _times(electric, coefficients) * on_electric[:, None, None, None]) * roots
        tests = (parts * roots.ravel()).reshape(-1, field.size // count)

        def tested(values: np.ndarray) -> np.ndarray:
            return helical(_times(tests, values.reshape(-1, count)).reshape(*parts.shape[:3], count), True)

        def form(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return first.reshape(-1, count).conj().T @ second.reshape(-1, count)

        multipoles, (stiffness, mass, twist) = tested(field) * self._on_field[:, None], self._factors[-1]
        loss = mass.imag * form(field, field) if mass.imag else np.zeros((count, count), complex)
        if self._on_curl.any() or stiffness.imag or twist.imag:
            rotation = waves * np.tile(SIGNS * self.k, count // 2)
            rotation = (rotation + 1j * _times(curl, coefficients) * on_curl[:, None, None, None]) * roots
            multipoles += tested(rotation) * self._on_curl[:, None]
            mixed = twist.imag * form(field, rotation)
            loss += stiffness.imag * form(rotation, rotation) - mixed - mixed.conj().T
        k0, skipped = lone.k0 * lone.size, 2 * (max(m, 1) - 1)
        multipoles *= (-2j * np.pi * lone.impedance[lone.host] * self.k**2 / k0)[:, None]
        found = multipoles.reshape(-1, count), -2 * np.pi * lone.size**2 / k0 * loss
        return np.pad(found[0], ((skipped, 0), (skipped, 0))), np.pad(found[1], ((skipped, 0), (skipped, 0)))
