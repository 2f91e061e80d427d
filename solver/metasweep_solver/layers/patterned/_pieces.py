"""The pieces from which an extrusion's Q-matrices are made, each computed once for the points that share it.

| Piece | Depends on |
| --- | --- |
| Geometry | The lattice, g_max and the cross section |
| Material matrices | Those, and the media |
| Modes | Those, k0 and k∥ |
| Q-matrices | Those, and the thickness |
"""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from metasweep_solver._batches import distinct, groups
from metasweep_solver._multilayer import Multilayer
from metasweep_solver.layers._plane_waves import Orders
from metasweep_solver.layers._q_matrices import QMatrices
from metasweep_solver.layers.patterned._factorization import Geometry, contrasts, geometry
from metasweep_solver.layers.patterned._modes import (
    Derivatives,
    Modes,
    achiral_modes,
    at_cut_off,
    chiral_modes,
    scattering,
)
from metasweep_solver.structure._extrusions import Extrusion
from metasweep_solver.structure._probes import mismatch, outlines
from metasweep_solver.structure._problem import arrays_of, take
from metasweep_solver.symmetry._harmonics import Harmonics, harmonics
from metasweep_solver.symmetry._sectors import Sector, Splitting

Piece = TypeVar("Piece")

# The bytes of pieces to keep, and how many to keep whatever their size: those of one extrusion.
_KEPT_BYTES = 2**28
_KEPT_PIECES = 5

_ROUNDING = 2e-14

# Up to this many orders in a sector, a point's algebra is quicker than its calls, so points are solved together.
_FEW_ORDERS = 30


class Shelf:
    """The pieces that were last used, up to a limit on their memory."""

    def __init__(self) -> None:
        self._pieces: dict[Hashable, tuple[Any, int]] = {}
        self._bytes = 0

    def get(self, key: Hashable, compute: Callable[[], Piece]) -> Piece:
        if (entry := self._pieces.pop(key, None)) is None:
            entry = (piece := compute()), _bytes_of(piece)
            self._bytes += entry[1]
        self._pieces[key] = entry
        while self._bytes > _KEPT_BYTES and len(self._pieces) > _KEPT_PIECES:
            self._bytes -= self._pieces.pop(next(iter(self._pieces)))[1]
        return entry[0]


def _bytes_of(piece: Any) -> int:
    """Those of its arrays, and a little for each object."""
    match piece:
        case np.ndarray():
            return piece.nbytes + 256
        case tuple() | list():
            return sum(map(_bytes_of, piece))
        case Geometry():
            return _bytes_of([piece.projector, *piece.fillings.values()])
        case Light():
            return _bytes_of(piece.derivatives) + 64 * piece.to_helicities.nnz
    return _bytes_of(list(vars(piece).values()))


@dataclass(frozen=True, eq=False)
class Light:
    """The `derivatives` in a basis, the sparse map (2G, n) from a tangential E `to_helicities` of a wave that goes
    up in a port, and its `conjugate`."""

    derivatives: Derivatives
    to_helicities: Any
    conjugate: Any


