"""Which method solves each layer at each point: multipoles where they converge quickly, and else Fourier modes."""

import dataclasses

import numpy as np

from metasweep_solver._response import Request
from metasweep_solver.structure._clearances import thickness_of
from metasweep_solver.structure._extrusions import Sliceable
from metasweep_solver.structure._lattice import dual, reduced
from metasweep_solver.structure._media import is_lossless
from metasweep_solver.structure._problem import Angular, Layer, Problem, Repeat, layers_of, with_layers
from metasweep_solver.structure._shapes import circumscribing_radius, extent_in_z, half_widths, is_upright, media_of

FILM, MULTIPOLE, FOURIER = range(3)

# Multipoles converge slowly once two circumscribing spheres take up this share of the distance between their centres.
_CROWDED = 0.92

# A dielectric body that is this many times as tall as wide needs many multipoles, and few orders unless it is
# narrower than this share of the cell.
_TALL = 1.5
_NARROW = 0.15

# Lengths that differ by less than this share of a particle's height are equal, as those typed with six digits may be.
_TOUCHING = 5e-6


def needs_fourier(layer: Layer) -> bool:
    """Whether multipoles are ruled out for the layer's particles."""
    return any(layer.method == "fourier" or isinstance(particle.shape, Angular) for particle in layer.particles)


