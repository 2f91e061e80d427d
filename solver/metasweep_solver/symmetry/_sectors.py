"""Splitting a problem by its symmetry into sectors: fields that each operation only multiplies by a number.

A rotation by α multiplies A(s, l, m) by exp(-imα). The mirror at the angle β turns it into
(-1)^m exp(2imβ) A(-s, l, -m). Both move a plane wave to another order with no phase, the mirror also flipping its
helicity. In a sector one order therefore stands for its whole orbit, and one multipole for up to six.
"""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._multilayer import Multilayer
from metasweep_solver.linalg._products import padded
from metasweep_solver.symmetry._detection import Symmetry, action, geometry_of
from metasweep_solver.waves._modes import mode_count, mode_index, mode_labels


@dataclass(frozen=True)
class Operation:
    """A generator of the group, of which `times` applications give the identity."""

    angle: float
    mirror: bool
    times: int


@dataclass(frozen=True, eq=False)
class Multipoles:
    """An orthonormal basis of n vectors for one sheet in one sector.

    Each of the A modes that occur is a row (particle, helicity, l, m, vector) of `modes`, and has `weights` (A,) in
    its vector. `leaders` (n,) picks one mode of each vector.
    """

    lmaxes: tuple[int, ...]
    modes: np.ndarray
    weights: np.ndarray
    leaders: np.ndarray

    @property
    def size(self) -> int:
        """n, padded for the linear algebra."""
        return padded(len(self.leaders))

    @functools.cached_property
    def runs(self) -> list[tuple[slice, slice]]:
        """Runs of vectors, each with the plane waves that it couples to: those of one helicity, or all."""
        helicity = self.modes[self.leaders, 1]
        if (helicity[self.modes[:, 4]] != self.modes[:, 1]).any() or len(helicity) < 64:
            return [(slice(None), slice(None))]
        starts = np.flatnonzero(np.diff(helicity, prepend=-1))
        stops = [*starts[1:], self.size]
        return [(slice(a, b), slice(helicity[a], None, 2)) for a, b in zip(starts, stops, strict=True)]


@dataclass(frozen=True, eq=False)
class Sector:
    """`incident` (2, r) spans the incident helicities that lie in the sector; `bases` has one entry per sheet.

    Order i of the full set has `phases[i]` times the amplitudes of its orbit's leader. The group's generators
    multiply the sector's fields by their `characters`.
    """

    incident: np.ndarray
    bases: tuple[Multipoles, ...]
    phases: np.ndarray
    characters: tuple[complex, ...]


@dataclass(frozen=True, eq=False)
class Splitting:
    """The sectors that the incident wave excites, and the orbits of the diffraction orders.

    `labels` (G, 2) are the orbits' leaders, (0, 0) first, and `sizes` (G,) their sizes. Order i of
    `every_label` is in `orbit[i]`, with its helicities exchanged if `flipped[i]`. The sectors are the even and the odd
    fields if they are split `by_mirror`. With `partner`, the only sector has a mirror image, which is not listed.
    """

    sectors: tuple[Sector, ...]
    labels: np.ndarray
    sizes: np.ndarray
    orbit: np.ndarray
    flipped: np.ndarray
    by_mirror: bool
    partner: bool
    group: "Group"
    every_label: np.ndarray


@dataclass(frozen=True)
class Group:
    """Generators, how each multiplies lattice coordinates, and for each sheet its particles' degrees and where each
    generator takes them. A `reflection` is the angle and matrix of a mirror, which need not be among them."""

    operations: tuple[Operation, ...]
    matrices: tuple[tuple[int, ...], ...]
    sheets: tuple[tuple[tuple[int, ...], tuple[tuple[int, ...], ...]], ...]
    from_below: bool
    reflection: tuple[float, tuple[int, ...]] | None

    @property
    def has_partners(self) -> bool:
        """Whether the mirror maps the two sectors of a rotation onto each other."""
        return self.reflection is not None and not self.operations[-1].mirror

    def trivial(self) -> "Group":
        return Group((), (), tuple((lmaxes, ()) for lmaxes, _ in self.sheets), self.from_below, None)


def group_of(multilayer: Multilayer, symmetry: Symmetry) -> Group:
    """The group of a multilayer of one point, or the part of it whose elements commute."""
    order, angle = int(symmetry.order[0]), float(symmetry.mirror[0])
    operations = [Operation(2 * np.pi / order, False, order)] if order > 1 else []
    geometry, reflection = geometry_of(multilayer, symmetry.centre), None
    if not np.isnan(angle):
        line = round(angle % np.pi, 14)
        reflection = line, tuple(action(geometry, np.array([line]), True).matrix.ravel().tolist())
        operations += [Operation(line, True, 2)] * (order < 3)
    actions = [action(geometry, np.array([operation.angle]), operation.mirror) for operation in operations]
    return Group(
        tuple(operations),
        tuple(tuple(moves.matrix.ravel().tolist()) for moves in actions),
        tuple(
            (sheet.lmaxes, tuple(tuple(moves.targets[sheet.number][0].tolist()) for moves in actions))
            for sheet in multilayer.sheets
        ),
        multilayer.from_below,
        reflection,
    )


