"""A problem as the solver sees it: slabs with wavenumbers, sheets of particles with T-matrices, and extrusions."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver.particles._sheets import Sheet, plane_of, sheet_of
from metasweep_solver.structure._extrusions import Extrusion, cross_sections, is_patterned, walls_of
from metasweep_solver.structure._lattice import order_sets
from metasweep_solver.structure._media import impedance, signed_tangential, wavenumbers
from metasweep_solver.structure._probes import grating_rows, kept_orders
from metasweep_solver.structure._problem import (
    Layer,
    Medium,
    Problem,
    Repeat,
    arrays_of,
    layers_of,
    pointwise,
    side_by_side,
)


@dataclass(frozen=True, eq=False)
class Block:
    """`count` (P,) copies of `items`, which begin and end with one and the same slab of no thickness."""

    items: tuple["Item", ...]
    count: np.ndarray
    shift: np.ndarray


# An integer is a slab: a column of the multilayer's arrays.
Item = int | Sheet | Extrusion | Block


@dataclass(frozen=True, eq=False)
class Multilayer:
    """M slabs with `k` (P, M, 2), `impedance` and `thickness` (P, M); the first and last are the half spaces.

    `layers` holds the items of each layer or block between those. k∥ has the length `tangential` ≥ 0 and the
    angle `azimuth`, which also fixes the polarizations at normal incidence. Light loses its phase in the slabs
    `incoherent`. With extrusions, `rows` (P, 2) is the label whose multiples are a grating's orders, or else 0.
    """

    k: np.ndarray
    impedance: np.ndarray
    thickness: np.ndarray
    layers: tuple[tuple[Item, ...], ...]
    lattice: np.ndarray
    tangential: np.ndarray
    azimuth: np.ndarray
    from_below: bool
    incoherent: tuple[int, ...] = ()
    rows: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.k)

    @property
    def bottom(self) -> int:
        return self.k.shape[1] - 1

    @functools.cached_property
    def items(self) -> tuple[Item, ...]:
        """Everything from the top half space to the bottom one."""
        return (0, *(item for layer in self.layers for item in layer), self.bottom)

    @property
    def parallel(self) -> np.ndarray:
        """k∥; (P, 2)."""
        return _vector(self.tangential, self.azimuth)

    @functools.cached_property
    def sheets(self) -> list[Sheet]:
        return [item for item in nested(self.items) if isinstance(item, Sheet)]

    @functools.cached_property
    def extrusions(self) -> list[Extrusion]:
        return [item for item in nested(self.items) if isinstance(item, Extrusion)]

    @property
    def diffracts(self) -> bool:
        return bool(self.sheets or self.extrusions)

    def orders(self, g_max: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The distinct sets (G, 2) of the orders up to `g_max` that the layers couple, and which each point has."""
        return order_sets(self.lattice, g_max) if self.rows is None else kept_orders(self.lattice, g_max, self.rows)

    @functools.cached_property
    def blocks(self) -> list[Block]:
        return [item for item in nested(self.items) if isinstance(item, Block)]

    def depth(self, items: tuple[Item, ...]) -> np.ndarray:
        """The thickness of `items` together; (P,)."""
        total = np.zeros(self.size)
        for item in items:
            if isinstance(item, Extrusion):
                total += item.thickness
            elif not isinstance(item, Sheet):
                total += self.thickness[:, item] if isinstance(item, int) else item.count * self.depth(item.items)
        return total

    def surroundings(self) -> list[np.ndarray]:
        """All that sets a point apart, but for its T-matrices and its azimuth."""
        arrays = [self.k, self.impedance, self.thickness, self.lattice, self.tangential]
        arrays += [array for sheet in self.sheets for array in sheet.surroundings()]
        arrays += arrays_of(tuple(self.extrusions))
        return arrays + [array for block in self.blocks for array in (block.count, block.shift)]


@pointwise
def _vector(length: np.ndarray, angle: np.ndarray) -> np.ndarray:
    return length[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1) + 0.0


def nested(items: tuple[Item, ...]) -> Iterator[Item]:
    for item in items:
        yield item
        if isinstance(item, Block):
            yield from nested(item.items)


def is_film(layer: tuple[Item, ...]) -> bool:
    return all(isinstance(item, int) for item in layer)


def multilayer_of(
    problem: Problem, lmax: int, memo: Memo, runner_up: bool = False, g_max: np.ndarray | None = None
) -> Multilayer:
    """Compute the problem's T-matrices, or their runner_ups, and lay out its slabs.

    Patterned layers need `g_max` (P,), and points that agree in their `layouts`.
    """
    nothing = np.broadcast_to(0.0, problem.size)
    slabs: list[tuple[Medium, np.ndarray]] = [(problem.top, nothing)]
    sheets: list[Sheet] = []

    def slab(medium: Medium, thickness: np.ndarray) -> int:
        slabs.append((medium, thickness))
        return len(slabs) - 1

    def items_of(part: Layer | Repeat) -> tuple[Item, ...]:
        if isinstance(part, Repeat):
            seam = slab(layers_of(part.layers)[0].medium, nothing)
            inside = (item for layer in part.layers for item in items_of(layer))
            return seam, Block((seam, *inside, seam), part.count, part.shift), seam
        if not part.particles:
            return (slab(part.medium, part.thickness),)
        if is_patterned(part):
            assert problem.lattice is not None
            assert g_max is not None
            host = len(slabs)
            return tuple(
                Extrusion(host, depth, part.medium, regions, problem.k0, g_max) if regions else slab(part.medium, depth)
                for depth, regions in cross_sections(part, walls_of(part, problem.lattice, g_max))
            )
        plane = plane_of(part)
        above = slab(part.medium, part.thickness / 2 - plane)
        sheets.append(sheet_of(problem, part, len(sheets), above, lmax, memo, runner_up))
        return above, sheets[-1], slab(part.medium, part.thickness / 2 + plane)

    layers = tuple(items_of(part) for part in problem.inner)
    thick = (
        items[0]
        for items, part in zip(layers, problem.inner, strict=True)
        if isinstance(part, Layer) and not part.coherent
    )
    slab(problem.bottom, nothing)
    tangential = signed_tangential(problem)
    multilayer = Multilayer(
        k=side_by_side(*(wavenumbers(medium, problem.k0) for medium, _ in slabs)),
        impedance=side_by_side(*(impedance(medium) for medium, _ in slabs)),
        thickness=side_by_side(*(thickness for _, thickness in slabs)),
        layers=layers,
        lattice=np.broadcast_to(np.eye(2), (problem.size, 2, 2)) if problem.lattice is None else problem.lattice,
        tangential=np.abs(tangential),
        azimuth=np.where(tangential < 0, problem.phi + np.pi, problem.phi),
        from_below=problem.from_below,
        incoherent=tuple(item for item in thick if isinstance(item, int)),
    )
    if not multilayer.extrusions:
        return multilayer
    rows = np.zeros((problem.size, 2), np.int64) if sheets else grating_rows(multilayer.lattice, multilayer.extrusions)
    return dataclasses.replace(multilayer, rows=rows)


def layouts(problem: Problem, g_max: np.ndarray) -> list[np.ndarray]:
    """Arrays (P, ...) in which points agree if their patterned layers are cut into the same items."""
    if problem.lattice is None:
        return []
    patterned = filter(is_patterned, layers_of(problem.inner))
    return [array for layer in patterned for array in walls_of(layer, problem.lattice, g_max).layout]
