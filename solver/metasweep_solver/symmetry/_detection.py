"""Finding the rotations about z and the vertical mirrors that leave a structure, and its illumination, as they are.

An operation must map the lattice, every sheet's particles with the actual entries of their T-matrices, the regions
of every extrusion and every block's shift onto themselves; a mirror also needs achiral media.
What fails by more than rounding is not used.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver._multilayer import Multilayer
from metasweep_solver.particles._tmatrices import Pattern, TMatrices
from metasweep_solver.structure._lattice import dual, reduced
from metasweep_solver.structure._probes import mismatch, outlines, regions_of
from metasweep_solver.structure._problem import take
from metasweep_solver.structure._remembered import remembered
from metasweep_solver.waves._modes import mode_index, mode_labels

_ROUNDING = 2e-13


@dataclass(frozen=True, eq=False)
class Symmetry:
    """At each point a rotation axis through `centre` (P, 2) of `order` (P,), and a mirror line at the angle
    `mirror` (P,), or NaN. Points with equal `code` permute their orders and particles alike."""

    centre: np.ndarray
    order: np.ndarray
    mirror: np.ndarray
    code: np.ndarray


@dataclass(frozen=True, eq=False)
class Geometry:
    """The lattice, and as (P, J, 3) from the centre the particles of each sheet and then the shift of each block."""

    lattice: np.ndarray
    sites: tuple[np.ndarray, ...]

    @property
    def size(self) -> int:
        return len(self.lattice)


@dataclass(frozen=True)
class Action:
    """What an operation does to a geometry, where it `fits` (P,).

    It multiplies lattice coordinates, as rows, by `matrix` (P, 2, 2), and takes site j to `targets[...][p, j]`.
    `sideways` (P,) says that no site lands in a cell further along a mirror's line, which would cost a Bloch phase.
    """

    fits: np.ndarray
    matrix: np.ndarray
    targets: list[np.ndarray]
    sideways: np.ndarray


def no_symmetry(size: int) -> Symmetry:
    return Symmetry(np.zeros((size, 2)), np.ones(size, np.int64), np.full(size, np.nan), np.zeros(size, np.int64))


def geometry_of(multilayer: Multilayer, centre: np.ndarray) -> Geometry:
    planar = centre, *(block.shift for block in multilayer.blocks)
    origin, *shifts = (np.column_stack([vector, np.zeros(len(vector))])[:, None] for vector in planar)
    return Geometry(multilayer.lattice, (*(sheet.positions - origin for sheet in multilayer.sheets), *shifts))


def images_of(angle: np.ndarray, mirror: bool) -> np.ndarray:
    """Where the operations take x̂ and ŷ, as rows; (P, 2, 2)."""
    cos, sin = np.cos(angle * (1 + mirror)), np.sin(angle * (1 + mirror))
    return np.stack([cos, sin, sin, -cos] if mirror else [cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2)


@remembered(lambda geometry, angle, mirror: (geometry.lattice, geometry.sites, angle, mirror))
def action(geometry: Geometry, angle: np.ndarray, mirror: bool) -> Action:
    """The action of a rotation by `angle` (P,), or of the mirror whose line has that angle."""
    to_lattice = dual(geometry.lattice).mT
    exact = geometry.lattice @ images_of(angle, mirror) @ to_lattice
    matrix = np.rint(exact)
    fits = (np.abs(exact - matrix) < _ROUNDING).all(axis=(1, 2))
    targets, sideways = [], np.ones(len(fits), bool)
    for sites in geometry.sites if fits.any() else ():
        fractions = sites[:, :, :2] @ to_lattice
        steps = (fractions @ matrix)[:, :, None] - fractions[:, None]
        heights = (sites[:, :, None, 2] - sites[:, None, :, 2]) * np.abs(to_lattice).max(axis=(1, 2))[:, None, None]
        matches = (np.abs(steps - np.rint(steps)) < _ROUNDING).all(axis=3) & (np.abs(heights) < _ROUNDING)
        fits &= (matches.sum(axis=2) == 1).all(axis=1)
        targets.append(matches.argmax(axis=2))
        cells = np.rint(np.take_along_axis(steps, targets[-1][:, :, None, None], axis=2)[:, :, 0])
        sideways &= (cells @ matrix == -cells).all(axis=(1, 2))
    return Action(fits, matrix.astype(np.int64), targets, sideways)


@functools.lru_cache(maxsize=32)
def _entry_pairs(pattern: Pattern, mirror: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Slots, the slots that an operation moves them to, their m - m', and where each block (l, l') starts."""
    s, l, m = mode_labels(pattern.lmax)
    image = mode_index(pattern.lmax, 1 - s, l, -m) if mirror else np.arange(len(m))
    rows, columns = np.nonzero(pattern.slots >= 0)
    _, once = np.unique(pattern.slots[rows, columns], return_index=True)
    block = l[rows[once]] * (pattern.lmax + 1) + l[columns[once]]
    once = once[np.argsort(block, kind="stable")]
    rows, columns = rows[once], columns[once]
    starts = np.flatnonzero(np.diff(np.sort(block), prepend=-1))
    return pattern.slots[rows, columns], pattern.slots[image[rows], image[columns]], m[rows] - m[columns], starts


