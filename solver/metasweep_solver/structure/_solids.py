"""Particles as solids: which places they hold, and whether two of any shape overlap.

Each is a plane figure that is either pushed along z or turned about it. All functions take one point of a batch.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.transform import Rotation
from shapely.geometry.base import BaseGeometry

from metasweep_solver.structure._problem import (
    Box,
    Cone,
    Cylinder,
    EllipticCylinder,
    Particle,
    Prism,
    Revolution,
    Ring,
    Shape,
    Sphere,
    Spheroid,
)
from metasweep_solver.structure._shapes import half_widths, outline_of

# An ellipse is taken as the polygon in it with these corners, which is smaller by at most 2e-5.
_ANGLES = np.linspace(0, 2 * np.pi, 512, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])

# How finely a surface is sampled: along its outline, and around its axis.
_STEPS = 96

# How many cells of a quadrature span a figure.
_CELLS = 32


@dataclass(frozen=True)
class Solid:
    """A `figure` in (x, y) pushed along z by `height`, or with no height one in (ρ, z) that is turned about z.

    `frame` (3, 3) turns the solid's own axes into those of the stack.
    """

    figure: BaseGeometry
    height: float | None
    frame: np.ndarray

    @classmethod
    def of(cls, particle: Particle) -> "Solid":
        frame = Rotation.from_euler("ZYZ", np.array(particle.rotation[0])).as_matrix()
        shape = particle.shape
        match shape:
            case Box():
                base = shapely.box(-shape.size_x[0] / 2, -shape.size_y[0] / 2, shape.size_x[0] / 2, shape.size_y[0] / 2)
            case EllipticCylinder():
                base = shapely.Polygon(_CIRCLE * [shape.radius_x[0], shape.radius_y[0]])
            case Prism():
                base = shapely.Polygon(shape.vertices[0])
            case Cylinder() | Ring() if abs(frame[2, 2]) == 1:
                holes = [_CIRCLE * shape.inner_radius[0]] if isinstance(shape, Ring) and shape.inner_radius[0] else []
                base = shapely.Polygon(_CIRCLE * shape.radius[0], holes)
            case _:
                return cls(_meridian(shape), None, frame)
        return cls(base, float(shape.height[0]), frame)

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Which of `places` (n, 3), counted from the particle's position, lie inside; (n,)."""
        x, y, z = (places @ self.frame).T
        shapely.prepare(self.figure)
        if self.height is None:
            return shapely.contains_xy(self.figure, np.hypot(x, y), z)
        return shapely.contains_xy(self.figure, x, y) & (np.abs(z) < self.height / 2)

    def skin(self, depth: float, towards: np.ndarray) -> np.ndarray:
        """Places (n, 3) at `depth` under the surface, among them those that face the direction `towards`."""
        if not self.figure.area:
            return np.zeros((1, 3))
        border = shapely.segmentize(self.figure.buffer(-depth, join_style="mitre"), self.figure.length / _STEPS)
        first, second = shapely.get_coordinates(border).T[:, :, None]
        if self.height is None:
            x, y, _ = towards @ self.frame
            angle = np.arctan2(y, x) + np.linspace(0, 2 * np.pi, _STEPS, endpoint=False)
            places = first * np.cos(angle), first * np.sin(angle), second
        else:
            places = first, second, np.linspace(-1, 1, _STEPS // 4) * max(self.height / 2 - depth, 0)
        return np.stack(np.broadcast_arrays(*places), axis=-1).reshape(-1, 3) @ self.frame.T

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Places (n, 3) inside, and the volumes (n,) that they stand for."""
        left, low, right, high = self.figure.bounds
        x, y = np.linspace(left if self.height else 0, right, _CELLS + 1), np.linspace(low, high, _CELLS + 1)
        cells = shapely.intersection(shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel(), self.figure)
        cells = cells[shapely.area(cells) > 0]
        first, second = shapely.get_coordinates(shapely.centroid(cells)).T[:, :, None]
        area = shapely.area(cells)[:, None]
        if self.height is None:
            angle = np.linspace(0, 2 * np.pi, _CELLS // 2, endpoint=False)
            columns = first * np.cos(angle), first * np.sin(angle), second, 2 * np.pi * first * area / len(angle)
        else:
            nodes, weights = np.polynomial.legendre.leggauss(_CELLS // 2)
            columns = first, second, nodes * self.height / 2, area * weights * self.height / 2
        table = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 4)
        return table[:, :3] @ self.frame.T, table[:, 3]

    def base(self, shift: np.ndarray) -> BaseGeometry:
        """The figure of an upright extrusion in the stack's x and y, moved by `shift` (2,)."""
        return shapely.transform(self.figure, lambda corners: corners @ self.frame[:2, :2].T + shift)


def _meridian(shape: Shape) -> BaseGeometry:
    """The whole cut through the axis, so that the axis is no edge."""
    if isinstance(shape, Sphere | Spheroid):
        return shapely.Polygon(_CIRCLE * np.concatenate(half_widths(shape)))
    if isinstance(shape, Cylinder | Cone | Ring | Revolution):
        return shapely.union_all([shapely.Polygon(outline_of(shape)[0] * [side, 1]).buffer(0) for side in (1, -1)])
    return shapely.Polygon()


def overlap(first: Solid, second: Solid, offsets: np.ndarray, depth: float) -> bool:
    """Whether `second`, at any of `offsets` (n, 3) from `first`, enters it by more than `depth`."""
    if first.height is not None and second.height is not None:
        level = offsets[np.abs(offsets[:, 2]) < (first.height + second.height) / 2 - depth]
        core = first.base(np.zeros(2)).buffer(-depth, join_style="mitre")
        return any(core.intersects(second.base(offset[:2])) for offset in level)
    return any(
        second.holds(first.skin(depth, offset) - offset).any()
        or first.holds(second.skin(depth, -offset) + offset).any()
        for offset in offsets
    )


def is_simple(corners: np.ndarray) -> np.ndarray:
    """Whether each polygon of `corners` (P, V, 2) is finite, and neither crosses itself nor lacks an area; (P,)."""
    finite = np.isfinite(corners).all(axis=(1, 2))
    return finite & shapely.is_valid(shapely.polygons(np.where(finite[:, None, None], corners, 0)))
