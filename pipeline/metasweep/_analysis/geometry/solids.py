"""Particles as polyhedra, with their plane cuts and their shadows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.transform import Rotation
from shapely.geometry.base import BaseGeometry

import metasweep_solver as kernel
from metasweep_solver import circumscribing_radius, half_widths, media_of

# A circle is drawn with this many corners, which is within 3e-4 of its radius.
_STEPS = 128
_ANGLES = np.linspace(0, 2 * np.pi, _STEPS, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_HALF_CIRCLE = np.vstack([_CIRCLE[: _STEPS // 2, ::-1], [0, -1]])


@dataclass(frozen=True)
class Solid:
    """A particle, or one shell of it. Its `faces` are arrays (F, corners) of indices into `vertices` (V, 3).

    A particle that is given by its response has no `medium`, and is its circumscribing sphere, which may be a point.
    """

    vertices: np.ndarray
    faces: tuple[np.ndarray, ...]
    medium: kernel.Medium | None
    is_convex: bool

    def cut(self, frame: np.ndarray, level: float) -> BaseGeometry:
        """The area in the plane at `level` along `frame[2]`, in the coordinates `frame[:2]`. A face in it counts."""
        places = self.vertices @ frame.T
        height = places[:, 2] - level
        height[abs(height) < 1e-9 * np.ptp(places)] = 0
        above = height >= 0 if (height < 0).any() else height > 0
        segments = []
        for faces in self.faces:
            # Both faces at an edge must find the very same point on it, so its ends come in one order.
            ends = np.sort([faces, np.roll(faces, 1, axis=1)], axis=0)
            crossed = above[ends[0]] != above[ends[1]]
            for face in np.flatnonzero(crossed.any(axis=1)):
                first, second = ends[:, face, crossed[face]]
                share = (height[first] / (height[first] - height[second]))[:, None]
                points = places[first, :2] * (1 - share) + places[second, :2] * share
                along = points[:, np.ptp(points, axis=0).argmax()]
                segments.append(points[np.argsort(along)].reshape(-1, 2, 2))
        if not segments:
            return shapely.Polygon()
        lines = np.asarray(shapely.linestrings(np.concatenate(segments)))
        return shapely.build_area(shapely.union_all(lines[shapely.length(lines) > 0]))

    def shadow(self, frame: np.ndarray) -> BaseGeometry:
        """The area that it covers when seen along `frame[2]`, in the coordinates `frame[:2]`."""
        places = self.vertices @ frame[:2].T
        if self.is_convex:
            return shapely.multipoints(places).convex_hull
        faces = np.concatenate([shapely.polygons(places[faces]) for faces in self.faces])
        hair = 1e-6 * np.ptp(places)
        faces = shapely.make_valid(faces[shapely.area(faces) > hair**2])
        return shapely.union_all(shapely.buffer(faces, hair, join_style="mitre")).simplify(hair)


def solids_of(particle: kernel.Particle) -> Iterator[Solid]:
    """At the first point of a batch, from the outside in, counted from its layer's mid-plane. None if not finite."""
    shape = particle.shape
    if not (np.isfinite(particle.rotation[0]).all() and np.isfinite(particle.position[0]).all()):
        return
    turn = Rotation.from_euler("ZYZ", particle.rotation[0].copy())
    is_convex = not isinstance(shape, kernel.Ring | kernel.Revolution | kernel.Prism)
    for (vertices, faces), medium in zip(_meshes(shape), media_of(shape)[::-1] or [None], strict=True):
        if np.isfinite(vertices).all():
            yield Solid(turn.apply(vertices) + particle.position[0], faces, medium, is_convex)


_Mesh = tuple[np.ndarray, tuple[np.ndarray, ...]]


def _meshes(shape: object) -> list[_Mesh]:
    match shape:
        case kernel.Sphere():
            return [_turned(_HALF_CIRCLE * radius[0]) for radius in reversed(shape.radii)]
        case kernel.Spheroid():
            return [_turned(_HALF_CIRCLE * np.array(half_widths(shape))[:, 0])]
        case kernel.Cylinder():
            return [_pushed(_CIRCLE * shape.radius[0], shape.height[0])]
        case kernel.Cone():
            return [_turned(_trapezoid(0, shape.radius_bottom[0], shape.radius_top[0], shape.height[0]))]
        case kernel.Ring():
            return [_turned(_trapezoid(shape.inner_radius[0], shape.radius[0], shape.radius[0], shape.height[0]))]
        case kernel.Revolution():
            return [_turned(shape.outline[0])]
        case kernel.Box():
            corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [shape.size_x[0], shape.size_y[0]] / 2
            return [_pushed(corners, shape.height[0])]
        case kernel.EllipticCylinder():
            return [_pushed(_CIRCLE * [shape.radius_x[0], shape.radius_y[0]], shape.height[0])]
        case kernel.Prism():
            return [_pushed(shape.vertices[0], shape.height[0])]
        case kernel.Molecule() | kernel.Tabulated():
            return [_turned(_HALF_CIRCLE * circumscribing_radius(shape)[0])]
    raise TypeError(f"{type(shape).__name__} is no shape")


def _trapezoid(inner: float, bottom: float, top: float, height: float) -> np.ndarray:
    return np.column_stack([[inner, bottom, top, inner], np.array([-1, -1, 1, 1]) * height / 2])


def _turned(outline: np.ndarray) -> _Mesh:
    """A closed polygon (V, 2) of (ρ, z), turned about z."""
    rings = np.dstack([outline[:, :1, None] * _CIRCLE, np.repeat(outline[:, 1:], _STEPS, axis=1)])
    index = np.arange(len(outline) * _STEPS).reshape(-1, _STEPS)
    return rings.reshape(-1, 3), (_band(index, np.roll(index, 1, axis=0)),)


def _pushed(base: np.ndarray, height: float) -> _Mesh:
    """A polygon (V, 2) of (x, y), pushed along z."""
    vertices = np.column_stack([np.tile(base, (2, 1)), np.repeat([-height / 2, height / 2], len(base))])
    caps = np.arange(len(vertices)).reshape(2, -1)
    return vertices, (caps, _band(*caps))


def _band(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The quadrangles (F, 4) between two closed rows of vertices."""
    return np.stack([first, np.roll(first, 1, -1), np.roll(second, 1, -1), second], axis=-1).reshape(-1, 4)