def _maps_onto(source: TMatrices, target: TMatrices, points: np.ndarray, angle: np.ndarray, mirror: bool) -> np.ndarray:
    """Whether the operation turns one T-matrix into the other, judged in each block (l, l') by that block's size."""
    if source.pattern is not target.pattern:
        return np.zeros(len(points), bool)
    slots, images, change, starts = _entry_pairs(source.pattern, mirror)
    if source is target and not mirror and not change.any():
        return np.ones(len(points), bool)
    first, member = distinct([source.index[points], target.index[points], angle * change.any()])
    moved = source.values[source.index[points[first]]][:, slots]
    if change.any():
        changes = np.arange(change.min(), change.max() + 1)
        turn = 2 * angle[first] + np.pi if mirror else -angle[first]
        moved = moved * np.exp(1j * turn[:, None] * changes)[:, change - changes[0]]
    difference = np.abs(moved - target.values[target.index[points[first]]][:, images])
    allowed = _ROUNDING * np.maximum.reduceat(np.abs(moved), starts, axis=1)
    return (np.maximum.reduceat(difference, starts, axis=1) - allowed).max(axis=1)[member] <= 0


@functools.cache
def _multipliers(mirror: bool, width: int) -> np.ndarray:
    """Those of a random linear hash, the same in every call. It wraps around."""
    return np.random.default_rng(int(mirror)).integers(2**63, size=width)


