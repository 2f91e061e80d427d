"""The curves that a mesh of the half plane (ρ ≥ 0, z) must follow: a body's outline, the interfaces and the axis."""

import itertools
from dataclasses import dataclass

import numpy as np

# A vertex at which the outline turns by more than this many radians is an edge, with a singular field.
SHARP = 0.3


@dataclass(eq=False)
class Curve:
    """A polyline through `points` (V, 2), at the arc lengths `arc` (V,), with mesh nodes at the arc lengths `nodes`."""

    points: np.ndarray
    arc: np.ndarray
    nodes: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray) -> "Curve":
        arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
        return cls(points, arc, arc[[0, -1]])

    @property
    def is_straight(self) -> bool:
        return len(self.points) == 2

    def at(self, arc: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(arc, self.arc, column) for column in self.points.T], axis=-1)

    def add(self, arc: np.ndarray) -> None:
        self.nodes = np.union1d(self.nodes, arc)

    def nearest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arc length of the point that is nearest to each of `places` (n, 2), and its distance."""
        steps, lengths = np.diff(self.points, axis=0), np.diff(self.arc)
        offsets = places[:, None] - self.points[:-1]
        share = np.clip((offsets * steps).sum(axis=2) / lengths**2, 0, 1)
        distances = np.linalg.norm(offsets - share[..., None] * steps, axis=2)
        best = distances.argmin(axis=1)
        each = np.arange(len(places))
        return self.arc[best] + share[each, best] * lengths[best], distances[each, best]


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def angle_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(np.arctan2(cross(first, second), (first * second).sum(axis=-1)))


def encloses(polygon: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether each of `places` (n, 2) lies inside the polygon."""
    start, end = polygon - places[:, None], np.roll(polygon, -1, axis=0) - places[:, None]
    straddles = (start[..., 1] > 0) != (end[..., 1] > 0)
    return (straddles & ((cross(start, end) > 0) == (end[..., 1] > start[..., 1]))).sum(axis=1) % 2 == 1


def cleaned(outline: np.ndarray) -> np.ndarray:
    """An outline of size about 1 without repeated vertices, and with what rounding has moved off the axis, the top or
    the bottom put back."""
    outline = outline.copy()
    for column, value in ((0, 0), (1, outline[:, 1].min()), (1, outline[:, 1].max())):
        outline[np.abs(outline[:, column] - value) < 1e-10, column] = value
    return outline[np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1) > 1e-7]


def turns_of(outline: np.ndarray) -> np.ndarray:
    """The angle by which the body's surface turns at each vertex. On the axis it goes on into its mirror image."""
    before, after = outline - np.roll(outline, 1, axis=0), np.roll(outline, -1, axis=0) - outline
    axial_before, axial_after = (((outline[:, 0] == 0) & (step[:, 0] == 0))[:, None] for step in (before, after))
    mirrored = np.where(axial_before, after * [1, -1], before), np.where(axial_after, before * [1, -1], after)
    return np.where((axial_before & axial_after)[:, 0], 0, angle_between(*mirrored))


def surface_curves(outline: np.ndarray, heights: np.ndarray, roughness: float) -> list[Curve]:
    """The outline off the axis and off the interfaces at `heights`, in pieces that are straight or pass for smooth.

    Smoothing a kink of angle θ between sides of length s changes the scattered field by about θ² s / 50. It is done
    where θ² s is below `roughness`, so that a finely drawn curve needs few elements.
    """
    turns = turns_of(outline)
    after = np.linalg.norm(np.roll(outline, -1, axis=0) - outline, axis=1)
    longer = np.maximum(after, np.roll(after, 1))
    on_line = (outline[:, 0] == 0) | np.isin(outline[:, 1], heights)
    is_end = on_line | (turns > SHARP) | (turns**2 * longer > roughness) | (turns * longer > 0.02)
    is_end[np.argmax(turns * longer)] |= not is_end.any()
    ends = np.flatnonzero(is_end)
    curves = []
    for start, stop in itertools.pairwise([*ends, ends[0] + len(outline)]):
        places = np.arange(start, stop + 1) % len(outline)
        points = outline[places]
        if (points[:, 0] == 0).all() or ((points[:, 1] == points[0, 1]).all() and points[0, 1] in heights):
            continue
        curve = Curve.through(points if turns[places[1:-1]].sum() > 1e-9 else points[[0, -1]])
        curves.append(curve)
    return curves


def lines_through(vertices: np.ndarray, along: int, place: float, stops: np.ndarray) -> list[Curve]:
    """The line that runs `along` ρ (0) or z (1) with the other coordinate at `place`, cut at `stops` and `vertices`."""
    cuts = np.union1d(stops, vertices[vertices[:, 1 - along] == place, along])
    points = np.column_stack([cuts, np.full(len(cuts), place)])[:, :: 1 - 2 * along]
    return [Curve.through(points[i : i + 2]) for i in range(len(cuts) - 1)]
