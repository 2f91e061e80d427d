"""Triangles for the half plane (ρ ≥ 0, z) around a body of revolution, by Delaunay refinement.

Elements shrink geometrically towards every edge of the body and grow geometrically away from it. Nodes face each other
across thin films, whose elements are therefore long and flat. Beyond a box around the body and its films, the
coordinates gain an imaginary part, in which outgoing waves die away. Lengths are in units of the body's size.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay

from metasweep_solver.particles.revolution._outline import (
    SHARP,
    Curve,
    angle_between,
    cross,
    encloses,
    lines_through,
    surface_curves,
    turns_of,
)

# An element's size over its distance from what is small, and by what factor its longest side may exceed that.
_GROWTH = 0.85
_EXCESS = 2.2
# The ratio of successive rings around an edge.
_SHRINK = 0.22
_MOST_NODES = 2500


class MeshError(ArithmeticError):
    """The body is too large or too intricate for the mesher."""


@dataclass(frozen=True)
class Layout:
    """All that a mesh depends on.

    `heights` are those of the interfaces, descending. `wavenumbers` bound |k| in the slabs from the top and then in the
    body, and `lowest` bounds it from below. An element spans at most the phase `span`, and bends by at most `bend`.
    Edges have `rings` of elements. A wave that comes back from the rim has decayed by exp(-`damping`). Coordinates are
    real in `box` = (ρ, lowest z, highest z); beyond it, their imaginary parts grow with the `slope`. If the box
    `is_framed`, no element crosses its sides.
    """

    outline: bytes
    heights: tuple[float, ...]
    wavenumbers: tuple[float, ...]
    lowest: float
    span: float
    bend: float
    roughness: float
    rings: int
    damping: float
    box: tuple[float, float, float]
    slope: float
    is_framed: bool = False

    @property
    def vertices(self) -> np.ndarray:
        return np.frombuffer(self.outline).reshape(-1, 2)

    def beyond_box(self, places: np.ndarray) -> np.ndarray:
        return places - np.clip(places, [0, self.box[1]], [self.box[0], self.box[2]])

    def slab_at(self, z: np.ndarray) -> np.ndarray:
        return (z[:, None] < np.array(self.heights)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Mesh:
    """`triangles` (E, 3) list their `nodes` (n, 2), which are complex, in ascending order. Each lies in a slab or,
    with the last number, in the body: `regions` (E,). `arcs` maps the two nodes of a curved side to points along it."""

    nodes: np.ndarray
    triangles: np.ndarray
    regions: np.ndarray
    arcs: dict[tuple[int, int], np.ndarray]


class _Mesher:
    def __init__(self, layout: Layout) -> None:
        self.layout, outline, heights = layout, layout.vertices, np.array(layout.heights)
        wide, low, high = layout.box
        depth = layout.damping / (2 * layout.lowest * abs(layout.slope))
        depth += np.sqrt(depth * max(wide, high - low)) / 2
        rim, levels = wide + depth, np.array([high + depth, *heights, low - depth])
        stops = np.array([0, wide, rim] if layout.is_framed else [0, rim])
        levels = np.union1d(levels, [low, high]) if layout.is_framed else levels
        self.surface = surface_curves(outline, heights, layout.roughness)
        nearest_first = levels[np.argsort(np.abs(levels), kind="stable")]
        lines = [line for z in nearest_first for line in lines_through(outline, 0, z, stops)]
        lines += [line for rho in stops for line in lines_through(outline, 1, rho, levels)]
        self.curves = self.surface + lines
        self.free = np.empty((0, 2))
        # Rows (ρ, z, size) from which the sizes grow.
        self.seeds = np.array([[*outline[np.argmax(outline[:, 0])], 1.5]])
        for curve in self.surface:
            self._follow_bends(curve)
        self._surround_edges(outline, heights)
        for curve in self.surface:
            if not curve.is_straight:
                middles = curve.at((curve.nodes[1:] + curve.nodes[:-1]) / 2)
                self.seeds = np.vstack([self.seeds, np.column_stack([middles, np.diff(curve.nodes)])])
        for number, curve in enumerate(self.curves):
            self._face(curve, self.curves[:number])
            self._fill(curve)

    def _follow_bends(self, curve: Curve) -> None:
        """Cut a curve into equal shares of its turning, which for a gentle bend counts as more the longer it is."""
        if not curve.is_straight:
            steps = np.diff(curve.points, axis=0)
            turns = np.pad(angle_between(steps[:-1], steps[1:]), 1, "edge")
            shares = np.maximum(turns[1:] + turns[:-1], np.diff(curve.arc)) / 2
            total = np.append(0, np.cumsum(shares))
            count = int(np.ceil(total[-1] / self.layout.bend))
            curve.add(np.interp(np.linspace(0, total[-1], count + 1)[1:-1], total, curve.arc))

    def _surround_edges(self, outline: np.ndarray, heights: np.ndarray) -> None:
        turns = turns_of(outline)
        level = outline[:, 1] == np.roll(outline[:, 1], 1), outline[:, 1] == np.roll(outline[:, 1], -1)
        inside_a_face = np.where(outline[:, 0] == 0, level[0] | level[1], level[0] & level[1])
        touches = np.isin(outline[:, 1], heights) & ~inside_a_face
        for vertex, turn, touching in zip(outline, turns, touches, strict=True):
            if turn > SHARP or touching:
                # A blunt edge is hardly singular, and a tip on the axis has little volume around it.
                share = 1 if touching else min(turn / 1.2, 1) * (1 if vertex[0] else 0.5)
                self._surround(vertex, int(np.ceil(self.layout.rings * share)))

    def _surround(self, vertex: np.ndarray, rings: int) -> None:
        """Put similar rings of nodes around a vertex, at most a right angle apart."""
        spokes, room = [], float(self._wave_size(vertex[None])[0])
        for curve in self.curves:
            ends = [end for end in (0, -1) if (curve.points[end] == vertex).all()]
            spokes += [(curve, end) for end in ends]
            first_step = curve.arc[-1] if curve.is_straight else 2 * np.diff(curve.nodes)[ends].min(initial=np.inf)
            room = min(room, first_step if ends else curve.nearest(vertex[None])[1][0])
        radii = 0.28 * room * _SHRINK ** np.arange(rings)
        radii = radii[(radii > 2e-6) | (radii == radii[0])]
        directions = []
        for curve, end in spokes:
            arc = curve.arc[-1] - radii if end else radii
            curve.add(arc)
            directions.append(np.arctan2(*(curve.at(arc[:1])[0] - vertex)[::-1]))
        bounds = np.sort(directions)
        bounds = np.append(bounds, bounds[0] + 2 * np.pi) if vertex[0] else bounds
        for start, width in zip(bounds, np.diff(bounds), strict=False):
            count = int(np.ceil(width / 1.6))
            angles = start + width * np.arange(1, count) / count
            around = radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
            self.free = np.vstack([self.free, vertex + around.reshape(-1, 2)])
        self.seeds = np.vstack([self.seeds, [*vertex, 0.8 * radii[0]]])

    def _wave_size(self, places: np.ndarray, inside: np.ndarray | None = None) -> np.ndarray:
        """The size that resolves the waves. Where `inside` is not given, the places may lie on any boundary."""
        layout, k = self.layout, np.array(self.layout.wavenumbers)
        outside = np.maximum(*(k[layout.slab_at(places[:, 1] + step)] for step in (-1e-9, 1e-9)))
        if inside is None:
            least, most = layout.vertices.min(axis=0), layout.vertices.max(axis=0)
            inside = ((least <= places) & (places <= most)).all(axis=1)
        wavenumber = np.where(inside, np.maximum(k[-1], outside), outside)
        # A wave that has died away on its way out and back may be resolved the worse for it.
        depth = np.linalg.norm(layout.beyond_box(places), axis=1)
        stretch = np.where(depth > 0, np.hypot(1, layout.slope), 1)
        relief = np.exp(np.minimum(0.35 * abs(layout.slope) * wavenumber * depth, 30))
        return layout.span * relief / (wavenumber * stretch)

    def _size(self, places: np.ndarray, inside: np.ndarray | None = None) -> np.ndarray:
        distances = np.linalg.norm(places[:, None] - self.seeds[:, :2], axis=2)
        return np.minimum((self.seeds[:, 2] + _GROWTH * distances).min(axis=1), self._wave_size(places, inside))

    def _face(self, curve: Curve, others: list[Curve]) -> None:
        """Give a curve nodes opposite to those of other curves that come close."""
        for other in others:
            arc, distance = curve.nearest(other.at(other.nodes))
            close = (distance > 1e-9) & (distance < 0.45 * self._size(curve.at(arc)))
            for place, gap in zip(arc[close], distance[close], strict=True):
                if np.abs(curve.nodes - place).min() > 0.8 * gap:
                    curve.add(place)

    def _fill(self, curve: Curve) -> None:
        """Divide each gap between nodes into equal shares of ∫ ds / size."""
        samples = curve.nodes[:-1, None] + np.diff(curve.nodes)[:, None] * _CROWDED
        sizes = self._size(curve.at(((samples[:, 1:] + samples[:, :-1]) / 2).ravel())).reshape(len(samples), -1)
        totals = np.pad(np.cumsum(np.diff(samples) / sizes, axis=1), ((0, 0), (1, 0)))
        for arc, total in zip(samples, totals, strict=True):
            count = min(int(total[-1] + 0.85), _MOST_NODES)
            curve.add(np.interp(np.arange(1, count) * total[-1] / max(count, 1), total, arc))

    def mesh(self) -> Mesh:
        for _ in range(60):
            places = [curve.at(curve.nodes) for curve in self.curves]
            nodes, numbers = np.unique(np.vstack([*places, self.free]), axis=0, return_inverse=True)
            if len(nodes) > _MOST_NODES:
                break
            *chains, free = np.split(numbers.ravel(), np.cumsum([len(each) for each in places]))
            sides = np.vstack([np.column_stack([chain[:-1], chain[1:]]) for chain in chains])
            triangles = np.sort(Delaunay(nodes).simplices, axis=1)
            corners = nodes[triangles]
            triangles = triangles[cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) != 0]
            if self._clear_sides(nodes, triangles, sides, free):
                continue
            inside = self._inside(nodes, triangles, chains)
            if not self._refine(nodes, triangles, sides, inside):
                return self._finished(nodes, triangles, chains, inside)
        raise MeshError("a body of revolution is too large against the wavelength, or too intricate, to be meshed")

    def _clear_sides(self, nodes: np.ndarray, triangles: np.ndarray, sides: np.ndarray, free: np.ndarray) -> bool:
        """Deal with the sides of curves that no triangle has, or one too flat for it; False if there are none."""
        key = np.sort(sides, axis=1) @ [len(nodes), 1]
        present = np.isin(key, triangles[:, [[0, 1], [0, 2], [1, 2]]] @ [len(nodes), 1])
        start, end = nodes[sides.T][:, :, None] - nodes
        seen = angle_between(start, end)
        seen[np.arange(len(sides))[:, None], sides] = 0
        doubtful = np.flatnonzero(~present | (seen.max(axis=1) > 2.4))
        gaps, culprits = self._gaps(), seen.argmax(axis=1)
        for side in doubtful[~np.isin(culprits[doubtful], free)]:
            curve, low, high = gaps[side]
            share = -start[side, culprits[side]] @ (chord := end[side, 0] - start[side, 0]) / (chord @ chord)
            curve.add(low + (high - low) * (share if 1e-6 < share < 1 - 1e-6 else 0.5))
        self.free = self.free[~np.isin(free, culprits[doubtful])]
        return len(doubtful) > 0

    def _inside(self, nodes: np.ndarray, triangles: np.ndarray, chains: list[np.ndarray]) -> np.ndarray:
        """Whether each triangle is in the body, whose outline is here that of the mesh."""
        centres = nodes[triangles].mean(axis=1)
        inside = encloses(self.layout.vertices, centres)
        for curve, chain in zip(self.surface, chains, strict=False):
            if not curve.is_straight:
                inside ^= encloses(np.vstack([curve.points, nodes[chain[::-1]]]), centres)
        return inside

    def _refine(self, nodes: np.ndarray, triangles: np.ndarray, sides: np.ndarray, inside: np.ndarray) -> bool:
        """Put a node into triangles that are too large, or on a curve that is in the way; False if there is none."""
        corners = nodes[triangles]
        first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
        lengths = np.linalg.norm([first, second, second - first], axis=2)
        probes = (corners + corners.mean(axis=1, keepdims=True)).reshape(-1, 2) / 2
        sizes = self._size(probes, np.repeat(inside, 3)).reshape(-1, 3).min(axis=1)
        excess = lengths.max(axis=0) / sizes
        turned = (lengths[0, :, None] ** 2 * second - lengths[1, :, None] ** 2 * first)[:, ::-1] * [1, -1]
        circumcentres = corners[:, 0] + turned / (2 * cross(first, second)[:, None])
        taken, halved, ends, least, most = nodes, set(), nodes[sides.T], nodes.min(axis=0), nodes.max(axis=0)
        for i in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > _EXCESS)]:
            place = circumcentres[i]
            seen = angle_between(*(ends - place))
            side = int(seen.argmax())
            if seen[side] > 1.57:
                if np.linalg.norm(ends[0, side] - ends[1, side]) > sizes[i]:
                    halved.add(side)
                    continue
                place = corners[i].mean(axis=0)
            is_clear = angle_between(*(ends - place)).max() <= 1.57 and ((least < place) & (place < most)).all()
            if is_clear and np.linalg.norm(taken - place, axis=1).min() > 0.4 * lengths[:, i].max():
                taken = np.vstack([taken, place])
        gaps = self._gaps()
        for curve, low, high in (gaps[side] for side in sorted(halved)):
            curve.add(np.array([(low + high) / 2]))
        self.free = np.vstack([self.free, taken[len(nodes) :]])
        return len(taken) > len(nodes) or bool(halved)

    def _gaps(self) -> list[tuple[Curve, float, float]]:
        """The curve and the arc lengths of each side that lies on one."""
        return [(curve, *pair) for curve in self.curves for pair in itertools.pairwise(curve.nodes.tolist())]

    def _finished(self, nodes: np.ndarray, triangles: np.ndarray, chains: list[np.ndarray], inside: np.ndarray) -> Mesh:
        layout, arcs = self.layout, {}
        for curve, chain in zip(self.surface, chains, strict=False):
            for i in range(0 if curve.is_straight else len(chain) - 1):
                along = curve.at(np.linspace(curve.nodes[i], curve.nodes[i + 1], 513))
                arcs[min(chain[i : i + 2]), max(chain[i : i + 2])] = along[:: 1 if chain[i] < chain[i + 1] else -1]
        regions = np.where(inside, len(layout.heights) + 1, layout.slab_at(nodes[triangles, 1].mean(axis=1)))
        return Mesh(nodes + 1j * layout.slope * layout.beyond_box(nodes), triangles, regions, arcs)


# Points of [0, 1] that crowd towards both ends.
_CROWDED = np.concatenate([[0], 1 / (1 + np.exp(-np.sinh(np.linspace(-3, 3, 61)))), [1]])


@functools.lru_cache(maxsize=32)
def mesh_of(layout: Layout) -> Mesh:
    """Meshes are small, so more of them are kept than of their elements' matrices."""
    return _Mesher(layout).mesh()
