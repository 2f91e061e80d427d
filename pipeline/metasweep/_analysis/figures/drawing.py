"""A picture of a study's structure at one point of its sweep: the cell from the top and the stack from the side."""

import dataclasses
import itertools
import os
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from shapely.geometry.base import BaseGeometry

import metasweep_solver as kernel
from metasweep._analysis.figures.legend import Legend
from metasweep._analysis.figures.style import literal, save, styled, value_label, wrapped
from metasweep._analysis.geometry.areas import path_of
from metasweep._analysis.geometry.solids import Solid, solids_of
from metasweep._study import Resolved, StudyLike, model, resolve
from metasweep._units import convert
from metasweep_solver import media_of, reduced

_FILLS = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#8c96a8", "#F0E442", "#D55E00", "#0072B2")
_COPIES = 3
_MOST_LABELS = 14
_INK = "0.15"
# A film that is this many times thicker than another does not set the scale.
_DWARFS = 1000


@dataclass(frozen=True)
class Body:
    """A particle, or one shell of it. One that may be hollow is cut open through its `centre` in the side view."""

    solid: Solid
    centre: np.ndarray
    material: str
    is_hollow: bool


@dataclass(frozen=True)
class Slab:
    """A layer as drawn. Later copies of a block have no `label`; a half space has an infinite `thickness`."""

    material: str
    thickness: float
    label: str | None
    bodies: tuple[Body, ...] = ()
    coherent: bool = True


def draw(study: StudyLike | Resolved, path: str | os.PathLike[str] | None = None) -> Figure:
    """The structure at the middle of each axis of numbers and at the first of each of labels; saved if given a path."""
    resolved = study if isinstance(study, Resolved) else resolve(study)
    point = {
        name: (size - 1) // 2 if resolved.coords[name].values.dtype.kind != "U" else 0
        for name, size in resolved.axes.items()
    }
    coords = {name: (entry.dims, entry.values, entry.attrs) for name, entry in resolved.coords.items()}
    here = xr.Dataset(coords=coords).isel(point)
    problem = resolved.problem(tuple(slice(index, index + 1) for index in point.values()))
    unit = resolved.study.length_unit.replace("um", "µm")
    slabs = _Reader(here, resolved.study.length_unit).stack(resolved.study, problem)
    fills = _fills(slabs)
    lattice = None if problem.lattice is None or not np.linalg.det(problem.lattice[0]) else problem.lattice[0]

    with styled():
        figure = Figure(figsize=(7.5, 5.2) if lattice is None else (12, 5.6), layout="compressed")
        if lattice is None:
            side = figure.subplots()
        else:
            top, side = figure.subplots(1, 2, width_ratios=(1, 1.5))
            _draw_cell(top, slabs, lattice, fills, unit)
        _draw_stack(side, slabs, lattice, fills, problem.from_below)
        legend = Legend()
        legend.curves = {literal(name): Patch(facecolor=fill, edgecolor=_INK) for name, fill in fills.items()}
        legend.place(figure)
        swept = [name for name in resolved.axes if name not in (resolved.spectral, "theta", "phi")]
        figure.suptitle(wrapped(", ".join(value_label(here[name]) for name in swept), 90))
    if path is not None:
        save(figure, path)
    return figure


