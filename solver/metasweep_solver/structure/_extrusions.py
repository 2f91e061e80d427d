"""Cutting a layer with upright particles into extrusions: slabs whose cross section does not change with z."""

from dataclasses import dataclass

import numpy as np

from metasweep_solver.structure._footprints import Ellipse, Footprint, Polygon, signed_area
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._media import are_same
from metasweep_solver.structure._problem import (
    Angular,
    Box,
    Cone,
    Cylinder,
    EllipticCylinder,
    Layer,
    Medium,
    Particle,
    Prism,
    Revolution,
    Ring,
    Shape,
)
from metasweep_solver.structure._shapes import half_widths, media_of, outline_of

# The shapes that the Fourier modal method takes, if they stand upright.
Sliceable = Angular | Cylinder | Cone | Ring | Revolution

# Faces are level if their heights differ by less than this share of the pattern's, as bodies that touch may.
_LEVEL = 6e-6

# A slope is cut into this many steps for each unit of g_max √A, so that the steps shrink with the resolution.
_STEPS = 0.25


@dataclass(frozen=True, eq=False)
class Region:
    """The part of a cross section that one `medium` fills."""

    medium: Medium
    footprints: tuple[Footprint, ...]

    def coefficients(self, g: np.ndarray, origin: np.ndarray, area: np.ndarray) -> np.ndarray:
        """The Fourier coefficients (P, G) of the function that is 1 in the region, for cells of `area` (P,)."""
        return np.sum([footprint.transform(g, origin) for footprint in self.footprints], axis=0) / area[:, None]


@dataclass(frozen=True, eq=False)
class Extrusion:
    """`regions` in a `medium`, over a `thickness` (P,), to be solved at `k0` with the orders up to `g_max` (P,).

    Its Q-matrices are those between two planes of `host`, a slab of that medium.
    """

    host: int
    thickness: np.ndarray
    medium: Medium
    regions: tuple[Region, ...]
    k0: np.ndarray
    g_max: np.ndarray

    @property
    def media(self) -> tuple[Medium, ...]:
        return (self.medium, *(region.medium for region in self.regions))

    @property
    def footprints(self) -> tuple[tuple[Footprint, ...], ...]:
        return tuple(region.footprints for region in self.regions)


@dataclass(frozen=True, eq=False)
class Walls:
    """The walls of a layer's particles, W in all, of which wall w belongs to the particle `owners[w]`.

    Their ends lie at `heights` (P, 2W), in descending order; `ends` (P, W, 2) count into these, and are equal for
    level faces. `radii` (P, W, 2) are those of a round wall at its ends. From each height to the next there are
    `steps` (P, 2W - 1) slabs. `kinds` (P, J) names for each particle the first one of the same medium.
    """

    owners: tuple[int, ...]
    heights: np.ndarray
    ends: np.ndarray
    radii: np.ndarray
    steps: np.ndarray
    kinds: np.ndarray

    @property
    def layout(self) -> list[np.ndarray]:
        """Points that agree in these arrays have the same arrangement of extrusions, regions and footprints."""
        return [self.ends, np.asarray(self.radii.any(axis=2)), self.steps, self.kinds]


def is_patterned(layer: Layer) -> bool:
    return layer.method == "fourier" and bool(layer.particles)


def walls_of(layer: Layer, lattice: np.ndarray, g_max: np.ndarray) -> Walls:
    """A round wall with the inside on its left runs from its first end to its second, in the plane (ρ, z)."""
    each = [_walls(particle) for particle in layer.particles]
    radii, z = np.moveaxis(np.concatenate(each, axis=1), 3, 0)
    size, count = z.shape[:2]
    order = np.argsort(-z.reshape(size, -1), axis=1, kind="stable")
    heights = np.take_along_axis(z.reshape(size, -1), order, axis=1)
    total, drops = heights[:, :1] - heights[:, -1:], -np.diff(heights, axis=1)
    distinct = drops > _LEVEL * total
    leads = np.column_stack([np.ones(size, bool), distinct])
    first = np.maximum.accumulate(leads * np.arange(2 * count), axis=1)
    ends = np.take_along_axis(first, np.argsort(order, axis=1), axis=1).reshape(size, count, 2)
    gap = np.arange(2 * count - 1)
    spans = (ends.min(axis=2)[:, :, None] <= gap) & (gap < ends.max(axis=2)[:, :, None])
    sloped = (spans & (radii[:, :, :1] != radii[:, :, 1:])).any(axis=1)
    fineness = _STEPS * (g_max * np.sqrt(cell_area(lattice)))[:, None] * np.sqrt(drops / np.where(total, total, 1))
    steps = distinct * np.where(sloped, fineness.astype(np.int64) + 1, 1)
    media = [media_of(particle.shape)[0] for particle in layer.particles]
    kinds = [np.argmax([are_same(medium, other) for other in media[: j + 1]], axis=0) for j, medium in enumerate(media)]
    owners = tuple(j for j, walls in enumerate(each) for _ in range(walls.shape[1]))
    return Walls(owners, np.take_along_axis(heights, first, axis=1), ends, radii, steps, np.column_stack(kinds))


