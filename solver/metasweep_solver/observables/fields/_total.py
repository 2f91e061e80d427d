"""The whole field of one point: plane waves in every slab, completed near arrays and replaced inside particles."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver._multilayer import Sheet, multilayer_of
from metasweep_solver.lattice_sums._sums import lattice_sums
from metasweep_solver.layers._stack import Batch, Stack
from metasweep_solver.layers.patterned._interior import fields_inside
from metasweep_solver.observables._fluxes import unfolded
from metasweep_solver.observables.fields._arrays import (
    Array,
    direct_remainder,
    further_orders,
    highest_q,
    reach_of,
    returned_waves,
)
from metasweep_solver.observables.fields._bodies import Body, near_field
from metasweep_solver.observables.fields._pieces import Piece, owners, pieces_around
from metasweep_solver.observables.fields._slabs import Plane, between_faces, plane_wave_field
from metasweep_solver.observables.fields._spheres import field_in_sphere
from metasweep_solver.structure._extrusions import Extrusion, is_patterned
from metasweep_solver.structure._lattice import dual, reduced
from metasweep_solver.structure._problem import Layer, Problem, Sphere, layers_of
from metasweep_solver.structure._shapes import circumscribing_radius
from metasweep_solver.symmetry._detection import illuminated_symmetry, no_symmetry, structure_symmetry
from metasweep_solver.symmetry._sectors import Splitting, group_of, split


@dataclass(frozen=True)
class Setting:
    """A `problem` of one point as the `whole` stack, in which no order stands for another, and in `sectors`.

    Their incident helicities, multiplied by `turn` (2,), are the problem's. The fields of bodies of revolution take
    finite elements of the `order`.
    """

    problem: Problem
    g_max: float
    whole: Stack
    sectors: list[Stack]
    turn: np.ndarray
    order: int

    @classmethod
    def of(
        cls, problem: Problem, lmax: int, g_max: float, order: int, memo: Memo, *, symmetric: bool = True
    ) -> "Setting":
        """Only patterned layers are costly enough to be split by symmetry."""
        radius, symmetry = np.array([g_max]), no_symmetry(1)
        multilayer = given = multilayer_of(problem, lmax, memo, g_max=radius)
        if symmetric and multilayer.extrusions and not multilayer.sheets:
            structure = structure_symmetry(multilayer)
            if multilayer.tangential[0] == 0:
                multilayer = dataclasses.replace(multilayer, azimuth=np.nan_to_num(structure.mirror))
            symmetry = illuminated_symmetry(multilayer, structure)
        sums = tuple(lattice_sums(multilayer, sheet, radius, memo) for sheet in multilayer.sheets)
        group, labels = group_of(multilayer, symmetry), multilayer.orders(radius)[0][0]

        def stacks(splitting: Splitting, centre: np.ndarray) -> list[Stack]:
            batch = Batch(multilayer, sums, centre, splitting.labels)
            return [Stack(batch, splitting, sector) for sector in splitting.sectors]

        (whole,) = stacks(split(group.trivial(), labels), np.zeros((1, 2)))
        sectors = stacks(split(group, labels), symmetry.centre) if group.operations else [whole]
        turn = np.exp(1j * (given.azimuth - multilayer.azimuth) * ([-1, 1] if multilayer.from_below else [1, -1]))
        return cls(problem, g_max, whole, sectors, turn, order)

    def field(self, places: np.ndarray) -> np.ndarray:
        """E and Z0 H at `places` (n, 3), with z = 0 on the top face; (2, n, 3, incident helicity)."""
        return sum(_in_sector(self, stack, places) for stack in self.sectors) * self.turn


def _in_sector(setting: Setting, stack: Stack, places: np.ndarray) -> np.ndarray:
    problem, g_max = setting.problem, setting.g_max
    layers = [layer for layer in layers_of(problem.inner) if layer.particles and not is_patterned(layer)]
    bodies = [
        tuple(Body.of(layer, j, problem.k0, lmax, highest_q(stack)) for j, lmax in enumerate(sheet.lmaxes))
        for layer, sheet in zip(layers, stack.batch.multilayer.sheets, strict=True)
    ]
    sizes = [2 * float(circumscribing_radius(p.shape)[0]) for layer in layers for p in layer.particles]
    reach = max([reach_of(stack, g_max), *sizes, *(body.extent for each in bodies for body in each if body)])
    pieces = pieces_around(stack, -places[:, 2], reach)
    owner, field = owners(pieces, -places[:, 2]), np.zeros((2, len(places), 3, 2), complex)
    sheets = [(i, piece.item) for i, piece in enumerate(pieces) if isinstance(piece.item, Sheet)]
    arrays = [Array.at(stack, pieces, i, bodies[sheet.number]) for i, sheet in sheets]
    further = further_orders(stack, pieces, arrays, g_max)
    returned = returned_waves(further, pieces, arrays, g_max) if further else {}
    for i in np.unique(owner).tolist():
        rows, piece = owner == i, pieces[i]
        local = places[rows] + [0, 0, piece.depth]
        field[:, rows] = _in_piece(setting.whole, stack, piece, local)
        if further and i in returned and isinstance(piece.item, int):
            profile = between_faces(further.batch, piece.item, *(Plane(*face) for face in returned[i]))
            field[:, rows] += plane_wave_field(further.batch, piece.item, profile, local)
    for array in arrays:
        near = np.abs(places[:, 2, None] - array.centres[:, 2]).min(axis=1) < reach
        rows = near & (owner >= array.first) & (owner <= array.last)
        field[:, rows] += direct_remainder(stack, array, g_max, places[rows], owner[rows] < array.number)
    # All that is added comes before all that replaces it.
    replaced = [
        found
        for array in arrays
        for found in _at_particles(setting, stack, layers[array.sheet.number], array, pieces, places, field)
    ]
    for rows, own in replaced:
        field[:, rows] = own
    return field


def _at_particles(
    setting: Setting,
    stack: Stack,
    layer: Layer,
    array: Array,
    pieces: list[Piece],
    places: np.ndarray,
    field: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray | complex]]:
    """Add the near fields of an array's particles to `field`, and give the rows and values that replace it."""
    for j, (particle, body) in enumerate(zip(layer.particles, array.bodies, strict=True)):
        radius = body.extent if body else float(circumscribing_radius(particle.shape)[0])
        rows, local, bloch = _near(stack, places - array.centres[j], radius)
        scattered, exciting = (array.of_particle(each, j) for each in (array.scattered, array.exciting))
        if body:
            probes = local + [0, 0, 1] * _into_piece(pieces, places[rows, 2], body.lone.size)[:, None]
            within = (probes[:, 2] < body.heights[0]) & (probes[:, 2] > body.heights[1])
            rows, local, probes, bloch = (each[within] for each in (rows, local, probes, bloch))
            if len(rows) and not body.lone.is_void:
                values, is_whole = near_field(body, setting.order, scattered, exciting, local, probes)
                np.add.at(field.swapaxes(0, 1), rows[~is_whole], (values * bloch)[:, ~is_whole].swapaxes(0, 1))
                yield rows[is_whole], (values * bloch)[:, is_whole]
        elif isinstance(particle.shape, Sphere) and len(rows):
            yield rows, field_in_sphere(particle.shape, layer.medium, setting.problem.k0, exciting, local) * bloch
        else:
            yield rows, complex(np.nan, np.nan)


