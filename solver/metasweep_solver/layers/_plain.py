"""The method as Beutel et al. state it (J. Opt. Soc. Am. B 38, 1782), for one point, with no shortcut.

Every layer is one dense matrix [[Q↑↑, Q↑↓], [Q↓↑, Q↓↓]] over orders and helicities. Nothing here uses symmetry or
treats grazing orders apart, so it fails at thresholds. The tests hold the fast paths to it.
"""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver.lattice_sums._ewald import ewald_sums
from metasweep_solver.lattice_sums._translation import translation_table
from metasweep_solver.particles._tmatrices import tmatrices
from metasweep_solver.structure._lattice import cell_area, order_sets, reciprocal_vectors
from metasweep_solver.structure._media import impedance, signed_tangential, wavenumbers
from metasweep_solver.structure._problem import Layer, Medium, Problem, Repeat
from metasweep_solver.waves._angular import helical
from metasweep_solver.waves._modes import lmax_of, mode_labels

_SIGNS = np.array([1, -1])


@dataclass(frozen=True)
class _Waves:
    """The 2G plane waves of one direction in a medium; every array is (2G,)."""

    k: np.ndarray
    cos: np.ndarray
    q: np.ndarray
    phi: np.ndarray
    helicity: np.ndarray
    impedance: complex

    def tangential_fields(self, direction: int) -> np.ndarray:
        """E_ρ, E_φ, H_ρ and H_φ of each wave, with the orders kept apart; (4G, 2G)."""
        electric = np.stack([direction * self.cos, 1j * self.helicity]) / np.sqrt(2)
        fields = np.concatenate([electric, -1j * self.helicity * electric / self.impedance])
        own = np.arange(len(self.k) // 2)[:, None] == np.arange(len(self.k)) // 2
        return (fields[:, None] * own).reshape(-1, len(self.k))

    def flux(self, amplitudes: np.ndarray) -> np.ndarray:
        """Re (E × H*)_z along the waves' direction, for each column of `amplitudes`."""
        e_rho, e_phi, h_rho, h_phi = np.split(self.tangential_fields(1) @ amplitudes, 4)
        return (e_rho * h_phi.conj() - e_phi * h_rho.conj()).real.sum(axis=0)


def couple(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The geometric series of the reflections between two layers."""
    (a_uu, a_ud), (a_du, a_dd) = (np.hsplit(rows, 2) for rows in np.vsplit(below, 2))
    (b_uu, b_ud), (b_du, b_dd) = (np.hsplit(rows, 2) for rows in np.vsplit(above, 2))
    rising = np.linalg.solve(np.eye(len(a_uu)) - a_ud @ b_du, a_uu)
    sinking = np.linalg.solve(np.eye(len(a_uu)) - b_du @ a_ud, b_dd)
    return np.block([[b_uu @ rising, b_ud + b_uu @ a_ud @ sinking], [a_du + a_dd @ b_du @ rising, a_dd @ sinking]])


class PlainSolver:
    """The orders `labels` (G, 2) of a problem of one point, and the Q-matrices of its layers."""

    def __init__(self, problem: Problem, lmax: int, g_max: float) -> None:
        self.problem, self.lmax = problem, lmax
        self.lattice = np.eye(2)[None] if problem.lattice is None else problem.lattice
        self.labels = order_sets(self.lattice, np.array([g_max]))[0][0]
        self.parallel = signed_tangential(problem) * np.append(np.cos(problem.phi), np.sin(problem.phi))
        self.g = np.repeat(reciprocal_vectors(self.lattice, self.labels)[0], 2, axis=0)

    def waves(self, medium: Medium) -> _Waves:
        x, y = (self.parallel + self.g).T
        k, q = np.tile(wavenumbers(medium, self.problem.k0)[0], len(self.labels)), np.hypot(x, y)
        kz = np.sqrt(k**2 - q**2)
        kz = np.where(kz.imag < 0, -kz, kz)
        phi = np.where(q > 0, np.arctan2(y, x), self.problem.phi)
        return _Waves(k, kz / k, q, phi, np.tile(_SIGNS, len(self.labels)), impedance(medium)[0])

    def propagation(self, medium: Medium, distance: float) -> np.ndarray:
        waves = self.waves(medium)
        return np.diag(np.tile(np.exp(1j * waves.k * waves.cos * distance), 2))

    def interface(self, above: Medium, below: Medium) -> np.ndarray:
        """The tangential fields are continuous."""
        upper, lower = self.waves(above), self.waves(below)
        outgoing = np.hstack([upper.tangential_fields(1), -lower.tangential_fields(-1)])
        return np.linalg.solve(outgoing, np.hstack([lower.tangential_fields(1), -upper.tangential_fields(-1)]))

    def coupling(self, k: np.ndarray, offset: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Σ_R C(offset - R) exp(i k∥·R) between modes that are given as (helicity, l, m)."""
        parallel, lattice, offsets = np.array([self.parallel] * 2), self.lattice[[0, 0]], np.array([offset] * 2)
        sums = ewald_sums(k, parallel, lattice, offsets, np.full(2, -1), 2 * self.lmax)
        table, (s, l, m), (s2, l2, m2) = translation_table(self.lmax), rows[:, :, None], columns
        start, total = table.start[l * l + l + m - 1, l2 * l2 + l2 + m2 - 1], np.zeros((len(s), len(s2)), complex)
        for p in range(2 * self.lmax + 1):
            allowed = (s == s2) & (abs(l - l2) <= p) & (p <= l + l2) & (abs(m2 - m) <= p)
            terms = table.values[allowed * (start + p)] * sums[s, allowed * (p * p + p + m2 - m)]
            total += allowed * terms * _SIGNS[s] ** (l + l2 + p)
        return 1j ** ((l - l2) % 4) * total

    def array(self, layer: Layer, offset: np.ndarray) -> np.ndarray:
        """Plane waves excite multipoles, these scatter among each other, and the lattice emits plane waves."""
        waves, k = self.waves(layer.medium), wavenumbers(layer.medium, self.problem.k0)[0]
        blocks = [
            tmatrices(particle, layer.medium, self.problem.k0, self.lmax).dense()[0] for particle in layer.particles
        ]
        modes = [np.array(mode_labels(lmax_of(len(block)))) for block in blocks]
        places = [particle.position[0] + np.append(offset, 0) for particle in layer.particles]
        received, emitted = [], []
        for (s, l, m), place in zip(modes, places, strict=True):
            cos, phi = np.append(waves.cos, -waves.cos), np.tile(waves.phi, 2)[:, None]
            angular = helical(cos, np.tile(waves.q / waves.k, 2), _SIGNS[s], l, m) * np.sqrt(4 * np.pi * (2 * l + 1))
            angular *= _SIGNS[s] * (np.tile(waves.helicity, 2)[:, None] == _SIGNS[s])
            path = (np.tile((self.parallel + self.g) @ place[:2], 2) + np.tile(waves.k, 2) * cos * place[2])[:, None]
            received.append(1j**l * angular * np.exp(1j * (path - m * phi)))
            emitted.append((-1j) ** l * angular * np.exp(-1j * (path - m * phi)))
        pairs = list(zip(modes, places, blocks, strict=True))
        returning = np.block([[t @ self.coupling(k, at - to, i, j) for j, to, _ in pairs] for i, at, t in pairs])
        driven = np.vstack([t @ excited.T for t, excited in zip(blocks, received, strict=True)])
        scale = np.sqrt(np.concatenate([np.abs(t).max(axis=1) for t in blocks]) + 1e-300)[:, None]
        multipoles = scale * np.linalg.solve(np.eye(len(scale)) - returning * scale.T / scale, driven / scale)
        strength = np.tile(1 / (2 * cell_area(self.lattice) * waves.k**2 * waves.cos), 2)[:, None]
        return np.eye(len(strength)) + strength * np.hstack(emitted) @ multipoles

    def stack(self) -> np.ndarray:
        """All layers, coupled one by one from the top."""
        steps, medium = [], self.problem.top
        for layer, offset in _each_layer(self.problem.inner, np.zeros(2)):
            half = self.propagation(layer.medium, layer.thickness[0] / 2)
            steps += [self.interface(medium, layer.medium), half]
            steps += [self.array(layer, offset), half] if layer.particles else [half]
            medium = layer.medium
        steps.append(self.interface(medium, self.problem.bottom))
        return functools.reduce(lambda above, below: couple(below, above), steps)

    def efficiencies(self) -> tuple[np.ndarray, np.ndarray]:
        """R and T for plus, minus, te and tm; each (4,)."""
        incident = np.zeros((2 * len(self.labels), 4), complex)
        incident[:2] = [[1, 0, 1, 1], [0, 1, -1, 1]]
        up, down = np.vsplit(np.hsplit(self.stack(), 2)[not self.problem.from_below] @ incident, 2)
        top, bottom = self.waves(self.problem.top).flux(up), self.waves(self.problem.bottom).flux(down)
        power = self.waves(self.problem.incident_medium).flux(incident)
        return (bottom / power, top / power) if self.problem.from_below else (top / power, bottom / power)


def _each_layer(parts: tuple[Layer | Repeat, ...], offset: np.ndarray) -> list[tuple[Layer, np.ndarray]]:
    layers = []
    for part in parts:
        if isinstance(part, Layer):
            layers.append((part, offset))
        else:
            for copy in range(part.count[0]):
                layers += _each_layer(part.layers, offset + copy * part.shift[0])
    return layers
