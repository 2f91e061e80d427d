"""The pieces from which an extrusion's Q-matrices are made, each computed once for the points that share it.

| Piece | Depends on |
| --- | --- |
| Geometry | The lattice, g_max and the cross section |
| Material matrices | Those, and the media |
| Modes | Those, k0 and k∥ |
| Q-matrices | Those, and the thickness |

An achiral extrusion with few orders needs no modes; see `_series.py`.
"""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from metasweep_solver._batches import distinct, groups, slices
from metasweep_solver._multilayer import Multilayer
from metasweep_solver.layers._plane_waves import Orders
from metasweep_solver.layers._q_matrices import QMatrices
from metasweep_solver.layers.patterned._factorization import Geometry, contrasts, geometry
from metasweep_solver.layers.patterned._modes import (
    AchiralModes,
    Derivatives,
    Modes,
    achiral_system,
    chiral_modes,
    scattering,
)
from metasweep_solver.layers.patterned._series import scattering_by_series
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

# Up to this many orders in a sector, series are quicker than modes, even where several heights would share those.
# Points are then solved together, with so few entries at a time that they stay in the processor's cache.
_FEW_ORDERS = 30
_ENTRIES_AT_A_TIME = 2**15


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
            return AchiralModes.of(*achiral_system(self.derivatives(p), *self.materials(p)))

        return self._get("modes", p, compute, self._waves)

    def _by_modes(self, p: int) -> list[np.ndarray]:
        """The four Q-matrices (2G, 2G)."""
        thickness, light = self._extrusion.k0[p] * self._extrusion.thickness[p], self.light(p, self.geometry(p).basis)
        blocks = scattering(self.modes(p), thickness, self.impedance[p]).blocks
        different = {id(block): block for block in blocks if block is not None}
        found = {name: light.to_helicities @ (light.conjugate @ block.T).T for name, block in different.items()}
        return [found[id(block)] for block in blocks]

    def _by_series(self, points: np.ndarray, blocks: np.ndarray) -> None:
        """Fill in the `blocks` (4, P, 2G, 2G) of achiral points that have one geometry and direction."""
        first, member = distinct([self._waves[points], self._extrusion.thickness[points]])
        shape, solved = self.geometry(points[0]), points[first]
        light, (kinds, kind) = self.light(points[0], shape.basis), distinct([media := self._media[solved]])
        epsilon, mu, _ = (media if media.imag.any() else media.real)[kinds].swapaxes(0, 1)
        materials, to_helicities = shape.achiral(epsilon, mu), light.to_helicities.toarray()
        for part in slices(len(solved), _ENTRIES_AT_A_TIME // shape.basis.size**2):
            some, k0 = solved[part], self._extrusion.k0[solved[part]]
            derivatives = Derivatives(*(each / k0[:, None, None] for each in vars(light.derivatives).values()))
            a, b = achiral_system(derivatives, *take(materials, kind[part]))
            found = scattering_by_series(a, b, k0 * self._extrusion.thickness[some], self.impedance[some])
            blocks[1:3, some], blocks[::3, some] = to_helicities @ found @ to_helicities.conj().T
        if len(solved) < len(points):
            blocks[:, points] = blocks[:, solved[member]]

    def q_matrices(self) -> QMatrices:
        """Those of all points between two `ports`. What the sector forbids is absorbed."""
        count, media = len(self._splitting.labels), self._media
        blocks = np.empty((4, len(media), 2 * count, 2 * count), complex)
        needs_modes = np.asarray(media[:, 2].any(axis=1) | (count > _FEW_ORDERS))
        for p in np.flatnonzero(needs_modes).tolist():
            compute = functools.partial(self._by_modes, p)
            blocks[:, p] = self._get("q", p, compute, self._waves, self._extrusion.thickness)
        # Real and uniform media take shortcuts, whose round-off should not depend on the other points.
        kinds: list[Any] = [needs_modes, media.imag.any(axis=(1, 2)), (media == media[:, :, :1]).all(axis=2)]
        for points in groups([self._shapes, self._directions, *kinds]):
            if not needs_modes[points[0]]:
                self._by_series(points, blocks)
        return QMatrices(*blocks)


def ports(cos: np.ndarray) -> tuple[QMatrices, QMatrices]:
    """From a slab whose waves have `cos` (P, G, 2) down into a port of its impedance, and from one down into the slab.

    σ and δ are continuous. In a port, waves that go down are given as those that go up with the same tangential E,
    which have the other helicity and sign.
    """
    leaving, reflected = (2 / (1 + cos))[..., None] * np.eye(2), ((cos - 1) / (1 + cos))[..., None] * np.eye(2)
    entering = cos[..., None] * leaving
    return (
        QMatrices(leaving, reflected, reflected[:, :, ::-1], -entering[:, :, ::-1]),
        QMatrices(entering, reflected[..., ::-1], reflected, -leaving[..., ::-1]),
    )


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
