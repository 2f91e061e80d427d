"""Whether a structure can exist, and how close its particles come to each other and to interfaces."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import distinct, groups
from metasweep_solver._response import Request
from metasweep_solver.structure._convex import room_taken
from metasweep_solver.structure._lattice import dual, reduced
from metasweep_solver.structure._media import are_same, is_lossless
from metasweep_solver.structure._problem import (
    Cylinder,
    Layer,
    Medium,
    Molecule,
    Particle,
    Problem,
    Repeat,
    Sphere,
    Spheroid,
    Tabulated,
    arrays_of,
    layers_of,
    particles_of,
    take,
    walk,
)
from metasweep_solver.structure._remembered import remembered
from metasweep_solver.structure._shapes import (
    axis_of,
    circumscribing_radius,
    extent_in_z,
    half_height,
    half_widths,
    is_upright,
    lengths_of,
)
from metasweep_solver.structure._solids import Solid, overlap
from metasweep_solver.structure._validity import is_invalid

# Bodies touch if they overlap by less than this share of their size, as lengths typed with six digits may.
_TOUCHING = 1 + 5e-6

# How many copies are looked at from the top of a block and from its bottom, by how deeply it is nested.
_COPIES = ((3, 3), (2, 2), (1, 1), (1, 1), (1, 0))


@dataclass(frozen=True, eq=False)
class Clearances:
    """All (P,). The first three make a point impossible.

    `close_neighbours`: circumscribing spheres intersect. `gap` is the shortest way in z that a plane wave travels
    from a particle's centre to another sheet, or to an interface and back. `tightness` is the largest sum of two
    radii over such a way, and `crowding` that over any distance, within a sheet too. `cut_radius` is that of the
    largest circumscribing sphere that an interface or another sheet cuts while the particle stays clear, or 0.
    """

    invalid: np.ndarray
    overlap: np.ndarray
    crosses_interface: np.ndarray
    close_neighbours: np.ndarray
    gap: np.ndarray
    tightness: np.ndarray
    crowding: np.ndarray
    cut_radius: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "Clearances":
        return cls(*np.zeros((4, size), bool), np.full(size, np.inf), *np.zeros((3, size)))  # type: ignore[call-arg]

    @property
    def impossible(self) -> np.ndarray:
        return self.invalid | self.overlap | self.crosses_interface


@dataclass(frozen=True, eq=False)
class _Placed:
    """A layer with its top at `depth` (P,) below the stack's, moved sideways by `offset` (P, 2)."""

    layer: Layer
    depth: np.ndarray
    offset: np.ndarray

    def centre(self, particle: Particle) -> np.ndarray:
        return particle.position + np.column_stack([self.offset, -self.depth - self.layer.thickness / 2])


def clearances(problem: Problem, request: Request) -> Clearances:
    """A request to look inside the stack needs the field at each layer's faces, as an interface there would."""
    if request.bands:
        # The bands are those of an endless crystal, in which every copy has neighbours.
        inner = (
            dataclasses.replace(part, count=np.maximum(part.count, 2)) if isinstance(part, Repeat) else part
            for part in problem.inner
        )
        problem = dataclasses.replace(problem, inner=tuple(inner))
    found = Clearances.empty(problem.size)
    with np.errstate(all="ignore"):
        found.invalid[:] = is_invalid(problem)
        layers = layers_of(problem.inner)
        valid = np.flatnonzero(~found.invalid)
        if not len(valid) or not any(layer.particles for layer in layers):
            return found
        if problem.size == 1:
            return _measure(problem, request.looks_inside)
        problem = problem if len(valid) == problem.size else take(problem, valid)
        first, member = distinct(_geometry(problem))
        problem, each = take(problem, first), Clearances.empty(len(first))
        counts = [
            np.minimum(part.count, sum(_COPIES[0]) + 1) for part in walk(problem.inner) if isinstance(part, Repeat)
        ]
        for points in groups([np.zeros(problem.size), *counts]):
            _copy(_measure(take(problem, points), request.looks_inside), each, slice(None), points)
    _copy(each, found, member, valid)
    return found


def _copy(source: Clearances, target: Clearances, read: np.ndarray | slice, write: np.ndarray) -> None:
    for field in dataclasses.fields(Clearances):
        getattr(target, field.name)[write] = getattr(source, field.name)[read]


