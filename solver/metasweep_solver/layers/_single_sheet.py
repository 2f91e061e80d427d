"""One sheet of particles in any stack of films, by one solve in multipole space.

The films return to the sheet what it emits, order by order: W = C + V F U, with F the sum of all bounces. Points
that differ in their T-matrices alone share C, V, F and U.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import slices
from metasweep_solver._compiled import compiled, inner
from metasweep_solver._multilayer import Sheet
from metasweep_solver.lattice_sums._sums import LatticeSums
from metasweep_solver.lattice_sums._translation import TOGETHER, add_coupling, coupling_spans, helicities
from metasweep_solver.layers._multiple_scattering import Scatterers
from metasweep_solver.layers._plane_waves import PlaneWaves
from metasweep_solver.layers._q_matrices import QMatrices
from metasweep_solver.layers._reflections import Reflections, send
from metasweep_solver.layers._stack import Batch, Stack
from metasweep_solver.layers._tiny_systems import TINY
from metasweep_solver.linalg import _two_by_two as two
from metasweep_solver.linalg._lanes import WIDTH, entry
from metasweep_solver.linalg._products import aligned, padded
from metasweep_solver.symmetry._sectors import Multipoles, Sector, Splitting

# Matrices are built and solved a few points at a time, so that they stay in the processor's cache.
_ENTRIES_AT_A_TIME = 2**17


def outgoing_waves(
    surroundings: Batch, splitting: Splitting, sheet: Sheet, which: np.ndarray, kept: list[np.ndarray] | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each sector, the amplitudes (P, G, 2, r) that leave at the top and at the bottom.

    Point p has the T-matrices of `sheet` at p, in the `surroundings` numbered `which[p]`, an ascending array.
    Each sector's multipoles (P, n, r) are appended to `kept`, if that is given.
    """
    multilayer, (own_sheet,), (sums,) = surroundings.multilayer, surroundings.multilayer.sheets, surroundings.sums
    stack, place = Stack(surroundings, splitting, splitting.sectors[0]), multilayer.items.index(own_sheet)
    above, below = stack.whole(multilayer.items[:place]), stack.whole(multilayer.items[place + 1 :])
    films = _Films(above.up_up, below.down_down, *_bounces_between(above, below, multilayer.from_below))
    plane_waves = PlaneWaves(multilayer, own_sheet, surroundings.orders, splitting.sizes, surroundings.centre)
    starts = np.searchsorted(which, np.arange(multilayer.size + 1))
    # A mirror's odd sector has the matrices of its even one, but for the sign of the waves of helicity -.
    for sectors in [splitting.sectors] if splitting.by_mirror else zip(splitting.sectors):
        systems = [
            _System(sheet, sector, films.with_sign(sign), kept is not None)
            for sector, sign in zip(sectors, (1, -1), strict=False)
        ]
        for part, returns, maps, spans in _few_at_a_time(systems[0].basis, sums, plane_waves, films.bounces.shape[3]):
            for system in systems:
                system.solve(part, which, slice(starts[part.start], starts[part.stop]), returns, maps, spans)
        for system in systems:
            if kept is not None:
                kept.append(system.multipoles)
            yield system.top, system.bottom


@dataclass(frozen=True, eq=False)
class _Films:
    """The ways out (E, G, 2, 2) of the waves that leave a sheet, and the two results of `_bounces_between`."""

    out_of_top: np.ndarray
    out_of_bottom: np.ndarray
    bounces: np.ndarray
    direct: np.ndarray

    def with_sign(self, sign: int) -> "_Films":
        """For amplitudes at the sheet that count with this sign if their helicity is -."""
        if sign == 1:
            return self
        signs, bounces = np.array([1, -1, 1, -1, 1, 1, 1, 1]), aligned(self.bounces.shape)
        kinds = signs[: bounces.shape[1]]
        np.multiply(self.bounces, np.outer(kinds, kinds)[:, :, None], out=bounces)
        exits = self.out_of_top * signs[:2], self.out_of_bottom * signs[:2]
        return _Films(*exits, bounces, self.direct * signs.reshape(4, 2, 1))


