"""One sheet of particles in any stack of films, by one solve in multipole space.

The films return to the sheet what it emits, order by order: W = C + V F U, with F the sum of all bounces. Points
that differ in their T-matrices alone share W.
"""

from collections.abc import Iterator

import numpy as np

from metasweep_solver._batches import slices
from metasweep_solver._compiled import compiled, inner
from metasweep_solver._multilayer import Sheet
from metasweep_solver.lattice_sums._translation import add_coupling
from metasweep_solver.layers._multiple_scattering import Scatterers
from metasweep_solver.layers._plane_waves import PlaneWaves
from metasweep_solver.layers._q_matrices import QMatrices
from metasweep_solver.layers._stack import Batch, Stack
from metasweep_solver.linalg import _two_by_two as two
from metasweep_solver.linalg._lanes import WIDTH, add_multiple, combined, entry, filled, load, store
from metasweep_solver.symmetry._sectors import Splitting

# Matrices are built and solved a few points at a time, so that they stay in the processor's cache.
_ENTRIES_AT_A_TIME = 2**16

# From this many points in the same surroundings on, one matrix product is quicker than a loop.
_MANY = 100


def outgoing_waves(
    surroundings: Batch, splitting: Splitting, sheet: Sheet, which: np.ndarray, kept: list[np.ndarray] | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each sector, the amplitudes (P, G, 2, r) that leave at the top and at the bottom.

    Point p has the T-matrices of `sheet` at p, in the `surroundings` numbered `which[p]`, an ascending array.
    Each sector's multipoles (P, n, r) are appended to `kept`, if that is given.
    """
    multilayer, (own_sheet,), (sums,) = surroundings.multilayer, surroundings.multilayer.sheets, surroundings.sums
    films, place = Stack(surroundings, splitting, splitting.sectors[0]), multilayer.items.index(own_sheet)
    above, below = films.whole(multilayer.items[:place]), films.whole(multilayer.items[place + 1 :])
    bounces, exits = np.empty((2, multilayer.size, len(splitting.labels), 4, 4), complex)
    direct = np.empty((multilayer.size, 4, 2, 2), complex)
    _bounces(_packed(above), _packed(below), multilayer.from_below, bounces, exits, direct)
    # With nothing above to reflect, the only wave that comes down is the incident one.
    waves = 2 * len(splitting.labels)
    rows = waves + 2 if above.down_up is None else 2 * waves
    plane_waves = PlaneWaves(multilayer, own_sheet, surroundings.orders, splitting.sizes, surroundings.centre)
    for sector in splitting.sectors:
        basis, lit = sector.bases[0], direct @ sector.incident
        scatterers, step = Scatterers(sheet, basis), max(_ENTRIES_AT_A_TIME // max(basis.size, 1) ** 2 // 8 * 8, 8)
        leaving = np.zeros((2, len(which), len(splitting.labels), 2, lit.shape[-1]), complex)
        leaving[:, :, 0] = lit[which, 2:].swapaxes(0, 1)
        if kept is not None:
            kept.append(np.empty((len(which), basis.size, lit.shape[-1]), complex))
        scratch = np.empty((2, basis.size), complex), np.empty(WIDTH, complex)
        for part in slices(multilayer.size, step):
            received, emitted = plane_waves.maps(basis, part)
            returning = np.empty((len(emitted), rows, basis.size + WIDTH), complex)
            _returning(bounces[part], emitted, lit[part], returning)
            returns = np.empty((len(received), basis.size, returning.shape[2]), complex)
            for vectors, helicity in basis.runs:
                np.matmul(received[:, :rows][:, helicity, vectors].mT, returning[:, helicity], out=returns[:, vectors])
            add_coupling(returns, sums.values, sums.index[part], basis)
            start, stop = np.searchsorted(which, [part.start, part.stop])
            for piece in slices(stop - start, _ENTRIES_AT_A_TIME // max(basis.size, 1)):
                points = slice(start + piece.start, start + piece.stop)
                local = which[points] - part.start
                multipoles = scatterers.scatter(returns, local, points, lit.shape[-1])
                if kept is not None:
                    kept[-1][points] = multipoles[:, :, : lit.shape[-1]]
                if len(local) < _MANY * (local[-1] - local[0] + 1):
                    _add_leaving(points.start, exits[part], emitted, multipoles, local, leaving, *scratch)
                else:
                    _add_leaving_in_bulk(exits[part], emitted, multipoles, local, leaving[:, points])
        yield leaving[0], leaving[1]


def _add_leaving_in_bulk(
    exits: np.ndarray, emitted: np.ndarray, multipoles: np.ndarray, which: np.ndarray, leaving: np.ndarray
) -> None:
    """As `_add_leaving`, for the points of `leaving`."""
    orders, size = exits.shape[1], emitted.shape[2]
    for e in range(which[0], which[-1] + 1):
        points = slice(*np.searchsorted(which, [e, e + 1]))
        sent = emitted[e].reshape(2, orders, 2, size).swapaxes(0, 1).reshape(orders, 4, size)
        maps = (exits[e] @ sent).reshape(orders, 2, 2, size).swapaxes(0, 1).reshape(2, 2 * orders, size)
        for column in range(leaving.shape[4]):
            found = np.ascontiguousarray(multipoles[points, :, column]) @ maps.mT
            leaving[:, points, :, :, column] += found.reshape(2, -1, orders, 2)


def _packed(films: QMatrices) -> np.ndarray:
    blocks = (films.up_up, films.up_down, films.down_up, films.down_down)
    return np.stack([np.zeros_like(films.up_up) if block is None else block for block in blocks])


@inner
def _response(
    above: np.ndarray, below: np.ndarray, arriving: tuple[two.Matrix, two.Matrix], sent: tuple[two.Matrix, two.Matrix]
) -> tuple[two.Matrix, two.Matrix, two.Matrix, two.Matrix]:
    """All that comes to the sheet going up and down, and that leaves at the top and bottom, in one order.

    The causes, each as (up, down), are waves `arriving` from outside and waves `sent` by the sheet.
    """
    ceiling, floor = two.load(above[2]), two.load(below[1])
    first_rise = two.add(two.add(arriving[0], sent[0]), two.times(floor, sent[1]))
    down = two.times(
        two.inverse(two.subtract(two.ONE, two.times(ceiling, floor))),
        two.add(arriving[1], two.times(ceiling, first_rise)),
    )
    sinking = two.add(down, sent[1])
    up = two.add(arriving[0], two.times(floor, sinking))
    return up, down, two.times(two.load(above[0]), two.add(up, sent[0])), two.times(two.load(below[3]), sinking)


@compiled(
    "c16[:, :, :, :, ::1], c16[:, :, :, :, ::1], b1", fills="c16[:, :, :, ::1], c16[:, :, :, ::1], c16[:, :, :, ::1]"
)
def _bounces(
    above: np.ndarray,
    below: np.ndarray,
    from_below: bool,
    returning: np.ndarray,
    leaving: np.ndarray,
    direct: np.ndarray,
) -> None:
    """What returns to the sheet and what leaves the stack of each wave that the sheet sends, both (E, G, 4, 4), and
    the four results of `_response` for the incident wave on the bare films, (E, 4, 2, 2)."""
    points, orders = above.shape[1:3]
    nothing = (two.ZERO, two.ZERO)
    for p in range(points):
        for g in range(orders):
            for way in range(2):
                sent = (two.ZERO, two.ONE) if way else (two.ONE, two.ZERO)
                found = _response(above[:, p, g], below[:, p, g], nothing, sent)
                for i in range(8):
                    returning[p, g, i // 2, 2 * way + i % 2] = found[i // 4][i % 4]
                    leaving[p, g, i // 2, 2 * way + i % 2] = found[2 + i // 4][i % 4]
        arriving = (two.load(below[0, p, 0]), two.ZERO) if from_below else (two.ZERO, two.load(above[3, p, 0]))
        found = _response(above[:, p, 0], below[:, p, 0], arriving, nothing)
        mirror = two.load(below[2, p, 0] if from_below else above[1, p, 0])
        for i in range(4):
            two.store(direct[p, i], two.add(found[i], mirror) if i == 2 + from_below else found[i])


@compiled("c16[:, :, :, ::1], c16[:, :, ::1], c16[:, :, :, ::1]", fills="c16[:, :, ::1]")
def _returning(bounces: np.ndarray, emitted: np.ndarray, lit: np.ndarray, result: np.ndarray) -> None:
    """The leading rows of F U, with the incident waves in further columns, which are padded."""
    orders, size, rows = bounces.shape[1], emitted.shape[2], result.shape[1]
    for p in range(len(emitted)):
        for row in range(rows):
            way, g, s = row // (2 * orders), row // 2 % orders, row % 2
            for j in range(0, size, WIDTH):
                total = filled(0.0)
                for source in range(4):
                    origin = (4 * p + source // 2 * 2) * orders + 2 * g + source % 2
                    total = add_multiple(total, bounces[p, g, 2 * way + s, source], load(emitted, origin * size + j))
                store(result, (p * rows + row) * (size + WIDTH) + j, total)
            for j in range(WIDTH):
                result[p, row, size + j] = lit[p, way, s, j] if g == 0 and j < lit.shape[3] else 0


@compiled(
    "i8, c16[:, :, :, ::1], c16[:, :, ::1], c16[:, :, ::1], i8[::1]",
    fills="c16[:, :, :, :, ::1], c16[:, ::1], c16[::1]",
)
def _add_leaving(
    start: int,
    exits: np.ndarray,
    emitted: np.ndarray,
    multipoles: np.ndarray,
    which: np.ndarray,
    leaving: np.ndarray,
    column: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Add to `leaving` (2, ≥ P, G, 2, r), from point `start` on, what the `multipoles` (P, n, ≥ r) send out."""
    (points, size, _), orders = multipoles.shape, exits.shape[1]
    for p in range(points):
        e = which[p]
        for r in range(leaving.shape[4]):
            for j in range(size):
                value = multipoles[p, j, r]
                column[0, j], column[1, j] = complex(value.real, value.real), complex(value.imag, value.imag)
            for g in range(orders):
                top_plus = top_minus = bottom_plus = bottom_minus = 0j
                for source in range(4):
                    origin = ((4 * e + source // 2 * 2) * orders + 2 * g + source % 2) * size
                    real = imaginary = filled(0.0)
                    for j in range(0, size, WIDTH):
                        lanes = load(emitted, origin + j)
                        real = real + load(column, j) * lanes
                        imaginary = imaginary + load(column, size + j) * lanes
                    store(parts, 0, combined(real, imaginary))
                    sent, place = (parts[0] + parts[1]) + (parts[2] + parts[3]), (e * orders + g) * 16 + source
                    top_plus += entry(exits, place) * sent
                    top_minus += entry(exits, place + 4) * sent
                    bottom_plus += entry(exits, place + 8) * sent
                    bottom_minus += entry(exits, place + 12) * sent
                leaving[0, start + p, g, 0, r] += top_plus
                leaving[0, start + p, g, 1, r] += top_minus
                leaving[1, start + p, g, 0, r] += bottom_plus
                leaving[1, start + p, g, 1, r] += bottom_minus
