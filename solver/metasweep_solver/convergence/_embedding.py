"""Putting finite elements, own images and windows into a problem whose g_max is not pinned.

All of it follows from a point's lmax, g_max, tolerance and order of the elements: the window closes where g_max ends.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import groups
from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response
from metasweep_solver._solve import gathered, solve
from metasweep_solver.convergence._rules import host_wavenumber, reach_of_orders
from metasweep_solver.convergence._surroundings import embedded_layer, has_bodies, needs_elements, unrolled, with_sites
from metasweep_solver.convergence._windows import least_edge, spacing_of, window_of
from metasweep_solver.observables._multipoles import DEGREES
from metasweep_solver.particles._embedded import EmbeddedLayer, Sites
from metasweep_solver.structure._clearances import Clearances, clearances
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._media import is_lossless, signed_tangential
from metasweep_solver.structure._problem import (
    Layer,
    Medium,
    Problem,
    Repeat,
    layers_of,
    particles_of,
    take,
    walk,
    with_layers,
)

_SETS_PER_OCTAVE = 5


@dataclass(frozen=True, eq=False)
class Embedding:
    """Points whose particles take the same methods.

    `others` are the clearances that the orders must bridge: those of all but the bodies' own images. If blocks had to
    be unrolled, part i of the `problem` stands for the part `owners[i]` of the one that was given, `is_block` says
    which of those are blocks, and `crystal` is the one whose bands are wanted.
    """

    problem: Problem
    others: Clearances
    owners: tuple[int, ...] | None = None
    is_block: tuple[bool, ...] = ()
    crystal: "Embedding | None" = None

    @property
    def has_elements(self) -> bool:
        return any(isinstance(layer, EmbeddedLayer) and any(layer.meshed) for layer in layers_of(self.problem.inner))

    @property
    def windowed(self) -> list[EmbeddedLayer]:
        return [
            layer for layer in layers_of(self.problem.inner) if isinstance(layer, EmbeddedLayer) and any(layer.sites)
        ]

    def _reach(self, lmax: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        return reach_of_orders(host_wavenumber(self.problem), self.others, lmax, tolerance)

    def least_g_max(self, level: np.ndarray, lmax: np.ndarray, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the windows need at a level, and whether round-off spoils it; each (P,)."""
        if not self.windowed:
            return np.zeros(len(level)), np.zeros(len(level), bool)
        reach = self._reach(lmax, tolerance)
        edges, spoilt = zip(*(least_edge(layer, reach, level, lmax, tolerance) for layer in self.windowed), strict=True)
        return np.max(edges, axis=0) + np.abs(signed_tangential(self.problem)), np.any(spoilt, axis=0)

    def at(
        self, lmax: np.ndarray, g_max: np.ndarray, tolerance: np.ndarray, order: np.ndarray, only_odd: bool = False
    ) -> Problem:
        """The problem that `solve` takes at this truncation."""

        def change(layer: Layer) -> Layer:
            if not isinstance(layer, EmbeddedLayer):
                return layer
            if not any(layer.sites):
                return dataclasses.replace(layer, order=order, only_odd=only_odd)
            edge = g_max - np.abs(signed_tangential(self.problem))
            window = window_of(layer, self._reach(lmax, tolerance), edge, lmax, tolerance)
            return dataclasses.replace(layer, order=order, only_odd=only_odd, window=window)

        return dataclasses.replace(self.problem, inner=with_layers(self.problem.inner, change))

    def solve(
        self,
        lmax: np.ndarray,
        g_max: np.ndarray,
        tolerance: np.ndarray,
        order: np.ndarray,
        request: Request,
        memo: Memo,
        runner_up: bool = False,
    ) -> Response:
        """The response of the problem that was given."""
        settings = lmax, g_max, tolerance, order
        problem = self.at(*settings, not request.bands and _has_half_turn(self.problem))
        if self.windowed and all(layer.method != "fourier" for layer in layers_of(problem.inner)):
            g_max = _rounded_up(g_max, problem)
        if self.owners is None:
            return solve_each(problem, lmax, g_max, request, memo, runner_up)
        counts = [len(part.particles) if isinstance(part, Layer) else 0 for part in problem.inner]
        wanted = dataclasses.replace(request, bands=0, multipoles=tuple(counts) if request.multipoles else ())
        response = solve_each(problem, lmax, g_max, wanted, memo, runner_up)
        starts = np.flatnonzero(np.diff([-2, -1, *self.owners, np.inf]))
        for name in {"absorbed", "helicity"} & response.keys():
            response[name] = np.add.reduceat(response[name], starts, axis=1)
        if request.multipoles:
            found = response["multipoles"].reshape(len(lmax), sum(counts), 2 * DEGREES, 2, 2)
            places = np.cumsum([0, *counts])[starts[1:-1] - 1]
            each = [
                np.full((len(lmax), count, *found.shape[2:]), np.nan) if is_block else found[:, place : place + count]
                for place, count, is_block in zip(places, request.multipoles, self.is_block, strict=True)
            ]
            response["multipoles"] = np.concatenate(each, axis=1).reshape(len(lmax), -1, 2, 2)
        if request.bands and self.crystal:
            response["bands"] = self.crystal.solve(*settings, Request(bands=request.bands), memo)["bands"]
        return response


