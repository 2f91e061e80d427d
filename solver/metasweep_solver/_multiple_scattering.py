"""The linear system of one sheet: p = T (a + W p), where W returns to the particles what they scatter."""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver._compiled import compiled
from metasweep_solver._lanes import WIDTH, combined, entry, filled, load, multiply_add, store
from metasweep_solver._linear import solve_in_place
from metasweep_solver._modes import mode_index
from metasweep_solver._scene import Sheet
from metasweep_solver._sectors import Multipoles
from metasweep_solver._tmatrices import Pattern


@dataclass(frozen=True)
class _Entries:
    """The T-matrix in a sector's basis, by rows: entry i is at (`rows[i]`, `columns[i]`), and row r has the entries
    from `starts[r]` on. The value in `slots[j]` times `factors[j]` adds to entry `targets[j]`."""

    rows: np.ndarray
    columns: np.ndarray
    starts: np.ndarray
    slots: np.ndarray
    factors: np.ndarray
    targets: np.ndarray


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
    rows, columns, slots, factors = map(np.concatenate, zip(*found, strict=True))
    places, targets = np.unique(rows * basis.size + columns, return_inverse=True)
    rows, columns = np.divmod(places, basis.size)
    return _Entries(rows, columns, np.searchsorted(rows, np.arange(basis.size + 1)), slots, factors, targets)


class Scatterers:
    """The T-matrices of a sheet in a sector's basis, for the points of a batch."""

    def __init__(self, sheet: Sheet, basis: Multipoles) -> None:
        first, self.index = distinct(matrices.index for matrices in sheet.tmatrices)
        self.entries = entries = _entries(basis, tuple(matrices.pattern for matrices in sheet.tmatrices))
        values = np.concatenate([matrices.values[matrices.index[first]] for matrices in sheet.tmatrices], axis=1)
        self.values, self.scales = _balanced(
            values, entries.slots, entries.factors, entries.targets, entries.rows, entries.columns, basis.size
        )
        self.dense = None
        if basis.size > 60 and len(entries.rows) > basis.size**2 / 3:
            self.dense = np.zeros((len(first), basis.size, basis.size), complex)
            self.dense[:, entries.rows, entries.columns] = self.values

    def scatter(self, returns: np.ndarray, which: np.ndarray, points: np.ndarray | slice) -> np.ndarray:
        """p (P, n, r) at the given points, where `returns[which[p]]` (n, n + r) holds W beside a. All are padded."""
        index = self.index[points]
        if self.dense is None:
            systems = _sparse_product(self.values, self.entries.starts, self.entries.columns, index, returns, which)
        else:
            systems = self.dense[index] @ returns[which]
        scales = self.scales[index]
        _subtract_from_identity(systems, np.repeat(-scales, 2, axis=1).view(complex))
        return solve_in_place(systems) * scales[:, :, None]


@compiled("c16[:, ::1], i8[::1], c16[::1], i8[::1], i8[::1], i8[::1], i8")
def _balanced(
    values: np.ndarray,
    slots: np.ndarray,
    factors: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The entries of T / b, and b ≈ √|T_ii|. With p = b x the system's entries are near 1 however small T is."""
    entries = np.zeros((len(values), len(rows)), np.complex128)
    scales = np.zeros((len(values), size))
    for t in range(len(values)):
        for i in range(len(slots)):
            entries[t, targets[i]] += values[t, slots[i]] * factors[i]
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
    values: np.ndarray, starts: np.ndarray, columns: np.ndarray, index: np.ndarray, right: np.ndarray, which: np.ndarray
) -> np.ndarray:
    size, width = right.shape[1:]
    result = np.empty((len(index), size, width), np.complex128)
    for p in range(len(index)):
        own, origin = index[p] * values.shape[1], which[p] * size * width
        for row in range(size):
            for column in range(0, width, WIDTH):
                real = imaginary = filled(0.0)
                for i in range(starts[row], starts[row + 1]):
                    value, lanes = entry(values, own + i), load(right, origin + entry(columns, i) * width + column)
                    real = multiply_add(filled(value.real), lanes, real)
                    imaginary = multiply_add(filled(value.imag), lanes, imaginary)
                store(result, (p * size + row) * width + column, combined(real, imaginary))
    return result


@compiled("c16[:, :, ::1], c16[:, ::1]")
def _subtract_from_identity(systems: np.ndarray, factors: np.ndarray) -> None:
    """Turn the leading square A of each system into 1 - A diag(b), where both parts of `factors` hold -b."""
    points, size, width = systems.shape
    for p in range(points):
        for i in range(size):
            for j in range(0, size, WIDTH):
                here = (p * size + i) * width + j
                store(systems, here, multiply_add(load(systems, here), load(factors, p * size + j), filled(0.0)))
            systems[p, i, i] += 1