def _geometry(problem: Problem) -> list[np.ndarray]:
    """Every length and angle, which media are equal, and which half spaces absorb."""
    layers = layers_of(problem.inner)
    media = [problem.top, problem.bottom, *(layer.medium for layer in layers)]
    constants = arrays_of(tuple(media))
    first, member = distinct(constants)
    values = np.array([array[first] for array in constants]).reshape(len(media), -1, len(first))
    # Each medium is labelled by the first that equals it.
    labels = np.array([(values[i] == values[: i + 1]).all(axis=1).argmax(axis=0) for i in range(len(media))])
    arrays = [labels.T[member], is_lossless(problem.top), is_lossless(problem.bottom)]
    arrays += arrays_of(problem.lattice)
    for part in walk(problem.inner):
        arrays += [part.count, part.shift] if isinstance(part, Repeat) else [part.thickness]
    for particle in particles_of(problem.inner):
        arrays += [particle.position, particle.rotation, *lengths_of(particle.shape)]
    return arrays


def _kinds(parts: tuple[Layer | Repeat, ...]) -> list:
    """What all points share: how the layers are nested, and their particles' types."""
    return [
        (Repeat, _kinds(part.layers)) if isinstance(part, Repeat) else [type(each.shape) for each in part.particles]
        for part in parts
    ]


def thickness_of(parts: tuple[Layer | Repeat, ...]) -> np.ndarray:
    """(P,)."""
    each = [part.count * thickness_of(part.layers) if isinstance(part, Repeat) else part.thickness for part in parts]
    return np.sum(each, axis=0)


def _unrolled(parts: tuple[Layer | Repeat, ...], depth: np.ndarray, offset: np.ndarray, level: int) -> list[_Placed]:
    """The layers from top to bottom, with a plain film in place of the middle of a long block."""
    placed = []
    for part in parts:
        if isinstance(part, Layer):
            placed.append(_Placed(part, depth, offset))
        else:
            leading, trailing = _COPIES[min(level, len(_COPIES) - 1)]
            period, shown = thickness_of(part.layers), min(int(part.count[0]), leading + trailing)
            skipped = part.count - shown
            for i in range(shown):
                number = i + skipped * (i >= leading)
                moved = offset + number[:, None] * part.shift
                placed += _unrolled(part.layers, depth + number * period, moved, level + 1)
                if i + 1 == leading and skipped.any():
                    filler = Layer(layers_of(part.layers)[0].medium, skipped * period)
                    placed.append(_Placed(filler, depth + leading * period, offset))
        depth = depth + thickness_of((part,))
    return placed


def _rooms(stack: list[_Placed], half_space: Medium) -> list[np.ndarray]:
    """How far each layer's medium goes on beyond it, towards the `half_space` with which `stack` begins."""
    rooms, medium, depth = [], half_space, np.full(len(half_space.mu), np.inf)
    for layer in (placed.layer for placed in stack):
        rooms.append(np.where(are_same(layer.medium, medium), depth, 0))
        present = layer.thickness > 0
        depth = np.where(present, rooms[-1] + layer.thickness, depth)
        medium = Medium(
            *(np.where(present, *pair) for pair in zip(arrays_of(layer.medium), arrays_of(medium), strict=True))
        )
    return rooms


@remembered(lambda problem, every_face: (_kinds(problem.inner), _geometry(problem), every_face))
def _measure(problem: Problem, every_face: bool) -> Clearances:
    assert problem.lattice is not None
    found, lattice = Clearances.empty(problem.size), reduced(problem.lattice)
    stack = _unrolled(problem.inner, np.zeros(problem.size), np.zeros((problem.size, 2)), 0)
    sites, total = [], thickness_of(problem.inner)
    rooms_above, rooms_below = _rooms(stack, problem.top), _rooms(stack[::-1], problem.bottom)[::-1]
    for number, placed in enumerate(stack):
        layer = placed.layer
        above, below = rooms_above[number] + layer.thickness / 2, rooms_below[number] + layer.thickness / 2
        for particle in layer.particles:
            ceiling, floor = above - particle.position[:, 2], below + particle.position[:, 2]
            low, high = extent_in_z(particle)
            found.crosses_interface[:] |= (high > ceiling * _TOUCHING) | (-low > floor * _TOUCHING)
            _note_passage(found, particle, particle, 2 * np.minimum(ceiling, floor))
            sites.append((number, particle, placed.centre(particle)))
            # In an absorbing half space evanescent orders carry power, so its face counts even with no interface.
            depth = -sites[-1][2][:, 2]
            faces = [
                np.where(is_lossless(problem.top), np.inf, depth),
                np.where(is_lossless(problem.bottom), np.inf, total - depth),
                layer.thickness / 2 - np.abs(particle.position[:, 2]) + (0 if every_face else np.inf),
            ]
            distance = np.maximum(np.min(faces, axis=0), half_height(particle))
            _note_passage(found, particle, particle, np.where(distance > 0, 2 * distance, np.inf))
    reach = max((float(circumscribing_radius(particle.shape).max()) for _, particle, _ in sites), default=0)
    highest = np.maximum.accumulate([centre[:, 2] for *_, centre in sites][::-1])[::-1]
    for i, (number, particle, centre) in enumerate(sites):
        for j, (other_number, other, other_centre) in enumerate(sites[i:], i):
            if other_number > number and (centre[:, 2] - highest[j] > np.maximum(found.gap, 4 * reach)).all():
                break
            if other_number > number:
                _note_passage(found, particle, other, centre[:, 2] - other_centre[:, 2])
            _note_neighbours(found, lattice, particle, other, other_centre - centre, i == j)
    np.maximum(found.crowding, np.minimum(found.tightness, 1), out=found.crowding)
    return found