def chosen_methods(problem: Problem, lmax_pinned: bool, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The method of each layer (P, layers), and the same with Fourier modes wherever they are possible.

    If one layer of a point takes Fourier modes, all do that can: their many orders would ask much of multipoles.
    """
    layers = layers_of(problem.inner)
    needed = [FOURIER if needs_fourier(layer) else MULTIPOLE if layer.particles else FILM for layer in layers]
    least = most = np.tile(np.array(needed, np.uint8), (problem.size, 1))
    free = [i for i, layer in enumerate(layers) if needed[i] == MULTIPOLE and layer.method == "auto"]
    free = [] if lmax_pinned else [i for i in free if all(isinstance(p.shape, Sliceable) for p in layers[i].particles)]
    if not free:
        return least, most
    assert problem.lattice is not None
    most, wanted = least.copy(), np.full(problem.size, FOURIER in needed)
    for i in free:
        upright = _stands_upright(layers[i])
        most[upright, i] = FOURIER
        wanted |= upright & (_is_crowded(layers[i], problem.lattice) | _is_tall(layers[i], problem.lattice))
    most = np.where(_is_entangled(problem, most, request)[:, None], least, most)
    return np.where(wanted[:, None], most, least), most


def beyond_both_methods(problem: Problem, request: Request) -> dict[str, np.ndarray]:
    """The points (P,) at which a layer that needs Fourier modes has a "tilted" particle, or is "entangled"."""
    layers = layers_of(problem.inner)
    needed = np.array([needs_fourier(layer) for layer in layers], bool)
    tilted, entangled = np.zeros((2, problem.size), bool)
    if needed.any():
        tilted = ~np.all([_stands_upright(layer) for layer in layers if needs_fourier(layer)], axis=0)
        entangled = _is_entangled(problem, np.tile(needed * FOURIER, (problem.size, 1)), request)
    return {"tilted": tilted, "entangled": entangled}


def with_methods(problem: Problem, methods: np.ndarray) -> Problem:
    """The problem with one of `methods` (layers,) for each of its layers."""
    names = iter("fourier" if method == FOURIER else "multipole" for method in methods)
    inner = with_layers(problem.inner, lambda layer: dataclasses.replace(layer, method=next(names)))
    return dataclasses.replace(problem, inner=inner)


def without_patterns(problem: Problem) -> Problem:
    """The problem with a plain film for each layer whose method is "fourier"."""

    def change(layer: Layer) -> Layer:
        return dataclasses.replace(layer, particles=()) if layer.method == "fourier" else layer

    return dataclasses.replace(problem, inner=with_layers(problem.inner, change))


def is_dielectric(layer: Layer) -> np.ndarray:
    """Whether Re ε and Re μ are positive in the layer and its particles; (P,)."""
    media = [layer.medium, *(medium for particle in layer.particles for medium in media_of(particle.shape))]
    return np.all([(medium.epsilon.real > 0) & (medium.mu.real > 0) for medium in media], axis=0)


def _stands_upright(layer: Layer) -> np.ndarray:
    return np.all([is_upright(p) & isinstance(p.shape, Sliceable) for p in layer.particles], axis=0)


def _is_crowded(layer: Layer, lattice: np.ndarray) -> np.ndarray:
    lattice, crowded = reduced(lattice), np.zeros(len(lattice), bool)
    cells, radii = np.mgrid[-1:2, -1:2].reshape(2, -1).T, [circumscribing_radius(p.shape) for p in layer.particles]
    for i, particle in enumerate(layer.particles):
        crowded |= 2 * radii[i] > _CROWDED * np.linalg.norm(lattice[:, 0], axis=1)
        for other, radius in zip(layer.particles[:i], radii, strict=False):
            offset = (other.position - particle.position)[:, None]
            lateral = offset[:, :, :2] + (cells - np.rint(offset[:, :, :2] @ dual(lattice).mT)) @ lattice
            nearest = np.sqrt((lateral**2).sum(axis=2).min(axis=1) + offset[:, 0, 2] ** 2)
            crowded |= radii[i] + radius > _CROWDED * nearest
    return crowded


def _is_tall(layer: Layer, lattice: np.ndarray) -> np.ndarray:
    narrow = _NARROW * np.linalg.norm(reduced(lattice)[:, 1], axis=1)
    sizes = (half_widths(particle.shape) for particle in layer.particles)
    tall = [(along > _TALL * across) & (2 * across > narrow) for across, along in sizes]
    return np.any(tall, axis=0) & is_dielectric(layer)


def _is_entangled(problem: Problem, methods: np.ndarray, request: Request) -> np.ndarray:
    """Where the heights that a pattern takes up are not its own, for `methods` (P, layers); (P,).

    It may reach into the films and the lossless half spaces next to its layer, unless that is in a block or the
    waves at its faces are asked for. It may not share heights with other particles, a block or a thick film.
    """
    patterned = {id(layer): methods[:, i] == FOURIER for i, layer in enumerate(layers_of(problem.inner))}
    entangled, nowhere = np.zeros(problem.size, bool), np.zeros(problem.size, bool)

    def overhang(parts: tuple[Layer | Repeat, ...], in_block: bool) -> tuple[np.ndarray, np.ndarray]:
        """Compare the zones of `parts`, and return how far they reach above the first and below the last."""
        zones, depth = [], np.zeros(problem.size)
        for part in parts:
            thickness = thickness_of((part,))
            if isinstance(part, Repeat):
                above, below = overhang(part.layers * 2, True)
                holds = np.any([patterned[id(layer)] for layer in layers_of(part.layers)], axis=0)
                zones.append((depth - above, depth + thickness + below, holds))
            elif part.particles:
                low, high = np.array([p.position[:, 2] + extent_in_z(p) for p in part.particles]).swapaxes(0, 1)
                slack = _TOUCHING * (high.max(axis=0) - low.min(axis=0))
                top, bottom = thickness / 2 - high.max(axis=0) + slack, thickness / 2 - low.min(axis=0) - slack
                zones.append((depth + top, depth + bottom, patterned[id(part)]))
                if in_block or request.looks_inside:
                    entangled[patterned[id(part)] & ((top < 0) | (bottom > thickness))] = True
            elif not part.coherent:
                zones.append((depth, depth + thickness, nowhere))
            depth = depth + thickness
        tops, bottoms = ([zone[side] for zone in zones] for side in (0, 1))
        if not in_block:
            zones.append((depth - np.inf, np.where(is_lossless(problem.top), -np.inf, 0), nowhere))
            zones.append((np.where(is_lossless(problem.bottom), np.inf, depth), depth + np.inf, nowhere))
        rounding = 1e-12 * depth
        for i, (top, bottom, holds) in enumerate(zones):
            for other_top, other_bottom, other_holds in zones[:i]:
                shared = (top < other_bottom - rounding) & (other_top < bottom - rounding)
                entangled[shared & (holds | other_holds)] = True
        return -np.min([0 * depth, *tops], axis=0), np.max([depth, *bottoms], axis=0) - depth

    overhang(problem.inner, False)
    return entangled
