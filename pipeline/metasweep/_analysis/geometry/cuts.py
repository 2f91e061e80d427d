"""What a plane cuts through: the layers, and the particles with all their copies.

z is 0 on the stack's top face and negative below it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

import metasweep_solver as kernel
from metasweep._analysis.geometry.solids import solids_of
from metasweep._errors import InputError
from metasweep_solver import circumscribing_radius, particles_of, reduced, thickness_of

# The axes across, upwards and normal to each plane.
PLANES = {"xy": (0, 1, 2), "xz": (0, 2, 1), "yz": (1, 2, 0)}

# The least and greatest coordinate across, and then upwards.
Extent = tuple[float, float, float, float]

_MOST_PIECES = 5000


@dataclass(frozen=True)
class Cut:
    """Areas and lines in the plane's two coordinates.

    `layers` tile the extent, and `particles` lie on top in their order, a core after its shell. The medium of a
    particle that is given by its response is None. Particles of one medium that touch are one area.
    """

    layers: list[tuple[BaseGeometry, kernel.Medium]]
    particles: list[tuple[BaseGeometry, kernel.Medium | None]]

    def borders(self) -> BaseGeometry:
        """The outlines of particles, and the interfaces outside them, wherever the medium changes."""
        regions: dict[object, BaseGeometry] = {}
        for area, medium in (*self.layers, *self.particles):
            regions = {name: region.difference(area) for name, region in regions.items()}
            regions[_identity(medium)] = area.union(regions.get(_identity(medium), shapely.Polygon()))
        frame = shapely.union_all([area for area, _ in self.layers]).envelope
        inside = frame.buffer(-(hair := 1e-7 * frame.length), join_style="mitre")
        closed = [_closed(region, hair).boundary for region in regions.values() if not region.is_empty]
        return shapely.line_merge(shapely.union_all(closed).intersection(inside))


def cut_through(problem: kernel.Problem, plane: str, offset: float, extent: Extent) -> Cut:
    """The first point of a batch, in the plane "xy", "xz" or "yz" at `offset` along the third axis, within `extent`."""
    frame = np.eye(3)[list(PLANES[plane])]
    low, high = np.array([[*extent[::2], offset], [*extent[1::2], offset]]) @ frame
    window, depth = shapely.box(extent[0], extent[2], extent[1], extent[3]), depth_of(problem.inner)
    reach = max(
        (circumscribing_radius(each.shape)[0] + abs(each.position[0, 2]) for each in particles_of(problem.inner)),
        default=0,
    )
    placed = list(itertools.islice(_placed_layers(problem.inner, low[2] - reach, high[2] + reach), _MOST_PIECES + 1))
    _require_few(len(placed), "layers")

    slabs = [(np.inf, 0.0, problem.top)]
    slabs += [(top[2], top[2] - layer.thickness[0], layer.medium) for layer, top in placed]
    slabs += [(-depth, -np.inf, problem.bottom)]
    layers: list[tuple[BaseGeometry, kernel.Medium]] = []
    for upper, lower, medium in slabs:
        if plane == "xy" and lower <= offset < upper:
            layers.append((window, medium))
        elif plane != "xy" and min(upper, high[2]) > max(lower, low[2]):
            layers.append((shapely.box(extent[0], max(lower, low[2]), extent[1], min(upper, high[2])), medium))

    particles: list[tuple[BaseGeometry, kernel.Medium | None]] = []
    for layer, top in placed:
        for solid in (solid for particle in layer.particles for solid in solids_of(particle)):
            middle = top - [0, 0, layer.thickness[0] / 2]
            least, greatest = low - middle - solid.vertices.max(axis=0), high - middle - solid.vertices.min(axis=0)
            places = (middle + _sites(problem.lattice, least, greatest)) @ frame.T
            cuts = {level: solid.cut(frame, offset - level) for level in set(places[:, 2])}
            area = shapely.union_all([_moved(cuts[place[2]], place[:2]) for place in places]).intersection(window)
            if area.area:
                particles.append((_closed(area, 1e-7 * window.length), solid.medium))
    return Cut(layers, particles)


def _placed_layers(
    parts: tuple[kernel.Layer | kernel.Repeat, ...], lowest: float, highest: float, top: np.ndarray | None = None
) -> Iterator[tuple[kernel.Layer, np.ndarray]]:
    """Each layer, or copy of one, that reaches between two heights, with the origin (3,) of its top face."""
    top = np.zeros(3) if top is None else top
    for part in parts:
        thickness = depth_of((part,))
        if top[2] >= lowest and top[2] - thickness <= highest:
            if isinstance(part, kernel.Layer):
                yield part, top
            elif count := int(part.count[0]):
                step = np.append(part.shift[0], -thickness / count)
                first = int(max(top[2] - highest, 0) * count // thickness) if thickness else 0
                for copy in range(max(first - 1, 0), count):
                    if top[2] + copy * step[2] < lowest or (copy and not thickness):
                        break
                    yield from _placed_layers(part.layers, lowest, highest, top + copy * step)
        top = top - [0, 0, thickness]


def depth_of(parts: tuple[kernel.Layer | kernel.Repeat, ...]) -> float:
    return float(thickness_of(parts)[0]) if parts else 0.0


def _moved(area: BaseGeometry, shift: np.ndarray) -> BaseGeometry:
    return shapely.transform(area, lambda corners: corners + shift)


def _sites(lattice: np.ndarray | None, least: np.ndarray, greatest: np.ndarray) -> np.ndarray:
    """The lattice's sites (n, 3) in the box between two corners, with its faces."""
    slack = 1e-9 * abs(greatest - least).max()
    if lattice is None or least[2] > slack or greatest[2] < -slack:
        return np.zeros((0, 3))
    basis = reduced(lattice[:1])[0]
    steps = np.array(list(itertools.product(*zip(least[:2], greatest[:2], strict=True)))) @ np.linalg.inv(basis)
    first, last = np.floor(steps.min(axis=0)), np.ceil(steps.max(axis=0))
    _require_few(np.prod(last - first + 1), "cells")
    sites = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T @ basis
    sites = sites[((sites >= least[:2] - slack) & (sites <= greatest[:2] + slack)).all(axis=1)]
    return np.column_stack([sites, np.zeros(len(sites))])


def _require_few(count: float, what: str) -> None:
    if count > _MOST_PIECES:
        raise InputError(f"the cut spans more than {_MOST_PIECES:,} {what}; give a smaller extent")


def _closed(area: BaseGeometry, hair: float) -> BaseGeometry:
    """Without the cracks that round-off leaves between pieces that touch."""
    return area.buffer(hair, join_style="mitre").buffer(-hair, join_style="mitre")


def _identity(medium: kernel.Medium | None) -> object:
    return medium and (medium.epsilon[0], medium.mu[0], medium.kappa[0])