class _Reader:
    """Joins the names of the study to the numbers of its problem at one point."""

    def __init__(self, here: xr.Dataset, unit: str) -> None:
        self._here, self._unit = here, unit

    def stack(self, study: model.Study, problem: kernel.Problem) -> list[Slab]:
        above, below = (self._material(getattr(study.layers[end], "material", None)) for end in (0, -1))
        inner = self._slabs(study.layers[1:-1], problem.inner, np.zeros(3), "", _COPIES)
        return [Slab(above, np.inf, above), *inner, Slab(below, np.inf, below)]

    def _material(self, name: str | None) -> str:
        """The material that a name means here, which may be that of an axis."""
        coordinate = self._here.coords.get(str(name).replace(".", "_"))
        return str(coordinate.values) if coordinate is not None and coordinate.dtype.kind == "U" else str(name)

    def _slabs(
        self,
        named: Sequence[model.Layer | model.Repeat],
        parts: Sequence[kernel.Layer | kernel.Repeat],
        offset: np.ndarray,
        times: str | None,
        copies: int,
    ) -> Iterator[Slab]:
        """`times` ends each label, and is None in copies that get no label."""
        for names, part in zip(named, parts, strict=True):
            if isinstance(names, model.Repeat) and isinstance(part, kernel.Repeat):
                for copy in range(min(part.count[0], copies)):
                    suffix = None if copy or times is None else f" × {part.count[0]:,}{times}"
                    yield from self._slabs(
                        names.layers, part.layers, offset + np.append(copy * part.shift[0], 0), suffix, 1
                    )
            elif isinstance(names, model.Layer) and isinstance(part, kernel.Layer):
                material, thickness = self._material(names.material), float(part.thickness[0])
                kind = "" if part.coherent else ", incoherent"
                label = None if times is None else f"{material}, {self._length(thickness)}{kind}{times}"
                pairs = zip(names.particles, part.particles, strict=True)
                bodies = tuple(body for pair in pairs for body in self._bodies(*pair, offset))
                yield Slab(material, max(0.0, thickness), label, bodies, part.coherent)

    def _bodies(self, names: model.Particle, particle: kernel.Particle, offset: np.ndarray) -> Iterator[Body]:
        """From the outside in."""
        if media_of(particle.shape):
            written = getattr(names, "materials", None) or [getattr(names, "material", None)]
            materials = [self._material(name) for name in reversed(written)]
        else:
            materials = ["molecule" if names.shape == "molecule" else "T-matrix"]
        is_hollow = isinstance(particle.shape, kernel.Ring | kernel.Revolution)
        for solid, material in zip(solids_of(particle), materials, strict=False):
            solid = dataclasses.replace(solid, vertices=solid.vertices + offset)
            yield Body(solid, particle.position[0] + offset, material, is_hollow)

    def _length(self, length: float) -> str:
        """In a larger unit where the study's would need five digits or more."""
        unit = self._unit
        if length >= 1e4:
            larger = [each for each in ("um", "mm", "m") if convert(np.array(length), self._unit, each) >= 1]
            unit = larger[-1] if larger else unit
        return f"{convert(np.array(length), self._unit, unit):.5g} {unit.replace('um', 'µm')}"


def _fills(slabs: Sequence[Slab]) -> dict[str, str]:
    """A colour for each material, in order of appearance. Air and vacuum are white."""
    names = dict.fromkeys(name for slab in slabs for name in (slab.material, *(body.material for body in slab.bodies)))
    colours = itertools.cycle(_FILLS)
    return {name: "white" if name.lower() in ("air", "vacuum") else next(colours) for name in names}


def _draw_copies(
    axes: Axes, area: BaseGeometry, places: np.ndarray, fill: Any, alpha: float | None = None
) -> list[Artist]:
    """An area at each of `places` (m, 2), or a dot if it has no extent."""
    if isinstance(area, shapely.Point):
        dots = (shapely.get_coordinates(area) + places).T
        return [*axes.plot(*dots, "D", markersize=8, mfc=fill, mec=_INK, alpha=alpha, zorder=2)]
    path = path_of(area)
    copies = [Path(path.vertices + place, path.codes) for place in places]
    style: dict[str, Any] = {"facecolor": fill, "edgecolor": _INK, "linewidth": 0.8, "alpha": alpha, "zorder": 2}
    return [axes.add_collection(PathCollection(copies, **style), autolim=False)]


