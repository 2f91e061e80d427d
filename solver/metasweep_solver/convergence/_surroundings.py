"""Finding, for each body of revolution in a stack, the films that it is solved with."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver.particles._embedded import EmbeddedLayer, Sites
from metasweep_solver.particles.revolution._bodies import constants_at, in_free_space
from metasweep_solver.particles.revolution._sites import Site, Slab, site_of
from metasweep_solver.structure._problem import (
    Axial,
    Layer,
    Particle,
    Problem,
    Repeat,
    Spheroid,
    arrays_of,
    layers_of,
    take,
    with_layers,
)
from metasweep_solver.structure._shapes import is_upright

Parts = tuple[Layer | Repeat, ...]
# Parts from a layer outwards, each with the number of its near face if that is a face of the stack.
_Outwards = list[tuple[Layer | Repeat, int | None]]

# The ratio of its axes beyond which round-off spoils the null-field method for a spheroid.
_ELONGATED = 3


def has_bodies(parts: Parts) -> bool:
    """Whether any body of revolution is solved by multipoles."""
    layers = (layer for layer in layers_of(parts) if layer.method != "fourier")
    return any(isinstance(particle.shape, Axial) for layer in layers for particle in layer.particles)


def needs_elements(particle: Particle) -> np.ndarray:
    """Whether finite elements solve the particle better than another method does, even in free space; (P,)."""
    shape = particle.shape
    if isinstance(shape, Spheroid):
        return (shape.radius_xy > _ELONGATED * shape.radius_z) | (shape.radius_z > _ELONGATED * shape.radius_xy)
    return np.full(len(particle.position), isinstance(shape, Axial))


def _moved(parts: Parts, shift: np.ndarray) -> Parts:
    def change(layer: Layer) -> Layer:
        step = np.pad(shift, ((0, 0), (0, 1)))
        particles = tuple(dataclasses.replace(each, position=each.position + step) for each in layer.particles)
        return dataclasses.replace(layer, particles=particles)

    return with_layers(parts, change)


def unrolled(part: Layer | Repeat) -> Parts:
    """A block of bodies with its first and last copy written out, as these have other neighbours than the rest.

    All points must agree in whether a block has no copy, one, two or more.
    """
    if isinstance(part, Layer) or not has_bodies((part,)) or not part.count[0]:
        return (part,)
    copy = tuple(each for inner in part.layers for each in unrolled(inner))
    middle = Repeat(_moved(copy, part.shift), part.count - 2, part.shift)
    last = _moved(copy, (part.count - 1)[:, None] * part.shift)
    return copy + (middle,) * int(part.count[0] > 2) + last * int(part.count[0] > 1)


def _slabs(parts: _Outwards, point: int, step: int) -> Iterator[Slab]:
    for part, face in parts:
        if isinstance(part, Repeat):
            yield Slab((1, 1, 0), 0, face)
            for _ in range(part.count[point]):
                yield from _slabs([(inner, None) for inner in part.layers[::step]], point, step)
        else:
            thickness = float(part.thickness[point]) if part.coherent else np.inf
            # The orders that reach another array cover all that lies behind it too.
            is_patterned = part.method == "fourier" and bool(part.particles)
            ends = bool(part.particles) or not part.coherent
            yield Slab(constants_at(part.medium, point), 0 if is_patterned else thickness, face, ends)


def _films(parts: _Outwards) -> Iterator[np.ndarray]:
    for part, _ in parts:
        if isinstance(part, Repeat):
            yield part.count
            yield from _films([(inner, None) for inner in part.layers])
        else:
            yield from arrays_of((part.medium, part.thickness))


def _sites(particle: Particle, layer: Layer, above: _Outwards, below: _Outwards, k0: np.ndarray) -> Sites | None:
    if not isinstance(particle.shape, Axial):
        return None
    way_up, height = is_upright(particle) * np.sign(np.cos(particle.rotation[:, 1])), particle.position[:, 2]
    own = (particle.shape, layer.medium, k0)
    first, index = distinct([*arrays_of(own), way_up, height, layer.thickness, *_films(above), *_films(below)])
    each, is_meshed = [], needs_elements(particle)
    for point, free in zip(first, in_free_space(*take(own, first)), strict=True):
        half, free = (
            layer.thickness[point] / 2,
            dataclasses.replace(free, outline=free.outline * [1, way_up[point] or 1]),
        )
        site = site_of(
            free, _slabs(above, point, -1), _slabs(below, point, 1), (half - height[point], half + height[point])
        )
        is_cut = np.abs(site.lone.heights).min(initial=np.inf) < free.radius * (1 - 1e-4)
        each.append(site if way_up[point] and (is_meshed[point] or is_cut) else Site(free, (np.inf, -np.inf), {}))
    return Sites(each, index)


def _with_sites(parts: Parts, above: _Outwards, below: _Outwards, k0: np.ndarray, outermost: bool) -> Parts:
    found: list[Layer | Repeat] = []
    for place, part in enumerate(parts):
        upwards: _Outwards = [(parts[i], i + 1 if outermost else None) for i in reversed(range(place))]
        downwards: _Outwards = [(parts[i], i if outermost else None) for i in range(place + 1, len(parts))]
        if not has_bodies((part,)):
            found.append(part)
        elif isinstance(part, Repeat):
            copy: _Outwards = [(inner, None) for inner in part.layers]
            found.append(dataclasses.replace(part, layers=_with_sites(part.layers, copy[::-1], copy, k0, False)))
        else:
            sites = tuple(_sites(each, part, upwards + above, downwards + below, k0) for each in part.particles)
            faces = tuple(range(len(parts) + 1)) if outermost else ()
            found.append(embedded_layer(part, sites=sites, faces=faces, place=place))
    return tuple(found)


def embedded_layer(layer: Layer, **settings: Any) -> EmbeddedLayer:
    own = {field.name: getattr(layer, field.name) for field in dataclasses.fields(layer)}
    return EmbeddedLayer(**own | settings)


def with_sites(problem: Problem) -> Problem:
    """The problem with the sites of its bodies. A block must have copies of itself on both sides."""
    endless = np.broadcast_to(np.inf, problem.size)
    top, bottom = Layer(problem.top, endless), Layer(problem.bottom, endless)
    inner = _with_sites(problem.inner, [(top, 0)], [(bottom, len(problem.inner))], problem.k0, True)
    return dataclasses.replace(problem, inner=inner)
