"""What the orders beyond g_max add to the field of an array.

In its own medium, an array's field is a lattice sum of its multipoles, which holds every order and converges between
the particles too. It takes the place of the kept orders there. What the films make of the further orders is added by
plane waves, which converge by the distance from the particles' centres. So is what a sheet's window takes from the
kept ones.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import slices
from metasweep_solver._multilayer import Sheet
from metasweep_solver.lattice_sums._ewald import ewald_sums
from metasweep_solver.layers._illumination import SheetMatrices, illuminate
from metasweep_solver.layers._plane_waves import PlaneWaves
from metasweep_solver.layers._q_matrices import QMatrices, coupled
from metasweep_solver.layers._stack import Stack
from metasweep_solver.observables.fields._bodies import Body
from metasweep_solver.observables.fields._pieces import Piece, interface
from metasweep_solver.observables.fields._slabs import Plane, advanced, continued, plane_wave_field
from metasweep_solver.observables.fields._spherical_waves import both_fields, scalar_coefficients
from metasweep_solver.structure._lattice import ON_THE_CIRCLE, cell_area, order_sets, reciprocal_vectors
from metasweep_solver.waves._grazing import grazes
from metasweep_solver.waves._modes import mode_count

# An order of a multipole of degree l has died out where γ z exceeds this, plus l.
_DECAY = 18
_MOST_ORDERS = 6000
_AT_A_TIME = 512


@dataclass(frozen=True)
class Array:
    """The sheet that is piece `number`, in a medium that goes on from piece `first` to `last`.

    `centres` (J, 3) are those of its particles. `scattered` and `exciting` (N, 2) are the amplitudes of all their
    outgoing and regular waves. `bodies` has those that are bodies of revolution.
    """

    sheet: Sheet
    number: int
    first: int
    last: int
    centres: np.ndarray
    scattered: np.ndarray
    exciting: np.ndarray
    bodies: tuple[Body | None, ...]

    @classmethod
    def at(cls, stack: Stack, pieces: list[Piece], number: int, bodies: tuple[Body | None, ...]) -> "Array":
        multilayer, piece = stack.batch.multilayer, pieces[number]
        sheet, (matrices,) = piece.item, piece.parts
        assert isinstance(sheet, Sheet)
        assert isinstance(matrices, SheetMatrices)
        bloch = np.exp(1j * multilayer.parallel[0] @ piece.offset)
        arriving = bloch * np.concatenate([piece.bottom.up, piece.top.down]).reshape(-1, 2)
        scattered = matrices.multipoles[0] @ arriving
        exciting = stack.sheet_system(sheet)[0][0] @ np.concatenate([scattered, arriving])

        def in_host(i: int) -> bool:
            item = pieces[i].item if 0 <= i < len(pieces) else None
            slab = item.host if isinstance(item, Sheet) else item
            parts = (multilayer.k[0], multilayer.impedance[0])
            return isinstance(slab, int) and all(np.array_equal(part[slab], part[sheet.host]) for part in parts)

        first = last = number
        while in_host(first - 1):
            first -= 1
        while in_host(last + 1):
            last += 1
        centres = sheet.positions[0] + np.append(piece.offset, -piece.depth)
        return cls(sheet, number, first, last, centres, scattered, exciting, bodies)

    def of_particle(self, amplitudes: np.ndarray, j: int) -> np.ndarray:
        edges = np.cumsum([0, *map(mode_count, self.sheet.lmaxes)])
        return amplitudes[edges[j] : edges[j + 1]]


def reach_of(stack: Stack, g_max: float) -> float:
    """How far from its particles' centres the orders beyond `g_max` matter."""
    multilayer = stack.batch.multilayer
    k = max((np.abs(multilayer.k[0, sheet.host]).max() for sheet in multilayer.sheets), default=0)
    whole = [sheet.window.flat[0] for sheet in multilayer.sheets if sheet.window]
    square = max(min([g_max - multilayer.tangential[0], *whole]), 0) ** 2 - k**2
    lmax = max((max(sheet.lmaxes) for sheet in multilayer.sheets), default=0)
    return (_DECAY + lmax) / np.sqrt(square) if square > 0 else np.inf