def _note_passage(found: Clearances, first: Particle, second: Particle, way: np.ndarray) -> None:
    """Record that plane waves pass between two particles, or one and its image, over the height `way`."""
    radii = [circumscribing_radius(particle.shape) for particle in (first, second)]
    np.minimum(found.gap, way, out=found.gap)
    np.fmax(found.tightness, (radii[0] + radii[1]) / way, out=found.tightness)
    found.close_neighbours[:] |= way <= 0  # Plane waves cannot couple what is not above one another.
    for particle, radius in zip((first, second), radii, strict=True):
        cut = (radii[0] + radii[1] > way * _TOUCHING) & (radius > half_height(particle) * _TOUCHING)
        np.maximum(found.cut_radius, cut * radius, out=found.cut_radius)


def _note_neighbours(
    found: Clearances, lattice: np.ndarray, first: Particle, second: Particle, offset: np.ndarray, same: bool
) -> None:
    """Compare a particle with the nearest images of another, or of itself."""
    outer = circumscribing_radius(first.shape) + circumscribing_radius(second.shape)
    to_lattice = dual(lattice)
    h, k = np.minimum(outer[:, None] * np.linalg.norm(to_lattice, axis=2) + 1.5, 12).max(axis=0).astype(int)
    cells = np.mgrid[-h : h + 1, -k : k + 1].reshape(2, -1).T
    cells = cells[len(cells) // 2 + 1 :] if same else cells
    lateral = offset[:, None, :2] + (cells - np.rint(offset[:, None, :2] @ to_lattice.mT)) @ lattice
    distance = np.sqrt((lateral**2).sum(axis=2) + offset[:, 2:] ** 2)
    nearest = distance.min(axis=1)
    np.fmax(found.crowding, outer / nearest, out=found.crowding)
    convex = all(
        isinstance(each.shape, Sphere | Cylinder | Spheroid | Molecule | Tabulated) for each in (first, second)
    )
    if convex:
        inner = np.minimum(*half_widths(first.shape)) + np.minimum(*half_widths(second.shape))
        found.overlap[:] |= (inner > nearest * _TOUCHING) | (nearest == 0)
    points, images = np.nonzero((outer[:, None] > distance * _TOUCHING) & ~found.overlap[:, None])
    if len(points):
        found.close_neighbours[points] = True
        offsets = np.column_stack([lateral[points, images], offset[points, 2]])
        if convex:
            taken = room_taken(np.stack([_body(first), _body(second)], axis=1)[points], offsets)
            found.overlap[points[taken > _TOUCHING]] = True
        else:
            found.overlap[_overlapping(first, second, points, offsets, outer * (_TOUCHING - 1))] = True


def _overlapping(
    first: Particle, second: Particle, points: np.ndarray, offsets: np.ndarray, depth: np.ndarray
) -> list[int]:
    """Those of `points` (n,) at which solids of any shape, `offsets` (n, 3) apart, overlap by more than `depth`."""
    (low, high), (other_low, other_high) = extent_in_z(first), extent_in_z(second)
    apart = (offsets[:, 2] >= (high - other_low - depth)[points]) | (
        -offsets[:, 2] >= (other_high - low - depth)[points]
    )
    reach = half_widths(first.shape)[0] + half_widths(second.shape)[0] - depth
    apart |= (is_upright(first) & is_upright(second))[points] & (np.hypot(*offsets[:, :2].T) >= reach[points])
    points, offsets, found = points[~apart], offsets[~apart], []
    for rows in groups([points]):
        point = int(points[rows[0]])
        solids = map(Solid.of, take((first, second), slice(point, point + 1)))
        if overlap(next(solids), next(solids), offsets[rows], depth[point]):
            found.append(point)
    return found


def _body(particle: Particle) -> np.ndarray:
    across, along = half_widths(particle.shape)
    is_cylinder = np.full(len(across), isinstance(particle.shape, Cylinder))
    return np.column_stack([is_cylinder, across, along, axis_of(particle)])
