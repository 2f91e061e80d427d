"""The linear system of one sheet: p = T (a + W p), where W returns to the particles what they scatter."""

import functools
from typing import Any

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver._compiled import compiled, inner
from metasweep_solver._multilayer import Sheet
from metasweep_solver.layers._iteration import in_blocks, iterate
from metasweep_solver.layers._reflections import Reflections
from metasweep_solver.layers._tiny_systems import TINY, scatter_tiny
from metasweep_solver.linalg._lanes import WIDTH, combined, entry, filled, load, store
from metasweep_solver.linalg._linear import SMALL, eliminate, solve_in_place
from metasweep_solver.linalg._products import aligned
from metasweep_solver.symmetry._sector_entries import Entries, entries_in
from metasweep_solver.symmetry._sectors import Multipoles


class Scatterers:
    """The T-matrices of a sheet in a sector's basis, for the points of a batch."""

    def __init__(self, sheet: Sheet, basis: Multipoles) -> None:
        first, self.index = distinct(matrices.index for matrices in sheet.tmatrices)
        self.layout = basis, tuple(matrices.pattern for matrices in sheet.tmatrices)
        self.entries = entries_in(*self.layout)
        each = [np.take(matrices.values, matrices.index[first], axis=0) for matrices in sheet.tmatrices]
        self.values = np.concatenate(each, axis=1) if len(each) > 1 else each[0]
        self.unknowns = len(basis.leaders)
        # A particle's own image goes into W and is taken out of T, which costs some digits in any case.
        self._residual = 1e-11 if sheet.window else 1e-15

    def scatter(
        self,
        returns: np.ndarray,
        which: np.ndarray,
        points: np.ndarray | slice,
        columns: int,
        reflections: Reflections | None = None,
    ) -> np.ndarray:
        """p (P, n, ≥ `columns`) at the given points, where `returns[which[p]]` holds W beside a. All are padded.

        With `reflections`, W is their sum with what `returns` holds.
        """
        index = self.index[points]
        if reflections:
            tmatrices = self._balanced.values, self._balanced.scales, in_blocks(*self.layout), index
            found, doubtful = iterate(*tmatrices, returns, reflections, which, columns, self._residual)
        elif self.unknowns <= TINY and columns <= WIDTH:
            found, doubtful = scatter_tiny(self.values, self.entries, index, returns, which, self.unknowns, columns)
        else:
            return self._balanced.eliminate(returns, which, index)
        if len(doubtful):
            needed, which = np.unique(which[doubtful], return_inverse=True)
            returns = reflections.added_to(returns, needed) if reflections else returns[needed]
            balanced = _Balanced(self.values[index[doubtful]], self.entries)
            found[doubtful] = balanced.eliminate(returns, which, np.arange(len(doubtful)))[:, :, :columns]
        return found

    @functools.cached_property
    def _balanced(self) -> "_Balanced":
        return _Balanced(self.values, self.entries)


class _Balanced:
    """T-matrices scaled so that all unknowns are of a size."""

    def __init__(self, values: np.ndarray, entries: Entries) -> None:
        count, size = len(values), len(entries.starts) - 1
        self.entries = entries
        self.values, self.scales = np.zeros((count, len(entries.rows)), complex), np.zeros((count, size))
        sources = entries.slots, entries.factors, entries.targets
        _balance(values, *sources, entries.rows, entries.columns, self.values, self.scales)

    @functools.cached_property
    def dense(self) -> np.ndarray | None:
        """The matrices in full, if they are large and have few zeros."""
        size = self.scales.shape[1]
        if size <= 60 or len(self.entries.rows) <= size**2 / 3:
            return None
        matrices = np.zeros((len(self.values), size, size), complex)
        matrices[:, self.entries.rows, self.entries.columns] = self.values
        return matrices

    def eliminate(self, returns: np.ndarray, which: np.ndarray, index: np.ndarray) -> np.ndarray:
        """p (P, n, r) by LU decomposition."""
        sparse, (size, width) = (self.values, self.entries.starts, self.entries.columns), returns.shape[1:]
        if self.dense is None and size <= SMALL:
            result = np.empty((len(index), size, width - size), complex)
            scratch = aligned((1, size, width)), np.empty((2, WIDTH), complex), np.full(width, 1 + 1j)
            _scatter(*sparse, self.scales, index, returns, which, result, *scratch)
            return result
        scales = self.scales[index]
        if self.dense is None:
            systems = np.empty((len(index), size, width), complex)
            _sparse_products(*sparse, index, returns, which, systems)
        else:
            systems = self.dense[index] @ returns[which]
        systems[:, :, :size] *= -scales[:, None]
        systems[:, np.arange(size), np.arange(size)] += 1
        return solve_in_place(systems) * scales[:, :, None]


