"""The system p = T (a + C p + V F U p) by GMRES, which never multiplies the matrices out.

T has few large singular values, so 10 to 30 steps bring the residual down to round-off. That takes of the order of n²
operations, where elimination takes n³.
"""

import functools

import numpy as np

from metasweep_solver._compiled import compiled
from metasweep_solver.layers._reflections import Reflections, receive, send
from metasweep_solver.linalg._krylov import add_column, add_solution, orthonormalize, residual
from metasweep_solver.linalg._lanes import WIDTH
from metasweep_solver.linalg._products import add_dots, add_rows, aligned, clear
from metasweep_solver.particles._tmatrices import Pattern
from metasweep_solver.symmetry._sector_entries import entries_in
from metasweep_solver.symmetry._sectors import Multipoles


def iterate(
    values: np.ndarray,
    scales: np.ndarray,
    blocks: tuple[np.ndarray, np.ndarray, np.ndarray],
    index: np.ndarray,
    returns: np.ndarray,
    films: Reflections,
    which: np.ndarray,
    columns: int,
    share: float,
) -> tuple[np.ndarray, np.ndarray]:
    """p (P, n, `columns`), and the points that were given up when they had cost about as much as an elimination.

    Point p has the balanced T-matrix `values[index[p]]`, laid out by `in_blocks`. `returns[which[p]]` holds C
    beside a. The iteration ends when the residual is this `share` of the right-hand side.
    """
    size = returns.shape[1]
    result, converged = np.empty((len(index), size, columns), complex), np.empty(len(index), bool)
    tmatrices = values, scales, index, *blocks
    surroundings = returns, films.coupling_spans, films.received, films.emitted, films.bounces, films.spans, which
    _iterate(*tmatrices, *surroundings, min(size // 3 + 16, 200), share, result, converged)
    return result, np.flatnonzero(~converged)


@functools.lru_cache(maxsize=64)
def in_blocks(basis: Multipoles, patterns: tuple[Pattern, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An order of the unknowns that makes T block diagonal, with each entry's offset in Tᵀ and the spans of that."""
    entries, size = entries_in(basis, patterns), basis.size
    block = np.arange(size)
    np.minimum.at(block, entries.rows, entries.columns)
    order = np.argsort(block, kind="stable")
    rows, columns = np.argsort(order)[[entries.columns, entries.rows]]
    spans = np.tile([size, 0], (size // WIDTH, 1))
    np.minimum.at(spans[:, 0], rows // WIDTH, columns // WIDTH * WIDTH)
    np.maximum.at(spans[:, 1], rows // WIDTH, columns // WIDTH * WIDTH + WIDTH)
    return order.astype(np.uint64), (rows * size + columns).astype(np.uint64), spans


@compiled(
    "c16[:, ::1], f8[:, ::1], i8[::1], u8[::1], u8[::1], i8[:, ::1],"
    "c16[:, :, ::1], i8[:, ::1], c16[:, :, ::1], c16[:, :, ::1], c16[:, :, :, ::1], i8[:, ::1], i8[::1], i8, f8",
    fills="c16[:, :, ::1], b1[::1]",
)
def _iterate(
    values: np.ndarray,
    scales: np.ndarray,
    index: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    blocks: np.ndarray,
    returns: np.ndarray,
    spans: np.ndarray,
    received: np.ndarray,
    emitted: np.ndarray,
    bounces: np.ndarray,
    wave_spans: np.ndarray,
    which: np.ndarray,
    most: int,
    share: float,
    result: np.ndarray,
    converged: np.ndarray,
) -> None:
    """The incident waves go in step, so that the matrices are read once for all. GMRES has the unknowns in `order`."""
    (size, width), count, ways = returns.shape[1:], result.shape[2], bounces.shape[1] // 2
    room = (most + 1) * count
    tmatrix, basis, triangle = aligned((size, size)), aligned((room, size), False), aligned((room, room), False)
    multipoles, fields, ordered = aligned((count, size)), aligned((count, size)), aligned((count, size))
    sent, back = aligned((count, emitted.shape[2])), aligned((count, emitted.shape[2]))
    sides, rotations = aligned((count, room)), aligned((room, count, 2))
    allowed, flat = np.empty(count), tmatrix.reshape(-1)
    for p in range(len(index)):
        t, e = index[p], which[p]
        for i in range(len(offsets) if p == 0 or t != index[p - 1] else 0):
            flat[offsets[i]] = values[t, i]
        for r in range(count):
            for i in range(size):
                fields[r, i] = returns[e, i, size + r]
        sides[:, :count] = 0
        for first in range(0, room, count):
            for r in range(count):
                for i in range(size):
                    ordered[r, i], basis[first + r, i] = fields[r, order[i]], 0
            add_rows(tmatrix, 0, blocks, ordered, basis, first * size)
            if first:
                orthonormalize(basis, first, count, triangle, first - count)
                for j in range(first - count, first):
                    add_column(triangle, rotations, sides, j)
            else:
                orthonormalize(basis, 0, count, sides, 0)
                for r in range(count):
                    allowed[r] = share * residual(sides, r, 0)
            converged[p] = True
            for r in range(count):
                converged[p] &= residual(sides, r, first) <= allowed[r]
                for i in range(size):
                    scale, x = scales[t, order[i]], basis[first + r, i]
                    multipoles[r, order[i]] = complex(scale * x.real, scale * x.imag)
            if converged[p]:
                break
            clear(fields)
            add_dots(returns, e * size * width, spans, multipoles, 0, fields)
            if ways:
                send(emitted, bounces, wave_spans, e, ways, multipoles, sent, back)
                receive(received, wave_spans, e, ways, back, fields)
        clear(ordered)
        add_solution(basis, triangle, sides, first, ordered)
        for r in range(count):
            for i in range(size):
                result[p, order[i], r] = scales[t, order[i]] * ordered[r, i]
