"""The linear system of one sheet: p = T (a + W p), where W returns to the particles what they scatter."""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver._compiled import compiled
from metasweep_solver._modes import mode_index
from metasweep_solver._scene import Sheet
from metasweep_solver._sectors import Multipoles
from metasweep_solver._tmatrices import Pattern


@dataclass(frozen=True)
class _Entries:
    """The T-matrix in a sector's basis: the value in `slots` times `factors` adds to (`rows`, `columns`)."""

    rows: np.ndarray
    columns: np.ndarray
    slots: np.ndarray
    factors: np.ndarray


@functools.lru_cache(maxsize=64)
def _entries(basis: Multipoles, patterns: tuple[Pattern, ...]) -> _Entries:
    found, offset = [], 0
    for particle, pattern in enumerate(patterns):
        own = np.flatnonzero(basis.modes[:, 0] == particle)
        within = mode_index(pattern.lmax, *basis.modes[own, 1:4].T)
        leads = np.isin(own, basis.leaders)
        slots = pattern.slots[within[leads][:, None], within]
        i, j = np.nonzero(slots >= 0)
        row, column = own[leads][i], own[j]
        factors = basis.weights[column] / basis.weights[row]
        found.append((basis.modes[row, 4], basis.modes[column, 4], offset + slots[i, j], factors))
        offset += pattern.width
    return _Entries(*map(np.concatenate, zip(*found, strict=True)))


class Scatterers:
    """The T-matrices of a sheet in a sector's basis, for the points of a batch."""

    def __init__(self, sheet: Sheet, basis: Multipoles) -> None:
        first, self.index = distinct(matrices.index for matrices in sheet.tmatrices)
        entries = _entries(basis, tuple(matrices.pattern for matrices in sheet.tmatrices))
        values = np.concatenate([matrices.values[matrices.index[first]] for matrices in sheet.tmatrices], axis=1)
        self.size = len(basis.leaders)
        places = entries.rows * self.size + entries.columns
        places, merged = np.unique(places, return_inverse=True)
        self.rows, self.columns = np.divmod(places, self.size)
        self.values, self.scales = _balanced(
            values, entries.slots, entries.factors, merged, self.rows, self.columns, self.size
        )
        self.dense = None
        if self.size > 16 and np.count_nonzero(self.values.any(axis=0)) > self.size**2 / 4:
            self.dense = np.zeros((len(first), self.size, self.size), complex)
            self.dense[:, self.rows, self.columns] = self.values

    def scatter(self, returns: np.ndarray, which: np.ndarray, points: np.ndarray | slice) -> np.ndarray:
        """p (P, n, r) at the given points, where `returns[which[p]]` (n, n + r) holds W beside a."""
        index = self.index[points]
        if self.dense is None:
            system = _sparse_product(self.values, self.rows, self.columns, index, returns, which)
        else:
            system = self.dense[index] @ returns[which]
        scales = self.scales[index]
        _subtract_from_identity(system, scales)
        return np.linalg.solve(system[:, :, : self.size], system[:, :, self.size :]) * scales[:, :, None]


@compiled("c16[:, ::1], i8[::1], c16[::1], i8[::1], i8[::1], i8[::1], i8")
def _balanced(
    values: np.ndarray,
    slots: np.ndarray,
    factors: np.ndarray,
    merged: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The entries of T / b, and b ≈ √|T_ii|. With p = b x the system's entries are near 1 however small T is."""
    entries = np.zeros((len(values), len(rows)), np.complex128)
    scales = np.zeros((len(values), size))
    for t in range(len(values)):
        for i in range(len(slots)):
            entries[t, merged[i]] += values[t, slots[i]] * factors[i]
        for i in range(len(rows)):
            magnitude = abs(entries[t, i].real) + abs(entries[t, i].imag)
            # A passive particle has |T_ij|² ≤ |T_ii|, so the other entries only count where T is not one.
            square = magnitude if rows[i] == columns[i] or magnitude > 1 else magnitude * magnitude
            scales[t, rows[i]] = max(scales[t, rows[i]], square)
        for i in range(size):
            scales[t, i] = np.sqrt(scales[t, i])
        for i in range(len(rows)):
            entries[t, i] *= 1 / scales[t, rows[i]] if scales[t, rows[i]] else 0.0
    return entries, scales


@compiled("c16[:, ::1], i8[::1], i8[::1], i8[::1], c16[:, :, ::1], i8[::1]")
def _sparse_product(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, index: np.ndarray, right: np.ndarray, which: np.ndarray
) -> np.ndarray:
    result = np.zeros((len(index), *right.shape[1:]), np.complex128)
    for p in range(len(index)):
        t, e = index[p], which[p]
        for i in range(len(rows)):
            value, row, column = values[t, i], rows[i], columns[i]
            if value != 0:
                for j in range(right.shape[2]):
                    result[p, row, j] += value * right[e, column, j]
    return result


@compiled("c16[:, :, ::1], f8[:, ::1]")
def _subtract_from_identity(system: np.ndarray, scales: np.ndarray) -> None:
    """Turn the leading square A of each matrix into 1 - A diag(scales)."""
    for p in range(len(system)):
        for i in range(system.shape[1]):
            for j in range(system.shape[1]):
                system[p, i, j] = complex(-system[p, i, j].real * scales[p, j], -system[p, i, j].imag * scales[p, j])
            system[p, i, i] += 1