class _Tester:
    """Tests operations on the points of a multilayer, doing the geometry once for each distinct one."""

    def __init__(self, multilayer: Multilayer, centre: np.ndarray) -> None:
        geometry = geometry_of(multilayer, centre)
        first, self.member = distinct([geometry.lattice, *geometry.sites, centre, *outlines(multilayer.extrusions)])
        self.regions, self.centre = take((tuple(regions_of(multilayer.extrusions)), centre), first)
        self.geometry = take(geometry, first)
        self.sheets = multilayer.sheets
        self.achiral = (multilayer.k[:, :, 0] == multilayer.k[:, :, 1]).all(axis=1)
        for region in regions_of(multilayer.extrusions):
            self.achiral &= region.medium.kappa == 0

    def passing(
        self, points: np.ndarray, angle: np.ndarray, mirror: bool, oblique: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of `points` that the operation (with one `angle` each) leaves alone, and their codes."""
        first, member = distinct([self.member[points], angle])
        moves = action(take(self.geometry, self.member[points[first]]), angle[first], mirror)
        fits = moves.fits & moves.sideways if oblique else moves.fits.copy()
        if self.regions and fits.any():
            pattern = take((self.regions, self.geometry.lattice, self.centre), self.member[points[first[fits]]])
            fits[fits] = mismatch(*pattern, images_of(angle[first[fits]], mirror)) < _ROUNDING
        fits = fits[member]
        if not fits.any():
            return points[:0], points[:0]
        for sheet, targets in zip(self.sheets, moves.targets, strict=False):
            for j, source in enumerate(sheet.tmatrices):
                for image in np.unique(targets[moves.fits, j]):
                    rows = np.flatnonzero(fits & (targets[member, j] == image))
                    if len(rows):
                        fits[rows] = _maps_onto(source, sheet.tmatrices[image], points[rows], angle[rows], mirror)
        integers = np.column_stack([moves.matrix.reshape(-1, 4), *moves.targets])
        code = integers @ _multipliers(mirror, integers.shape[1])
        return points[fits], code[member[fits]]


def structure_symmetry(multilayer: Multilayer) -> Symmetry:
    """The largest group about one of the likely centres: the first particle, its layer's centroid, or the origin."""
    if multilayer.sheets:
        positions = multilayer.sheets[0].positions[:, :, :2]
    else:
        positions = np.stack([each.centre for each in multilayer.extrusions[0].regions[0].footprints], axis=1)
    centres = [positions[:, 0]]
    for centre in (positions.mean(axis=1), np.zeros((multilayer.size, 2))) if _has_several_sites(multilayer) else ():
        if not any(np.array_equal(centre, other) for other in centres):
            centres.append(centre)
    found = [_symmetry_about(multilayer, centre) for centre in centres]
    if len(found) == 1:
        return found[0]
    best = np.argmax([group.order * (2 - np.isnan(group.mirror)) for group in found], axis=0)
    fields = (np.stack([getattr(group, field.name) for group in found]) for field in dataclasses.fields(Symmetry))
    return Symmetry(*(field[best, np.arange(multilayer.size)] for field in fields))


def _has_several_sites(multilayer: Multilayer) -> bool:
    footprints = sum(len(region.footprints) for region in regions_of(multilayer.extrusions))
    return footprints + sum(len(sheet.tmatrices) for sheet in multilayer.sheets) > 1


def _symmetry_about(multilayer: Multilayer, centre: np.ndarray) -> Symmetry:
    tester = _Tester(multilayer, centre)
    group = dataclasses.replace(no_symmetry(multilayer.size), centre=centre)
    for order in (6, 4, 3, 2):
        if not len(points := np.flatnonzero(group.order == 1)):
            break
        found, code = tester.passing(points, np.broadcast_to(2 * np.pi / order, len(points)), False)
        group.order[found], group.code[found] = order, code
    # Every mirror line of a lattice runs along or across one of these four vectors.
    short, long = reduced(tester.geometry.lattice).transpose(1, 0, 2)
    for vector in (short, long, short + long, short - long):
        for quarter in (0, np.pi / 2):
            points = np.flatnonzero(tester.achiral & np.isnan(group.mirror))
            if len(points):
                angle = (np.arctan2(vector[:, 1], vector[:, 0]) + quarter)[tester.member]
                found, code = tester.passing(points, angle[points], True)
                group.mirror[found] = angle[found]
                group.code[found] += code
    return group


def illuminated_symmetry(multilayer: Multilayer, structure: Symmetry) -> Symmetry:
    """What is left of the structure's group under the incident wave: all of it, or at most the plane of incidence."""
    oblique = multilayer.tangential != 0
    group = Symmetry(
        structure.centre,
        np.where(oblique, 1, structure.order),
        np.where(oblique, np.nan, structure.mirror),
        np.where(oblique, 0, structure.code),
    )
    points = np.flatnonzero(oblique & ~np.isnan(structure.mirror))
    if len(points):
        found, code = _Tester(multilayer, structure.centre).passing(
            points, multilayer.azimuth[points], True, oblique=True
        )
        group.mirror[found], group.code[found] = multilayer.azimuth[found], code
    return group


def azimuth_classes(multilayer: Multilayer, structure: Symmetry) -> tuple[np.ndarray, np.ndarray]:
    """A number that is equal for azimuths which the group maps onto each other, and whether that takes a mirror."""
    steps = 360 * 2**32
    has_mirror = ~np.isnan(structure.mirror)
    turns = (multilayer.azimuth - np.where(has_mirror, structure.mirror, 0)) * structure.order / (2 * np.pi)
    place = np.where(multilayer.tangential != 0, np.rint(turns % 1 * steps).astype(np.int64) % steps, 0)
    mirrored = has_mirror & (2 * place > steps)
    return np.where(mirrored, steps - place, place), mirrored