def _rounded_up(g_max: np.ndarray, problem: Problem) -> np.ndarray:
    """A few more orders, which the window ignores, so that many points have the same set and are solved together."""
    assert problem.lattice is not None
    width = np.sqrt(cell_area(problem.lattice))
    return 2 ** (np.ceil(np.log2(g_max * width) * _SETS_PER_OCTAVE) / _SETS_PER_OCTAVE) / width


def _has_half_turn(problem: Problem) -> bool:
    """Whether at all points half a turn about the only particle reverses the light and changes nothing else."""
    particles = particles_of(problem.inner)
    is_plain = all(isinstance(part, Layer) and part.coherent for part in problem.inner)
    return is_plain and len(particles) == 1 and not problem.theta.any() and not particles[0].rotation[:, 1].any()


def solve_each(
    problem: Problem, lmax: np.ndarray, g_max: np.ndarray, request: Request, memo: Memo, runner_up: bool = False
) -> Response:
    """`solve`, with an `lmax` (P,) for each point."""
    kinds = groups([lmax])
    if len(kinds) == 1:
        return solve(problem, int(lmax[0]), g_max, request, memo, runner_up)
    parts = ((p, solve(take(problem, p), int(lmax[p[0]]), g_max[p], request, memo, runner_up)) for p in kinds)
    return gathered(problem.size, parts)


def embeddings(
    problem: Problem, near: Clearances, request: Request, with_images: bool = True
) -> Iterator[tuple[np.ndarray, Embedding]]:
    """The points in groups that take the same methods."""
    if not has_bodies(problem.inner):
        yield np.arange(problem.size), Embedding(problem, near)
        return
    counts = [np.minimum(part.count, 3) for part in walk(problem.inner) if isinstance(part, Repeat)]
    for alike in groups([*map(needs_elements, particles_of(problem.inner)), *counts]):
        given, own_near = (problem, near) if len(alike) == problem.size else take((problem, near), alike)
        pieces = [unrolled(part) for part in given.inner]
        stacks = [dataclasses.replace(given, inner=tuple(itertools.chain(*pieces)))] if with_images else []
        owners = tuple(i for i, piece in enumerate(pieces) for _ in piece)
        is_block = tuple(isinstance(part, Repeat) for part in given.inner)
        is_unrolled = any(piece[0] is not part for piece, part in zip(pieces, given.inner, strict=True))
        if request.bands and with_images:
            stacks.append(_crystal_of(given))
        stacks = [with_sites(stack) for stack in stacks]
        layers = [layer for stack in stacks for layer in layers_of(stack.inner) if isinstance(layer, EmbeddedLayer)]
        choices = [_holds_films(sites) for layer in layers for sites in layer.sites if sites]
        for points in groups([np.zeros(len(alike)), *choices]):
            if any(choice[points[0]] for choice in choices):
                whole, *crystal = (_embedding(take(stack, points), request) for stack in stacks)
                merged = owners if is_unrolled or crystal else None
                yield alike[points], Embedding(whole.problem, whole.others, merged, is_block, *crystal)
            else:
                some, others = take((given, own_near), points)
                yield (
                    alike[points],
                    Embedding(dataclasses.replace(some, inner=with_layers(some.inner, _settled)), others),
                )