def split(group: Group, labels: np.ndarray, allow_partner: bool = False) -> Splitting:
    """The splitting for the orders `labels` (G, 2)."""
    return _splitting(group, labels.astype(np.int64).tobytes(), allow_partner and group.has_partners)


@functools.lru_cache(maxsize=512)
def _splitting(group: Group, packed_labels: bytes, partner: bool) -> Splitting:
    operations, labels = group.operations, np.frombuffer(packed_labels, np.int64).reshape(-1, 2)
    place = {label: i for i, label in enumerate(map(tuple, labels.tolist()))}
    images = []
    for matrix in group.matrices:
        moved = labels @ np.rint(np.linalg.inv(np.reshape(matrix, (2, 2)))).astype(np.int64).T
        images.append(np.array([place.get(label, -1) for label in map(tuple, moved.tolist())]))
    if any((image < 0).any() for image in images):  # Rounding has let g_max cut through a shell.
        return _splitting(group.trivial(), packed_labels, False)

    def orbits(factors: list[complex]) -> tuple[np.ndarray, np.ndarray]:
        """The leader of each order, and the product of `factors` on the way from there."""
        constant = [np.full(len(labels), factor) for factor in factors]
        reached, products = _elements(operations, images, constant, len(labels))
        way = reached.argmin(axis=0), np.arange(len(labels))
        return reached[way], products[way].conj()

    leader, parity = orbits([-1 if operation.mirror else 1 for operation in operations])
    leaders, orbit, sizes = np.unique(leader, return_inverse=True, return_counts=True)
    sectors = tuple(
        Sector(
            incident,
            tuple(_multipoles(lmaxes, operations, targets, characters) for lmaxes, targets in group.sheets),
            orbits([character.conjugate() for character in characters])[1],
            characters,
        )
        for incident, characters in _excited(operations, group.from_below)[: 1 if partner else 2]
    )
    by_mirror = any(each.mirror for each in operations)
    return Splitting(sectors, labels[leaders], sizes, orbit, parity.real < 0, by_mirror, partner, group, labels)


def _excited(operations: tuple[Operation, ...], from_below: bool) -> list[tuple[np.ndarray, tuple[complex, ...]]]:
    """The incident polarizations of each sector, and the number by which each operation multiplies them."""
    if operations and operations[0].times > 2:
        spin = 1 if from_below else -1
        turn = complex(np.exp(-1j * spin * operations[0].angle))
        return [(np.array([[1.0], [0.0]]), (turn,)), (np.array([[0.0], [1.0]]), (turn.conjugate(),))]
    half_turn = (-1 + 0j,) * sum(not operation.mirror for operation in operations)
    if len(half_turn) == len(operations):
        return [(np.eye(2), half_turn)]
    return [(np.array([[1], [sign]]) / np.sqrt(2), (*half_turn, sign + 0j)) for sign in (1, -1)]


def _elements(
    operations: tuple[Operation, ...], images: list[np.ndarray], factors: list[np.ndarray], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where each element of the group takes each of `size` things, and with what factor; each (elements, size)."""
    reached, products = [np.arange(size)], [np.ones(size, complex)]
    for operation, image, factor in zip(operations, images, factors, strict=True):
        count = len(reached)
        for i in range(count * (operation.times - 1)):
            products.append(products[i] * factor[reached[i]])
            reached.append(image[reached[i]])
    return np.array(reached), np.array(products)


@functools.lru_cache(maxsize=128)
def _multipoles(
    lmaxes: tuple[int, ...],
    operations: tuple[Operation, ...],
    targets: tuple[tuple[int, ...], ...],
    characters: tuple[complex, ...],
) -> Multipoles:
    counts = [mode_count(lmax) for lmax in lmaxes]
    particle = np.repeat(np.arange(len(lmaxes)), counts)
    s, l, m = np.concatenate([mode_labels(lmax) for lmax in lmaxes], axis=1)
    offsets, lmax = np.cumsum(counts) - counts, np.array(lmaxes)[particle]
    images, factors = [], []
    for operation, target, character in zip(operations, targets, characters, strict=True):
        within = mode_index(lmax, 1 - s, l, -m) if operation.mirror else mode_index(lmax, s, l, m)
        images.append(offsets[np.array(target)[particle]] + within)
        turn = 2 * operation.angle + np.pi if operation.mirror else -operation.angle
        factors.append(np.exp(1j * m * turn) / character)
    # Summing an orbit over the group projects it onto the sector, or cancels it.
    reached, products = _elements(operations, images, factors, len(m))
    leader = reached.min(axis=0)
    leads = leader == np.arange(len(m))
    weights = np.zeros(len(m), complex)
    np.add.at(weights, reached[:, leads], products[:, leads])
    present = np.flatnonzero(np.abs(weights) > 0.5)
    _, leaders, vector, sizes = np.unique(leader[present], return_index=True, return_inverse=True, return_counts=True)
    weights = weights[present] / np.abs(weights[present]) / np.sqrt(sizes[vector])
    if operations and operations[-1].mirror:  # So that its two sectors differ only in the sign of the helicity -.
        weights *= characters[-1] ** s[present][leaders][vector]
    modes = np.column_stack([particle[present], s[present], l[present], m[present], vector])
    return Multipoles(lmaxes, modes, weights, leaders)