def cross_sections(layer: Layer, walls: Walls) -> list[tuple[np.ndarray, tuple[Region, ...]]]:
    """The thickness (P,) and the regions of each slab, from the layer's top down, for points of one layout.

    The first and the last have no regions. Their thickness is negative if a particle reaches out of the layer.
    """
    heights, found = walls.heights, list[tuple[np.ndarray, tuple[Region, ...]]]()
    for gap, steps in enumerate(walls.steps[0].tolist()):
        present = [
            w for w, ends in enumerate(walls.ends[0]) if min(ends) <= gap < max(ends) and walls.radii[0, w].any()
        ]
        for step in range(steps):
            thickness = (heights[:, gap] - heights[:, gap + 1]) / steps
            middle, regions = heights[:, gap] - (step + 0.5) * thickness, dict[int, list[Footprint]]()
            for w in present:
                owner = walls.owners[w]
                footprint = _footprint(layer.particles[owner], walls.radii[:, w], heights[:, walls.ends[0, w]], middle)
                regions.setdefault(int(walls.kinds[0, owner]), []).append(footprint)
            media = (media_of(layer.particles[kind].shape)[0] for kind in regions)
            found.append((thickness, tuple(map(Region, media, map(tuple, regions.values())))))
    return [(layer.thickness / 2 - heights[:, 0], ()), *found, (layer.thickness / 2 + heights[:, -1], ())]


def narrowest(shape: Shape) -> np.ndarray:
    """About the least width of a body; (P,)."""
    match shape:
        case Box():
            return np.minimum(shape.size_x, shape.size_y)
        case EllipticCylinder():
            return 2 * np.minimum(shape.radius_x, shape.radius_y)
        case Prism():
            edges = shape.vertices - np.roll(shape.vertices, 1, axis=1)
            return 3 * np.abs(signed_area(shape.vertices)) / np.linalg.norm(edges, axis=2).sum(axis=1)
        case Ring():
            return shape.radius - shape.inner_radius
    return 2 * half_widths(shape)[0]


def _walls(particle: Particle) -> np.ndarray:
    """(ρ, z) at both ends of each wall, with z from the layer's mid-plane; (P, W, 2, 2). An angular one has ρ = 1."""
    shape, level = particle.shape, particle.position[:, 2]
    if isinstance(shape, Angular):
        z = level[:, None] + shape.height[:, None] * [-0.5, 0.5]
        return np.stack([np.ones_like(z), z], axis=2)[:, None]
    assert isinstance(shape, Cylinder | Cone | Ring | Revolution)
    radius, z = np.moveaxis(outline_of(shape), 2, 0)
    corners = np.stack([radius, level[:, None] + z * np.sign(np.cos(particle.rotation[:, 1:2]))], axis=2)
    corners = np.where(signed_area(corners)[:, None, None] < 0, corners[:, ::-1], corners)
    return np.stack([corners, np.roll(corners, -1, axis=1)], axis=2)


def _footprint(particle: Particle, radii: np.ndarray, heights: np.ndarray, z: np.ndarray) -> Footprint:
    """What a wall encloses at the height `z` (P,). Its ends have `radii` and `heights`, each (P, 2)."""
    shape, centre = particle.shape, particle.position[:, :2]
    if not isinstance(shape, Angular):
        rise = heights[:, 1] - heights[:, 0]
        radius = radii[:, 0] + (radii[:, 1] - radii[:, 0]) * (z - heights[:, 0]) / rise
        return Ellipse(centre, radius[:, None, None] * np.eye(2), np.sign(rise))
    alpha, beta, gamma = particle.rotation.T
    flip = np.sign(np.cos(beta))
    cos, sin = np.cos(alpha + flip * gamma), np.sin(alpha + flip * gamma)
    axes = np.stack([flip * cos, flip * sin, -sin, cos], axis=1).reshape(-1, 2, 2)
    if isinstance(shape, EllipticCylinder):
        return Ellipse(centre, np.column_stack([shape.radius_x, shape.radius_y])[:, :, None] * axes, np.ones(len(z)))
    if isinstance(shape, Box):
        corners = np.column_stack([shape.size_x, shape.size_y])[:, None] * [[-1, -1], [1, -1], [1, 1], [-1, 1]] / 2
        return Polygon(centre, corners @ axes)
    return Polygon.through(shape.vertices @ axes, centre)