def _crystal_of(problem: Problem) -> Problem:
    block = next(part for part in problem.inner if isinstance(part, Repeat))
    period = tuple(each for part in block.layers for each in unrolled(part))
    return dataclasses.replace(problem, inner=(Repeat(period, np.ones_like(block.count), block.shift),))


def _holds_films(sites: Sites) -> np.ndarray:
    return np.array([len(site.lone.heights) > 0 for site in sites.each])[sites.index]


def _settled(layer: Layer) -> Layer:
    """A layer with the methods of its first point."""
    if not has_bodies((layer,)):
        return layer
    found = layer.sites if isinstance(layer, EmbeddedLayer) else (None,) * len(layer.particles)
    sites = tuple(each if each and _holds_films(each)[0] else None for each in found)
    meshed = tuple(
        bool(each or needs_elements(particle)[0]) for particle, each in zip(layer.particles, sites, strict=True)
    )
    return embedded_layer(layer, sites=sites, meshed=meshed)


def _embedding(problem: Problem, request: Request) -> Embedding:
    assert problem.lattice is not None
    lattice, crowding = problem.lattice, [np.zeros(problem.size)]
    ends = [
        face
        for face, medium in ((0, problem.top), (len(problem.inner), problem.bottom))
        if not is_lossless(medium).all()
    ]

    def change(layer: Layer) -> Layer:
        layer = _settled(layer)
        if not isinstance(layer, EmbeddedLayer):
            return layer
        if not any(layer.sites):
            return dataclasses.replace(layer, faces=())
        reached = {face for sites in layer.sites if sites for site in sites.each for face in site.faces}
        faces = tuple(face for face in layer.faces if face in reached and (request.absorbed or face in ends))
        spacing, own = spacing_of(layer, lattice)
        crowding.append(own)
        return dataclasses.replace(layer, spacing=spacing, faces=faces, by_order=request.orders is not None)

    problem = dataclasses.replace(problem, inner=with_layers(problem.inner, change))
    others = _other_clearances(problem, request)
    return Embedding(problem, dataclasses.replace(others, crowding=np.max([others.crowding, *crowding], axis=0)))


def _other_clearances(problem: Problem, request: Request) -> Clearances:
    """Those of the particles that have no image in their T-matrix, and those between arrays."""
    vacuum = Medium(*(np.broadcast_to(complex(value), problem.size) for value in (1, 1, 0)))

    def without_bodies(layer: Layer) -> Layer:
        sites = layer.sites if isinstance(layer, EmbeddedLayer) else [None] * len(layer.particles)
        kept = (each for each, own in zip(layer.particles, sites, strict=True) if not own and layer.method != "fourier")
        return Layer(layer.medium, layer.thickness, tuple(kept))

    def without_films(layer: Layer) -> Layer:
        return Layer(vacuum, layer.thickness, () if layer.method == "fourier" else layer.particles)

    found, rest = [Clearances.empty(problem.size)], with_layers(problem.inner, without_bodies)
    if particles_of(rest):
        found.append(clearances(dataclasses.replace(problem, inner=rest), request))
    if len([part for part in walk(problem.inner) if particles_of((part,))]) > 1:
        inner = with_layers(problem.inner, without_films)
        found.append(
            clearances(
                dataclasses.replace(problem, top=vacuum, inner=inner, bottom=vacuum), Request(bands=request.bands)
            )
        )
    widest = {
        name: np.max([getattr(each, name) for each in found], axis=0)
        for name in ("tightness", "crowding", "cut_radius")
    }
    return dataclasses.replace(found[0], gap=np.min([each.gap for each in found], axis=0), **widest)
