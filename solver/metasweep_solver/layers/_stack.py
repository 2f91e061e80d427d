"""Any stack, by Q-matrices: dense ones for sheets of particles and extrusions, and 2 × 2 blocks for films."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._multilayer import Block, Item, Multilayer, Sheet
from metasweep_solver.lattice_sums._sums import LatticeSums
from metasweep_solver.lattice_sums._translation import add_coupling
from metasweep_solver.layers._films import film_matrices
from metasweep_solver.layers._illumination import SheetMatrices, illuminate
from metasweep_solver.layers._multiple_scattering import Scatterers
from metasweep_solver.layers._plane_waves import Orders, PlaneWaves
from metasweep_solver.layers._q_matrices import QMatrices, coupled, transparent
from metasweep_solver.layers.patterned._pieces import Pieces, Shelf, ports
from metasweep_solver.layers.repeats._doubling import repeated
from metasweep_solver.structure._extrusions import Extrusion
from metasweep_solver.symmetry._sectors import Sector, Splitting
from metasweep_solver.waves._grazing import grazes


@dataclass(frozen=True, eq=False)
class Batch:
    """Points with the same orders `labels`, symmetry and numbers of copies. `centre` (P, 2) is that of the symmetry."""

    multilayer: Multilayer
    sums: tuple[LatticeSums, ...]
    centre: np.ndarray
    labels: np.ndarray = dataclasses.field(metadata={"shared": True})
    shelf: Shelf = dataclasses.field(default_factory=Shelf, metadata={"shared": True})

    @functools.cached_property
    def orders(self) -> Orders:
        return Orders.of(self.multilayer, self.labels)


@dataclass(frozen=True)
class Waves:
    """The amplitudes (P, G, 2, r) that go `up` and `down` in a plane of a `slab`."""

    slab: int
    up: np.ndarray
    down: np.ndarray


@dataclass(frozen=True)
class Cut:
    """A stack as `parts`, and the `planes` of interest: the number of parts above each, and its slab."""

    parts: list[QMatrices]
    planes: list[tuple[int, int]]

    def lit(self, incident: np.ndarray, from_below: bool) -> list[Waves]:
        """The waves in each plane, for the `incident` ones (P, 2G, r)."""
        return self.lit_fully(incident, from_below)[0]

    def lit_fully(self, incident: np.ndarray, from_below: bool) -> tuple[list[Waves], dict[int, np.ndarray]]:
        """The waves, and by their numbers the multipoles (P, n, r) of the sheets that are not repeated."""
        up, down = illuminate(self.parts, incident, from_below)
        shape = (len(incident), -1, 2, incident.shape[2])
        multipoles = {
            part.number: part.multipoles @ np.concatenate([up[i + 1], down[i]], axis=1)
            for i, part in enumerate(self.parts)
            if isinstance(part, SheetMatrices)
        }
        return [Waves(slab, up[i].reshape(shape), down[i].reshape(shape)) for i, slab in self.planes], multipoles


@dataclass(frozen=True)
class Stack:
    """A batch in one sector of its splitting."""

    batch: Batch
    splitting: Splitting
    sector: Sector

    def parts(self, items: tuple[Item, ...]) -> list[QMatrices]:
        """Q-matrices that couple to those of `items`, with all neighbouring films already joined."""
        parts: list[QMatrices] = []
        slabs: list[int] = []
        for i, item in enumerate((*items, None)):
            if isinstance(item, int):
                slabs.append(item)
                continue
            if slabs:
                parts.append(film_matrices(self.batch.multilayer, self.batch.orders, slabs))
                slabs = []
            if isinstance(item, Sheet):
                parts.append(self.sheet(item))
            elif isinstance(item, Extrusion):
                # Extrusions that follow each other share a port.
                opens, closes = (not (0 <= j < len(items) and isinstance(items[j], Extrusion)) for j in (i - 1, i + 1))
                way_in, way_out = ports(self.batch.orders.basis(self.batch.multilayer, item.host))
                parts += [way_in] * opens + [self.pieces(item).q_matrices()] + [way_out] * closes
            elif isinstance(item, Block):
                count = int(item.count[0])
                parts += repeated(self.period(item), count, self._phases(item.shift), self._norms(item))
                parts += self.moved(-count * item.shift)
        return _joined(parts)

    def whole(self, items: tuple[Item, ...]) -> QMatrices:
        return functools.reduce(coupled, self.parts(items))

    def moved(self, shift: np.ndarray) -> list[QMatrices]:
        """The layer, if any, below which positions count from `shift` (P, 2)."""
        return [transparent(self._phases(shift))] if shift.any() else []

    def _phases(self, shift: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.einsum("pgx,px->pg", self.batch.orders.g, shift))

    def _norms(self, block: Block) -> np.ndarray:
        """cos θ of each wave, and its phase for an inversion through the centroid of a block's particles; (P, 2G)."""
        batch, seam = self.batch, block.items[0]
        assert isinstance(seam, int)
        sites = [item.positions[:, :, :2] for item in block.items if isinstance(item, Sheet)]
        centroid = np.concatenate(sites, axis=1).mean(axis=1) - batch.centre if sites else 0
        phases = self._phases(2 * centroid - block.shift)[:, :, None]
        return (batch.orders.basis(batch.multilayer, seam) * phases).reshape(len(phases), -1)

    def period(self, block: Block) -> QMatrices:
        """One copy of a block, ending in the frame of the next."""
        parts = _joined(self.parts(block.items) + self.moved(block.shift))
        if len(parts) == 3 and isinstance(parts[1], SheetMatrices):
            above, sheet, below = parts[0], parts[1], parts[2]
            if all(film.up_down is None and film.down_up is None for film in (above, below)):
                return sheet.between(above, below)
        return functools.reduce(coupled, parts)

    def pieces(self, extrusion: Extrusion) -> Pieces:
        batch = self.batch
        return Pieces(batch.multilayer, extrusion, batch.orders, batch.centre, self.splitting, self.sector, batch.shelf)

    def sheet_system(self, sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
        """[C, V] (P, n, n + 4G) and U (P, 4G, n): the coupling, and from plane waves to multipoles and back."""
        multilayer, orders, basis = self.batch.multilayer, self.batch.orders, self.sector.bases[sheet.number]
        plane_waves = PlaneWaves(multilayer, sheet, orders, self.splitting.sizes, self.batch.centre)
        received, emitted = plane_waves.maps(basis)
        size, waves = basis.size, received.shape[1]
        returns = np.zeros((multilayer.size, size, size + waves), complex)
        returns[:, :, size:] = received.mT
        grazing = np.tile(grazes(plane_waves.cos).reshape(multilayer.size, -1), 2)
        if grazing.any():
            # The lattice sums lack the mean of these orders' two waves. Here it returns, for the stand-in waves.
            returns[:, :, :size] = (received.mT * (grazing / 2)[:, None]) @ emitted
        sums = self.batch.sums[sheet.number]
        add_coupling(returns, sums.values, sums.index, basis)
        return returns, emitted

    def sheet(self, sheet: Sheet) -> SheetMatrices:
        """Q = 1 + U (1 - T C)⁻¹ T V."""
        returns, emitted = self.sheet_system(sheet)
        everywhere, waves, basis = np.arange(len(returns)), emitted.shape[1], self.sector.bases[sheet.number]
        multipoles = Scatterers(sheet, basis).scatter(returns, everywhere, everywhere, waves)[:, :, :waves]
        return SheetMatrices(sheet.number, emitted, multipoles)

    def cut(self, inside: bool) -> Cut:
        """With planes at the top face, with `inside` at the top and bottom of each layer, and at the bottom face."""
        multilayer = self.batch.multilayer
        parts, planes = ([], [(0, 0)]) if inside else (self.parts(multilayer.items), [(0, 0)])
        for layer in (*multilayer.layers, (multilayer.bottom,)) if inside else ():
            first, last = layer[0], layer[-1]
            assert isinstance(first, int)
            assert isinstance(last, int)
            parts.append(
                film_matrices(multilayer, self.batch.orders, [planes[-1][1], first], np.zeros((multilayer.size, 2)))
            )
            if first != multilayer.bottom:
                planes.append((len(parts), first))
                parts += self.parts(layer)
                planes.append((len(parts), last))
        planes.append((len(parts), multilayer.bottom))
        return Cut(parts, planes)

    def incident(self) -> np.ndarray:
        """(P, 2G, r)."""
        columns = self.sector.incident
        waves = np.zeros((self.batch.multilayer.size, 2 * len(self.splitting.labels), columns.shape[1]), complex)
        waves[:, :2] = columns
        return waves


def _joined(parts: list[QMatrices]) -> list[QMatrices]:
    """With all neighbouring films coupled."""
    joined = parts[:1]
    for part in parts[1:]:
        joined.append(
            coupled(joined.pop(), part) if joined[-1].keeps_orders_apart and part.keeps_orders_apart else part
        )
    return joined