def _into_piece(pieces: list[Piece], z: np.ndarray, size: float) -> np.ndarray:
    """The steps (n,) that take heights clear of their pieces' faces, which a mesh may have moved a little."""
    owner = owners(pieces, -z)
    top = np.array([np.inf, *(-piece.depth for piece in pieces[1:])])[owner]
    bottom = np.array([*(-piece.depth for piece in pieces[1:]), -np.inf])[owner]
    margin = np.minimum(1e-4 * size, (top - bottom) / 2)
    return np.clip(z, bottom + margin, top - margin) - z


def _in_piece(whole: Stack, stack: Stack, piece: Piece, local: np.ndarray) -> np.ndarray:
    """The field of the kept orders in a sector, at places whose z counts from the piece's top."""
    origin = piece.offset + stack.batch.centre[0]
    local, bloch = local - np.append(origin, 0), np.exp(1j * stack.batch.multilayer.parallel[0] @ origin)
    if isinstance(piece.item, Extrusion):
        down, up = (waves.reshape(-1, waves.shape[2]) for waves in (piece.top.down, piece.bottom.up))
        return bloch * fields_inside(stack, piece.item, down, up, local) @ stack.sector.incident.T
    assert isinstance(piece.item, int)
    top, bottom = (
        Plane(*(unfolded(waves[None], stack.splitting, stack.sector)[0] for waves in (face.up, face.down)))
        for face in (piece.top, piece.bottom)
    )
    return bloch * plane_wave_field(whole.batch, piece.item, between_faces(whole.batch, piece.item, top, bottom), local)


def _near(stack: Stack, offsets: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of `offsets` (n, 3) from a particle that lie within `radius` of one of its copies, their offsets from
    that copy, and its Bloch phase (rows, 1, 1). A row comes once for each such copy."""
    multilayer = stack.batch.multilayer
    lattice = reduced(multilayer.lattice)
    to_lattice = dual(lattice)[0].T
    h, k = (radius * np.linalg.norm(to_lattice, axis=0) + 0.5).astype(int)
    level = np.flatnonzero(np.abs(offsets[:, 2]) <= radius)
    cells = (
        np.rint(offsets[level, None, :2] @ to_lattice) + np.mgrid[-h : h + 1, -k : k + 1].reshape(2, -1).T
    ) @ lattice[0]
    local = offsets[level, None] - np.pad(cells, ((0, 0), (0, 0), (0, 1)))
    rows, copies = np.nonzero((local**2).sum(axis=2) < radius**2 if radius else ~local.any(axis=2))
    return level[rows], local[rows, copies], np.exp(1j * cells[rows, copies] @ multilayer.parallel[0])[:, None, None]