class Pieces:
    """An extrusion in one sector. Each method takes the number of a point."""

    def __init__(
        self,
        multilayer: Multilayer,
        extrusion: Extrusion,
        orders: Orders,
        centre: np.ndarray,
        splitting: Splitting,
        sector: Sector,
        shelf: Shelf,
    ) -> None:
        assert multilayer.rows is not None
        self._extrusion, self._orders, self._shelf = extrusion, orders, shelf
        self._splitting, self._sector = splitting, sector
        self._cell = multilayer.lattice, multilayer.rows, centre
        self._normal, self.impedance = multilayer.tangential == 0, multilayer.impedance[:, extrusion.host]
        self._media = np.array([[medium.epsilon, medium.mu, medium.kappa] for medium in extrusion.media], complex).T
        self._structure = tuple(tuple(type(each) for each in region) for region in extrusion.footprints)
        self._shapes = _rows(*self._cell, extrusion.g_max, contrasts(extrusion), *outlines([extrusion]))
        self._directions = _rows(multilayer.lattice, multilayer.tangential, multilayer.azimuth)
        self._waves = _rows(self._media, extrusion.k0, self._directions)

    def _get(self, kind: str, p: int, compute: Callable[[], Piece], *rows: np.ndarray) -> Piece:
        shape = self._structure, self._shapes[p].tobytes(), bool(self._normal[p])
        key = kind, self._sector, shape, *(row[p].tobytes() for row in rows)
        return self._shelf.get(key, compute)

    def geometry(self, p: int) -> Geometry:
        def compute() -> Geometry:
            extrusion, (lattice, row, centre) = take((self._extrusion, self._cell), slice(p, p + 1))
            group, reversal = self._splitting.group, None
            if group.operations and group.operations[0].times > 2:
                reversal = "mirror" if group.reflection else None
            elif self._normal[p]:
                reversal = "identity"
            elif mismatch(extrusion.regions, lattice, centre, -np.eye(2)[None])[0] < _ROUNDING:
                reversal = "half turn"
            return geometry(extrusion, lattice, row, centre, harmonics(self._splitting, self._sector, reversal))

        return self._get("geometry", p, compute)

    def light(self, p: int, basis: Harmonics) -> Light:
        key = "light", basis, self._directions[p].tobytes()
        return self._shelf.get(key, lambda: _light(basis, take(self._orders, slice(p, p + 1))))

    def materials(self, p: int) -> tuple[np.ndarray, ...]:
        """ε_t, μ_t and the inverses of [ε] and [μ]; or if a medium is chiral, C_t and the inverse of [C]."""

        def compute() -> tuple[np.ndarray, ...]:
            shape, media = self.geometry(p), self._media[p]
            basis, (epsilon, mu, kappa) = shape.basis, media if media.imag.any() else media.real
            if kappa.any():
                both = np.array([[epsilon, kappa], [kappa, mu]]).T
                return shape.tangential(both), np.linalg.inv(shape.laurent(basis.polar, both))
            return shape.achiral(epsilon, mu)

        return self._get("materials", p, compute, self._media)

    def derivatives(self, p: int) -> Derivatives:
        """In units of k0."""
        plain, k0 = self.light(p, self.geometry(p).basis).derivatives, self._extrusion.k0[p]
        return Derivatives(plain.gradient / k0, plain.rotation / k0)

    def turn(self, p: int) -> np.ndarray:
        """ẑ ×, which multiplies the helicity s by -i s, in a basis that no mirror splits; (n, n)."""
        basis = self.geometry(p).basis
        light = self.light(p, basis)
        turn = light.conjugate.T @ (np.tile([-1j, 1j], len(basis.leaders))[:, None] * light.to_helicities.toarray())
        return turn.real if basis.real else turn

    def modes(self, p: int) -> Modes:
        def compute() -> Modes:
            if self._media[p, 2].any():
                return chiral_modes(self.derivatives(p), self.turn(p), *self.materials(p))
            return achiral_modes(self.derivatives(p), *self.materials(p))

        return self._get("modes", p, compute, self._waves)

    def _in_helicities(self, p: int) -> list[np.ndarray]:
        """The four Q-matrices, but with the basis of waves that go up for both directions; each (G, 2, G, 2)."""
        thickness, light = self._extrusion.k0[p] * self._extrusion.thickness[p], self.light(p, self.geometry(p).basis)
        blocks = vars(scattering(self.modes(p), thickness, self.impedance[p])).values()
        shape, different = (len(self._splitting.labels), 2) * 2, {id(block): block for block in blocks}
        found = {name: light.to_helicities @ (light.conjugate @ block.T).T for name, block in different.items()}
        return [found[id(block)].reshape(shape) for block in blocks]

    def _together(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of achiral points with one geometry and direction, those that have no mode at its cut-off, and their
        `_in_helicities` (4, P, G, 2, G, 2)."""
        shape, (first, member) = self.geometry(points[0]), distinct([self._waves[points]])
        light, k0 = self.light(points[0], shape.basis), self._extrusion.k0[points]
        kinds, kind = distinct([media := self._media[points[first]]])
        epsilon, mu, _ = (media if media.imag.any() else media.real)[kinds].swapaxes(0, 1)
        derivatives = Derivatives(*(each / k0[first, None, None] for each in vars(light.derivatives).values()))
        modes = take(achiral_modes(derivatives, *take(shape.achiral(epsilon, mu), kind)), member)
        modes, points, k0 = take((modes, points, k0), np.flatnonzero(~at_cut_off(modes)))
        found = np.array(modes.scattering(k0 * self._extrusion.thickness[points], self.impedance[points]))
        found = light.to_helicities.toarray() @ found @ light.conjugate.toarray().T
        return points, found.reshape(2, len(points), *(len(self._splitting.labels), 2) * 2)[[1, 0, 0, 1]]

    def q_matrices(self) -> QMatrices:
        """Those of all points between two ports. What the sector forbids is absorbed."""
        size, count, media = len(self._shapes), len(self._splitting.labels), self._media
        blocks, alone = np.empty((4, size, count, 2, count, 2), complex), np.ones(size, bool)
        kinds: list[Any] = [
            media[:, 2].any(axis=1),
            media.imag.any(axis=(1, 2)),
            (media == media[:, :, :1]).all(axis=2),
        ]
        for points in groups([self._shapes, self._directions, *kinds]) if count <= _FEW_ORDERS else ():
            if not media[points[0], 2].any():
                done, values = self._together(points)
                blocks[:, done], alone[done] = values, False
        for p in np.flatnonzero(alone).tolist():
            compute = functools.partial(self._in_helicities, p)
            blocks[:, p] = self._get("q", p, compute, self._waves, self._extrusion.thickness)
        # Going down, the helicity s has the tangential E of minus the helicity -s going up.
        turned = blocks[0], -blocks[1][..., ::-1], -blocks[2][:, :, ::-1], blocks[3][:, :, ::-1, :, ::-1]
        return QMatrices(*(each.reshape(size, 2 * count, 2 * count) for each in turned))


def port(cos: np.ndarray) -> QMatrices:
    """From a slab whose waves have `cos` (P, G, 2) down into a port of its impedance. σ and δ are continuous."""
    up_up, up_down = (2 / (1 + cos))[..., None] * np.eye(2), ((cos - 1) / (1 + cos))[..., None] * np.eye(2)
    return QMatrices(up_up, up_down, -up_down, cos[..., None] * up_up)


def sharing_order(multilayer: Multilayer) -> np.ndarray:
    """The points in an order in which those that share pieces follow each other; (P,)."""
    extrusions = multilayer.extrusions
    shapes = [multilayer.lattice, extrusions[0].g_max, *outlines(extrusions)]
    media = arrays_of(tuple(extrusion.media for extrusion in extrusions))
    light, thickness = (
        [extrusions[0].k0, multilayer.tangential, multilayer.azimuth],
        [each.thickness for each in extrusions],
    )
    return np.lexsort([distinct(arrays)[1] for arrays in (thickness, light, media, shapes)])


def _rows(*arrays: np.ndarray) -> np.ndarray:
    return np.hstack([array.reshape(len(array), -1) for array in arrays])


def _light(basis: Harmonics, orders: Orders) -> Light:
    from scipy import sparse  # Slow to import, and most studies have no patterned layer.

    x, y = orders.q[0].T
    matrices = []
    for series, vectors in ((basis.polar, np.stack([x, y])), (basis.axial, np.stack([-y, x]))):
        factors, dense = 1j * basis.directions.conj() @ vectors, series.on_leaders.toarray()
        matrix = np.vstack(
            [
                (each.on_leaders.T @ (factors[c, :, None] * dense).conj()).conj()
                for c, each in enumerate(basis.components)
            ]
        )
        matrices.append(np.ascontiguousarray(matrix.real) if basis.real else matrix)
    # The wave of helicity s has the tangential E = (ρ̂ + i s φ̂) / √2 = exp(-i s φ) (x̂ + i s ŷ) / √2.
    turns, circular = orders.directions()[0], np.array([[1, -1j], [1, 1j]]) @ basis.directions.T / np.sqrt(2)
    entries, rows, columns = [], [], []
    for c, (series, part) in enumerate(zip(basis.components, basis.parts, strict=True)):
        own = series.on_leaders
        orbit = np.repeat(np.arange(len(turns)), np.diff(own.indptr))
        for s, phases in enumerate((turns, turns.conj())):
            entries.append(own.data * phases[orbit] * circular[s, c])
            rows.append(2 * orbit + s)
            columns.append(own.indices + (part.start or 0))
    places = np.concatenate(rows), np.concatenate(columns)
    to_helicities = sparse.csr_array((np.concatenate(entries), places), (2 * len(turns), basis.size))
    return Light(Derivatives(*matrices), to_helicities, to_helicities.conj())
