"""Ellipses and polygons in the plane, and their Fourier transforms ∫ exp(-i g·r) d²r in closed form."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Ellipse:
    """The semi-axes are the rows of `axes` (P, 2, 2). One whose `sign` (P,) is -1 is cut out of another."""

    centre: np.ndarray
    axes: np.ndarray
    sign: np.ndarray

    def transform(self, g: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """2 area J₁(x) / x with x = |axes g|, for `g` (P, G, 2) and positions from `origin` (P, 2); (P, G)."""
        from scipy.special import j1  # Slow to import, and most studies have no patterned layer.

        stretched = g @ self.axes.mT
        x = np.maximum(np.hypot(stretched[..., 0], stretched[..., 1]), 1e-100)
        area = np.pi * np.abs(_cross(self.axes[:, 0], self.axes[:, 1]))
        return (2 * self.sign * area)[:, None] * j1(x) / x * _phases(g, self.centre - origin)

    def covers(self, places: np.ndarray) -> np.ndarray:
        """The sign at the `places` (..., 2) that lie within the first point's ellipse, and 0 at the others."""
        first, second = self.axes[0]
        offsets = places - self.centre[0]
        inside = np.hypot(_cross(offsets, second), _cross(first, offsets)) < np.abs(_cross(first, second))
        return self.sign[0] * inside

    @property
    def reach(self) -> np.ndarray:
        """The largest distance from the centre; (P,)."""
        return np.linalg.norm(self.axes, axis=2).max(axis=1)


@dataclass(frozen=True, eq=False)
class Polygon:
    """`corners` (P, V, 2), in either sense, count from the centroid `centre` (P, 2)."""

    centre: np.ndarray
    corners: np.ndarray

    @classmethod
    def through(cls, corners: np.ndarray, position: np.ndarray) -> "Polygon":
        """The polygon whose `corners` count from `position` (P, 2)."""
        following = np.roll(corners, -1, axis=1)
        twice, area = _cross(corners, following), signed_area(corners)
        centroid = (twice[:, :, None] * (corners + following)).sum(axis=1) / np.where(area == 0, 1, 6 * area)[:, None]
        return cls(position + centroid, corners - centroid[:, None])

    def transform(self, g: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """By Gauss's theorem, (i / g²) Σ (g × d) sinc(g·d / 2) exp(-i g·m) over the edges d with the middles m."""
        area, total = signed_area(self.corners)[:, None], np.zeros(g.shape[:2], complex)
        for start, end in zip(self.corners.swapaxes(0, 1), np.roll(self.corners, -1, 1).swapaxes(0, 1), strict=True):
            edge = (end - start)[:, None]
            along = g[..., 0] * edge[..., 0] + g[..., 1] * edge[..., 1]
            total += (
                _cross(g, edge) * np.sinc(along / (2 * np.pi)) * _phases(g, (start + end) / 2 + self.centre - origin)
            )
        square = g[..., 0] ** 2 + g[..., 1] ** 2
        return np.sign(area) * np.where(square > 0, 1j * total / np.where(square > 0, square, 1), area)

    def covers(self, places: np.ndarray) -> np.ndarray:
        """1 at the `places` (..., 2) that lie within the first point's polygon, and 0 at the others."""
        offsets, inside = places - self.centre[0], np.zeros(places.shape[:-1], bool)
        for start, end in zip(self.corners[0], np.roll(self.corners[0], -1, axis=0), strict=True):
            spans = (start[1] <= offsets[..., 1]) != (end[1] <= offsets[..., 1])
            inside ^= spans & (_cross(end - start, offsets - start) * (end[1] - start[1]) > 0)
        return inside.astype(float)

    @property
    def reach(self) -> np.ndarray:
        return np.linalg.norm(self.corners, axis=2).max(axis=1)


Footprint = Ellipse | Polygon


def signed_area(corners: np.ndarray) -> np.ndarray:
    """That of polygons (P, V, 2), positive if they run anticlockwise; (P,)."""
    return _cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1) / 2


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _phases(g: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return np.exp(-1j * (g[..., 0] * offset[:, :1] + g[..., 1] * offset[:, 1:]))