def _draw_cell(axes: Axes, slabs: Sequence[Slab], lattice: np.ndarray, fills: dict[str, str], unit: str) -> None:
    """Of a block, only the first copy is shown."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ lattice
    centre, reach = corners.mean(axis=0), 0.95 * np.ptp(corners, axis=0).max()
    sites = np.mgrid[-8:9, -8:9].reshape(2, -1).T @ reduced(lattice[None])[0]
    arrays = [slab for slab in slabs if slab.bodies and slab.label]
    for slab in reversed(arrays):
        for body in sorted(slab.bodies, key=lambda body: body.centre[2]):
            shadow = body.solid.shadow(np.eye(3))
            near = sites[(abs(sites + body.centre[:2] - centre) < reach + np.ptp(body.solid.vertices)).all(axis=1)]
            _draw_copies(axes, shadow, near, fills[body.material], 1 if len(arrays) == 1 else 0.75)
            # The rim of a flat top tells a cone from a cylinder.
            rim = body.solid.cut(np.eye(3), body.solid.vertices[:, 2].max())
            if 0 < rim.area < 0.99 * shadow.area:
                _draw_copies(axes, rim, near, "none")
    hosts = [fills[slab.material] for slab in arrays if fills[slab.material] != "white"]
    axes.set_facecolor(to_rgba(hosts[0], 0.6) if hosts else "white")
    axes.add_patch(Polygon(corners, fill=False, edgecolor=_INK, linestyle="--", linewidth=1, zorder=3))
    arrow = {"arrowstyle": "-|>", "color": _INK, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
    for name, vector in zip(("$a_1$", "$a_2$"), lattice, strict=True):
        axes.annotate("", vector, (0, 0), arrowprops=arrow, zorder=4)
        outwards = (vector / 2 - centre) / np.linalg.norm(vector / 2 - centre)
        axes.annotate(name, vector / 2, 14 * outwards, textcoords="offset points", ha="center", va="center", size=15)
    axes.set(xlim=centre[0] + [-reach, reach], ylim=centre[1] + [-reach, reach], aspect="equal")
    axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", title="From the top")


def _draw_stack(
    axes: Axes, slabs: Sequence[Slab], lattice: np.ndarray | None, fills: dict[str, str], from_below: bool
) -> None:
    """One row of cells, seen across a1. A film that would dwarf the rest is drawn thinner."""
    films = [slab.thickness for slab in slabs[1:-1] if slab.thickness > 0 and slab.coherent]
    films = [thickness for thickness in films if thickness < _DWARFS * min(films)]
    scale = float(np.linalg.norm(lattice[0]) if lattice is not None else 3 * statistics.median_low(films or [1]))
    most = 1.5 * scale if lattice is None else scale
    heights = np.array([most if slab.thickness > 1.5 * scale and not slab.bodies else slab.thickness for slab in slabs])
    width = max(2.5 * scale, 0.9 * heights[1:-1].sum()) if lattice is not None else 1.6 * (heights[1:-1].sum() or 1)
    heights[[0, -1]] = 0.27 * width
    faces = np.concatenate([[0], -np.cumsum(heights)])
    middles = (faces[:-1] + faces[1:]) / 2
    frame = Rectangle((0, faces[-1]), width, -faces[-1], transform=axes.transData)

    for slab, height, middle in zip(slabs, heights, middles, strict=True):
        style: dict[str, Any] = {"facecolor": fills[slab.material], "edgecolor": "0.55", "linewidth": 0.5}
        axes.add_patch(Rectangle((0, middle - height / 2), width, height, **style))
        if height < slab.thickness < np.inf:
            teeth = np.linspace(0, width, 25), middle + 0.012 * width * (-1) ** np.arange(25)
            axes.plot(
                *teeth,
                color="white",
                linewidth=5,
                path_effects=[withStroke(linewidth=6.5, foreground="0.4")],
                solid_capstyle="butt",
            )
        if lattice is not None:
            (x, y), up = lattice[0] / scale, [0, 0, 1]
            view = np.array([[x, y, 0], up, [y, -x, 0]])
            row = np.arange(-_COPIES, width / scale + _COPIES)
            places = np.column_stack([(row + 0.25) * scale, np.full(len(row), middle)])
            for body in sorted(slab.bodies, key=lambda body: body.centre @ view[2]):
                # A copy that is many cells away is drawn in the place of one that is near.
                near = places - [scale * np.round(body.centre @ view[0] / scale), 0]
                fill = fills[body.material]
                artists = _draw_copies(axes, body.solid.shadow(view), near, fill, 0.35 if body.is_hollow else None)
                if body.is_hollow:
                    artists += _draw_copies(axes, body.solid.cut(view, body.centre @ view[2]), near, fill)
                for artist in artists:
                    artist.set_clip_path(frame)

    labelled = [i for i, slab in enumerate(slabs) if slab.label]
    if len(labelled) > _MOST_LABELS:
        labelled = [*labelled[: _MOST_LABELS - 1], labelled[-1]]
    line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.8, "relpos": (0, 0.5), "shrinkB": 0}
    for i, level in zip(
        labelled, np.linspace(0.75 * faces[1] / 2, faces[-1] - 0.75 * faces[1] / 2, len(labelled)), strict=True
    ):
        thinned = " (not to scale)" if heights[i] < slabs[i].thickness < np.inf else ""
        text = literal(f"{slabs[i].label}{thinned}")
        axes.annotate(text, (width, middles[i]), (1.1 * width, level), va="center", arrowprops=line)

    start, step = (faces[-1], heights[-1]) if from_below else (0, -heights[0])
    arrow = {"arrowstyle": "-|>", "color": "#D55E00", "linewidth": 2.5, "mutation_scale": 20}
    axes.annotate("", (width / 2, start + 0.85 * step), (width / 2, start + 0.15 * step), arrowprops=arrow)
    axes.text(0.53 * width, start + 0.45 * step, "light", color="#D55E00", va="center")
    axes.set(xlim=(-0.01 * width, 1.01 * width), ylim=(1.01 * faces[-1], -0.01 * faces[-1]), aspect="equal")
    axes.set_title("From the side")
    axes.set_axis_off()