def direct_remainder(stack: Stack, array: Array, g_max: float, places: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The array's lattice sum less its kept orders, at `places` (n, 3) that lie `above` (n,) its sheet or below."""
    multilayer, host = stack.batch.multilayer, array.sheet.host
    k, electric = multilayer.k[0, host], np.zeros((2, len(places), 3, 2), complex)
    for j, centre in enumerate(array.centres):
        coefficients = scalar_coefficients(array.of_particle(array.scattered, j))
        for part in slices(len(places), 8 * _AT_A_TIME):
            offsets = places[part] - centre
            cell = [np.repeat(each, len(offsets), axis=0) for each in (multilayer.parallel, multilayer.lattice)]
            for s in range(2):
                if s == 0 or k[1] != k[0]:
                    k_each, limit = np.full(len(offsets), k[s]), np.full(len(offsets), g_max * ON_THE_CIRCLE)
                    sums = ewald_sums(k_each, cell[0], cell[1], offsets, limit, array.sheet.lmaxes[j] + 1)
                electric[s, part] += np.tensordot(sums, coefficients[s], 1)
    field = both_fields(electric, multilayer.impedance[0, host])

    sent, cos = _sent(stack, array), stack.batch.orders.cosines(multilayer, host)[0, :, :, None]
    kz, grazing, plane = k[:, None] * cos, grazes(cos), array.centres[0, 2] - array.sheet.positions[0, 0, 2]
    # Of a grazing order, the sum holds only the part that changes its sign across the sheet.
    jump = continued(Plane(sent.up * grazing / 2, -sent.down * grazing / 2), kz * grazing, cos)

    def profile(side: int, z: float) -> tuple[np.ndarray, np.ndarray]:
        wave = advanced((sent.up if side > 0 else sent.down) * ~grazing, side * kz * (z - plane))
        sigma, delta = jump(z - plane)
        return wave + side * sigma, side * (cos * wave + delta)

    for side, rows in ((1, above), (-1, ~above)):
        field[:, rows] -= plane_wave_field(stack.batch, host, functools.partial(profile, side), places[rows])
    return field


def highest_q(stack: Stack) -> float:
    """The radius of the most orders that are affordable."""
    return float(np.sqrt(4 * np.pi * _MOST_ORDERS / cell_area(stack.batch.multilayer.lattice)[0]))


def _wanted_q(stack: Stack, pieces: list[Piece], array: Array) -> list[float]:
    """For each particle, up to where the films return its orders."""
    (top, bottom), k = _faces(pieces, array), np.abs(stack.batch.multilayer.k[0, array.sheet.host]).max()
    found = []
    for body, height, lmax in zip(array.bodies, array.centres[:, 2], array.sheet.lmaxes, strict=True):
        gaps = [top - height] * (array.first > 0) + [height - bottom] * (array.last < len(pieces) - 1)
        gap = max(min(gaps, default=np.inf), 1e-30)
        if body and body.wide:
            found.append(body.wide[1])
        elif body and gap < body.lone.radius * (1 - 1e-4):  # Further orders would lie beyond the plateau.
            found.append(0)
        else:
            found.append(min(np.hypot(k, (_DECAY + lmax) / gap), highest_q(stack)))
    return found


def further_orders(stack: Stack, pieces: list[Piece], arrays: list[Array], g_max: float) -> Stack | None:
    """The stack with the orders that reach an interface from any of the arrays and are not kept whole, if any."""
    if not arrays:
        return None
    multilayer = stack.batch.multilayer
    radius = max(max(_wanted_q(stack, pieces, array)) for array in arrays) + multilayer.tangential[0]
    k = max(np.abs(multilayer.k[0, array.sheet.host]).max() for array in arrays)
    flat = min([np.inf, *(array.sheet.window.flat[0] for array in arrays if array.sheet.window)])
    labels = order_sets(multilayer.lattice, np.array([radius]))[0][0]
    g = reciprocal_vectors(multilayer.lattice, labels)[0]
    q = np.hypot(*(g + multilayer.parallel).T)
    further = ((np.hypot(*g.T) > g_max * ON_THE_CIRCLE) | (q > flat)) & (q > 1.01 * k)
    return _with_orders(stack, labels[further]) if further.any() else None


def _sent_further(further: Stack, pieces: list[Piece], array: Array, g_max: float) -> Plane:
    """What the array emits into the `further` orders, beyond what the kept ones carry."""
    orders, window = further.batch.orders, array.sheet.window
    kept = (np.hypot(*orders.g[0].T) <= g_max * ON_THE_CIRCLE) * (
        window.amplitudes(orders.q_squared)[0] if window else 1
    )
    total, sheet = np.zeros((2, len(kept), 2, 2), complex), dataclasses.replace(array.sheet, window=None)
    for j, (body, wanted) in enumerate(zip(array.bodies, _wanted_q(further, pieces, array), strict=True)):
        if wanted:
            own = np.zeros_like(array.scattered)
            array.of_particle(own, j)[:] = array.of_particle(array.scattered, j)
            sent = _sent(further, dataclasses.replace(array, sheet=sheet, scattered=own))
            weights = body.weights(orders.q_squared[0]) if body and body.wide else 1
            total += np.array([sent.up, sent.down]) * (weights - kept)[:, None, None]
    return Plane(*total)


def returned_waves(further: Stack, pieces: list[Piece], arrays: list[Array], g_max: float) -> dict[int, np.ndarray]:
    """What the films make of the arrays' `further` orders: by piece, the waves (top or bottom, up or down, G, 2, 2).

    These orders are too weak to excite any particle, and they end at whatever is not a film or an array.
    """
    multilayer, found = further.batch.multilayer, dict[int, np.ndarray]()
    own = {i: further.parts((piece.item,)) for i, piece in enumerate(pieces) if isinstance(piece.item, int)}
    walls = [i for i, piece in enumerate(pieces) if not isinstance(piece.item, int | Sheet)]

    def chain(start: int, stop: int, before: bool, after: bool) -> tuple[list[QMatrices], dict[int, int]]:
        """The parts of a run of pieces, with the interfaces `before` and `after` it, and the place of each slab."""
        parts, places = list[QMatrices](), {}
        for i in range(start, stop):
            parts += interface(further, pieces[i - 1], pieces[i]) if i > start or before else []
            if i in own:
                places[i], parts = len(parts), parts + own[i]
        return parts + (interface(further, pieces[stop - 1], pieces[stop]) if after and parts else []), places

    def light(parts: list[QMatrices], places: dict[int, int], incident: np.ndarray, from_below: bool) -> None:
        up, down = illuminate(parts, incident.reshape(1, -1, 2), from_below) if parts else ([], [])
        for i, place in places.items():
            waves = np.reshape([[up[face], down[face]] for face in (place, place + 1)], (2, 2, -1, 2, 2))
            found[i] = found.get(i, 0) + waves

    for first, last in dict.fromkeys((array.first, array.last) for array in arrays):
        members = [array for array in arrays if array.first == first]
        kz = multilayer.k[:, members[0].sheet.host] * further.batch.orders.cosines(multilayer, members[0].sheet.host)[0]
        top, bottom = _faces(pieces, members[0])
        rising = sinking = np.zeros((len(kz), 2, 2), complex)
        for array in members:
            sent, plane = _sent_further(further, pieces, array, g_max), -pieces[array.number].depth
            rising = rising + sent.up * np.exp(1j * kz * (top - plane))[:, :, None]
            sinking = sinking + sent.down * np.exp(1j * kz * (plane - bottom))[:, :, None]
        above = chain(max((i + 1 for i in walls if i < first), default=0), first, False, True)
        below = chain(last + 1, min((i for i in walls if i > last), default=len(pieces)), True, False)
        across = np.exp(1j * kz * (top - bottom))[:, :, None]
        ceiling, floor = _mirror(above[0], "down_up", len(kz)), _mirror(below[0], "up_down", len(kz))
        round_trip = (across * floor) @ (across * ceiling)
        rising = np.linalg.solve(np.eye(2) - round_trip, rising + across * (floor @ sinking))
        sinking = sinking + across * (ceiling @ rising)
        within = chain(first, last + 1, False, False)
        light(*above, rising, True)
        light(*within, ceiling @ rising, False)
        light(*within, floor @ sinking, True)
        light(*below, sinking, False)
    return found


def _faces(pieces: list[Piece], array: Array) -> tuple[float, float]:
    """The heights at which the array's medium ends."""
    return -pieces[array.first].depth, -pieces[array.last].depth - pieces[array.last].thickness


def _mirror(parts: list[QMatrices], side: str, orders: int) -> np.ndarray:
    reflection = getattr(functools.reduce(coupled, parts), side) if parts else None
    return np.zeros((orders, 2, 2)) if reflection is None else reflection[0]


def _with_orders(stack: Stack, labels: np.ndarray) -> Stack:
    return dataclasses.replace(stack, batch=dataclasses.replace(stack.batch, labels=labels))


def _sent(stack: Stack, array: Array) -> Plane:
    """The stack's orders as the array emits them from its sheet."""
    batch, sheet, found = stack.batch, array.sheet, []
    origin = sheet.positions[:, 0, :2] - array.centres[0, :2]
    for part in slices(len(batch.labels), _AT_A_TIME):
        orders = _with_orders(stack, batch.labels[part]).batch.orders
        maps = PlaneWaves(batch.multilayer, sheet, orders, np.ones(len(batch.labels[part])), origin)
        found.append((maps.maps(stack.sector.bases[sheet.number])[1][0] @ array.scattered).reshape(2, -1, 2, 2))
    return Plane(*np.concatenate(found, axis=1))