@compiled("c16[:, ::1], i8[::1], c16[::1], i8[::1], i8[::1], i8[::1]", fills="c16[:, ::1], f8[:, ::1]")
def _balance(
    values: np.ndarray,
    slots: np.ndarray,
    factors: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    scales: np.ndarray,
) -> None:
    """The entries of T / b, and b ≈ √|T_ii|. With p = b x the system's entries are near 1 however small T is."""
    for t in range(len(values)):
        for i in range(len(slots)):
            entries[t, targets[i]] += values[t, slots[i]] * factors[i]
        for i in range(len(rows)):
            magnitude = abs(entries[t, i].real) + abs(entries[t, i].imag)
            # A passive particle has |T_ij|² ≤ |T_ii|, so the other entries only count where T is not one.
            square = magnitude if rows[i] == columns[i] or magnitude > 1 else magnitude * magnitude
            scales[t, rows[i]] = max(scales[t, rows[i]], square)
        for i in range(scales.shape[1]):
            scales[t, i] = np.sqrt(scales[t, i])
        for i in range(len(rows)):
            entries[t, i] *= 1 / scales[t, rows[i]] if scales[t, rows[i]] else 0.0


@inner
def _row_times(
    values: np.ndarray, first: int, last: int, columns: np.ndarray, own: int, right: np.ndarray, origin: int
) -> Any:
    """Four columns of one row of a sparse matrix, which starts at `own` in `values`, times a matrix of `right`."""
    real = imaginary = filled(0.0)
    for i in range(first, last):
        value, lanes = entry(values, own + i), load(right, origin + entry(columns, i) * right.shape[2])
        real = real + value.real * lanes
        imaginary = imaginary + value.imag * lanes
    return combined(real, imaginary)


@compiled("c16[:, ::1], i8[::1], i8[::1], i8[::1], c16[:, :, ::1], i8[::1]", fills="c16[:, :, ::1]")
def _sparse_products(
    values: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    index: np.ndarray,
    right: np.ndarray,
    which: np.ndarray,
    result: np.ndarray,
) -> None:
    size, width = right.shape[1:]
    for p in range(len(index)):
        own, origin = index[p] * values.shape[1], which[p] * size * width
        for row in range(size):
            for j in range(0, width, WIDTH):
                product = _row_times(values, starts[row], starts[row + 1], columns, own, right, origin + j)
                store(result, (p * size + row) * width + j, product)


@compiled(
    "c16[:, ::1], i8[::1], i8[::1], f8[:, ::1], i8[::1], c16[:, :, ::1], i8[::1]",
    fills="c16[:, :, ::1], c16[:, :, ::1], c16[:, ::1], c16[::1]",
)
def _scatter(
    values: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    scales: np.ndarray,
    index: np.ndarray,
    returns: np.ndarray,
    which: np.ndarray,
    result: np.ndarray,
    system: np.ndarray,
    scratch: np.ndarray,
    factors: np.ndarray,
) -> None:
    """`_Balanced.eliminate` one point at a time, so that its system never leaves the processor's cache."""
    size, width = returns.shape[1:]
    for p in range(len(index)):
        t, origin = index[p], which[p] * size * width
        for j in range(size):
            factors[j] = complex(-scales[t, j], -scales[t, j])
        for row in range(size):
            first, last = starts[row], starts[row + 1]
            for j in range(0, width, WIDTH):
                product = _row_times(values, first, last, columns, t * values.shape[1], returns, origin + j)
                store(system, row * width + j, product * load(factors, j))
            system[0, row, row] += 1
        eliminate(system, 0, scratch)
        for row in range(size):
            for j in range(size, width, WIDTH):
                solution = scales[t, row] * load(system, row * width + j)
                store(result, (p * size + row) * (width - size) + j - size, solution)