class _System:
    """One sector at all points, whose waves `top` and `bottom` are filled in piece by piece."""

    def __init__(self, sheet: Sheet, sector: Sector, films: _Films, keeps_multipoles: bool) -> None:
        self.films, self.basis, self.columns = films, sector.bases[0], sector.incident.shape[1]
        self.scatterers, points = Scatterers(sheet, self.basis), len(sheet.positions)
        self.lit = (films.direct.reshape(-1, 2) @ sector.incident).reshape(-1, 2, 4, self.columns)
        self.top, self.bottom = np.empty((2, points, films.out_of_top.shape[1], 2, self.columns), complex)
        self.multipoles = np.empty((points, self.basis.size * keeps_multipoles, self.columns), complex)

    def solve(
        self, part: slice, which: np.ndarray, points: slice, returns: np.ndarray, maps: np.ndarray, spans: np.ndarray
    ) -> None:
        """For the `points` whose surroundings lie in `part`, with the matrices of `_few_at_a_time`."""
        films, size, lit = self.films, self.basis.size, self.lit[part]
        reflections = Reflections(maps[0], maps[1], films.bounces[part], spans, coupling_spans(self.basis))
        _incident(reflections.received, lit, returns)
        # A tiny system is solved quicker than it is iterated, and points in the same surroundings share its W.
        multiply_out = films.bounces.shape[3] <= size <= TINY
        if multiply_out:
            returns = reflections.added_to(returns)
        exits = reflections.emitted, reflections.bounces, spans, films.out_of_top[part], films.out_of_bottom[part], lit
        for piece in slices(points.stop - points.start, _ENTRIES_AT_A_TIME // max(2 * size, 1)):
            some = slice(points.start + piece.start, points.start + piece.stop)
            local = which[some] - part.start
            found = self.scatterers.scatter(returns, local, some, self.columns, None if multiply_out else reflections)
            if self.multipoles.size:
                self.multipoles[some] = found[:, :, : self.columns]
            _leaving(*exits, found, local, self.top[some], self.bottom[some])


def _few_at_a_time(
    basis: Multipoles, sums: LatticeSums, plane_waves: PlaneWaves, orders: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Pieces of the surroundings, with C (E, n, n + 4), [V, U] and their spans, in arrays that are used again."""
    count, size = len(sums.index), basis.size
    step = max(_ENTRIES_AT_A_TIME // max(size * (size + 8 * orders), 1), 1)
    batch = min(max(step // TOGETHER, 1) * TOGETHER, count)
    couplings, maps = aligned((batch, size, size + WIDTH)), aligned((2, min(step, batch), size, 4 * orders))
    spans = orders * np.column_stack([~helicities(basis)[:, 0], 1 + helicities(basis)[:, 1]])
    for outer in slices(count, batch):
        add_coupling(couplings[: outer.stop - outer.start], sums.values, sums.index[outer], basis, replace=True)
        for within in slices(outer.stop - outer.start, step):
            part = slice(outer.start + within.start, outer.start + within.stop)
            plane_waves.fill(basis, part, *maps[:, : part.stop - part.start])
            yield part, couplings[within], maps[:, : part.stop - part.start], spans


def _bounces_between(above: QMatrices, below: QMatrices, from_below: bool) -> tuple[np.ndarray, np.ndarray]:
    """F as `Reflections` has it, and what the bare films make of the incident wave, (E, 4, 2, 2): the waves that go
    up and down at the sheet, and those that leave at the top and bottom."""
    points, orders = above.up_up.shape[:2]
    kinds = 4 if above.down_up is not None else 2 if below.up_down is not None else 0
    bounces, direct = aligned((points, kinds, kinds, padded(orders))), np.empty((points, 4, 2, 2), complex)
    entering, mirror = (below.up_up, below.down_up) if from_below else (above.down_down, above.up_down)
    nothing = np.zeros((points, 1, 2, 2), complex)
    blocks = [nothing if each is None else each for each in (above.down_up, below.up_down, mirror)]
    _bounces(*blocks, entering, above.up_up, below.down_down, from_below, bounces, direct)
    return bounces, direct


@compiled(", ".join(["c16[:, :, :, ::1]"] * 6) + ", b1", fills="c16[:, :, :, ::1], c16[:, :, :, ::1]")
def _bounces(
    ceilings: np.ndarray,
    floors: np.ndarray,
    mirror: np.ndarray,
    entering: np.ndarray,
    out_of_top: np.ndarray,
    out_of_bottom: np.ndarray,
    from_below: bool,
    bounces: np.ndarray,
    direct: np.ndarray,
) -> None:
    """A ceiling or floor that reflects nothing may be given for the first order alone."""
    kinds = bounces.shape[1]
    for p in range(len(bounces)):
        for g in range(entering.shape[1]):
            ceiling, floor = (
                _block(ceilings, p, min(g, ceilings.shape[1] - 1)),
                _block(floors, p, min(g, floors.shape[1] - 1)),
            )
            # What returns going up and down, of a wave sent up and of one sent down.
            up_up, up_down, down_up, down_down = two.ZERO, floor, two.ZERO, two.ZERO
            if kinds == 4:
                down_up = two.times(two.inverse(two.subtract(two.ONE, two.times(ceiling, floor))), ceiling)
                up_up, down_down = two.times(floor, down_up), two.times(down_up, floor)
                up_down = two.add(floor, two.times(floor, down_down))
                for i in range(4):
                    bounces[p, i // 2, i % 2, g], bounces[p, 2 + i // 2, i % 2, g] = up_up[i], down_up[i]
                    bounces[p, 2 + i // 2, 2 + i % 2, g] = down_down[i]
            for i in range(4 if kinds else 0):
                bounces[p, i // 2, kinds - 2 + i % 2, g] = up_down[i]
            if g == 0:
                up, down = (two.add(two.ONE, up_up), down_up) if from_below else (up_down, two.add(two.ONE, down_down))
                up, down = two.times(up, _block(entering, p, 0)), two.times(down, _block(entering, p, 0))
                top, bottom = two.times(_block(out_of_top, p, 0), up), two.times(_block(out_of_bottom, p, 0), down)
                found = up, down, top, bottom
                for i in range(4):
                    two.store(
                        direct[p, i], two.add(found[i], _block(mirror, p, 0)) if i == 2 + from_below else found[i]
                    )


@compiled("c16[:, :, ::1], c16[:, :, :, ::1]", fills="c16[:, :, ::1]")
def _incident(received: np.ndarray, lit: np.ndarray, returns: np.ndarray) -> None:
    """Put a, the multipoles of the bare films' waves `lit[e, 0]` (4, r), beside W."""
    points, size, waves = received.shape
    for e in range(points):
        for row in range(size):
            for r in range(lit.shape[3]):
                total = 0j
                for kind in range(4):
                    total += entry(received, (e * size + row) * waves + kind * (waves // 4)) * lit[e, 0, kind, r]
                returns[e, row, size + r] = total


@compiled(
    "c16[:, :, ::1], c16[:, :, :, ::1], i8[:, ::1], c16[:, :, :, ::1], c16[:, :, :, ::1], c16[:, :, :, ::1],"
    "c16[:, :, ::1], i8[::1]",
    fills="c16[:, :, :, ::1], c16[:, :, :, ::1]",
)
def _leaving(
    emitted: np.ndarray,
    bounces: np.ndarray,
    spans: np.ndarray,
    out_of_top: np.ndarray,
    out_of_bottom: np.ndarray,
    lit: np.ndarray,
    multipoles: np.ndarray,
    which: np.ndarray,
    top: np.ndarray,
    bottom: np.ndarray,
) -> None:
    """The waves (P, G, 2, r) that leave: of the `multipoles` (P, n, ≥ r), and of the bare films, `lit[e, 1]`."""
    columns, size, orders = top.shape[3], emitted.shape[1], bounces.shape[3]
    vectors, sent, back = aligned((columns, size)), aligned((columns, 4 * orders)), aligned((columns, 4 * orders))
    for p in range(len(which)):
        e = np.uint64(which[p])
        for r in range(columns):
            for row in range(size):
                vectors[r, row] = multipoles[p, row, r]
        send(emitted, bounces, spans, which[p], 2, vectors, sent, back)
        for r in range(columns):
            for g in range(top.shape[1]):
                here = 4 * orders * r + g
                rising = _through(
                    _block(out_of_top, which[p], g), _both(sent, back, here), _both(sent, back, here + orders)
                )
                here += 2 * orders
                sinking = _through(
                    _block(out_of_bottom, which[p], g), _both(sent, back, here), _both(sent, back, here + orders)
                )
                top[p, g, 0, r], top[p, g, 1, r] = rising
                bottom[p, g, 0, r], bottom[p, g, 1, r] = sinking
            for s in range(2):
                top[p, 0, s, r] += lit[e, 1, s, r]
                bottom[p, 0, s, r] += lit[e, 1, 2 + s, r]


@inner
def _both(first: np.ndarray, second: np.ndarray, offset: int) -> complex:
    return entry(first, offset) + entry(second, offset)


@inner
def _through(block: two.Matrix, plus: complex, minus: complex) -> tuple[complex, complex]:
    return block[0] * plus + block[1] * minus, block[2] * plus + block[3] * minus


@inner
def _block(blocks: np.ndarray, p: int, g: int) -> two.Matrix:
    start = 4 * (p * blocks.shape[1] + g)
    return entry(blocks, start), entry(blocks, start + 1), entry(blocks, start + 2), entry(blocks, start + 3)
