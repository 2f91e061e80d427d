"""A stack of one point written out around the places of interest, with the waves at the faces of each piece."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasweep_solver._multilayer import Block, Item
from metasweep_solver.layers._films import film_matrices
from metasweep_solver.layers._illumination import illuminate
from metasweep_solver.layers._q_matrices import QMatrices
from metasweep_solver.layers._stack import Stack
from metasweep_solver.layers.repeats._doubling import repeated
from metasweep_solver.observables.fields._slabs import Plane

_NOWHERE = Plane(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Piece:
    """An `item`, with its top at `depth` below the stack's and moved by `offset` (2,). None stands for copies of a
    block that are not written out.

    `parts` are its Q-matrices. The amplitudes at its `top` and `bottom` are those of a sector, and count from the
    piece's own origin: a shifted copy has its own for the phases of g, though not for that of k∥.
    """

    item: Item | None
    depth: float
    thickness: float
    offset: np.ndarray
    parts: list[QMatrices]
    top: Plane = _NOWHERE
    bottom: Plane = _NOWHERE


def pieces_around(stack: Stack, depths: np.ndarray, reach: float) -> list[Piece]:
    """From the top, with all copies of blocks that come within `reach` of any of `depths`."""
    multilayer, parts, spans = stack.batch.multilayer, list[QMatrices](), []
    pieces = list(_written_out(stack, multilayer.items, 0.0, np.zeros(2), np.unique(depths), reach, {}))
    for above, piece in zip((None, *pieces), pieces, strict=False):
        if above:
            parts += stack.moved((piece.offset - above.offset)[None]) + interface(stack, above, piece)
        spans.append((len(parts), len(parts := parts + piece.parts)))
    up, down = illuminate(parts, stack.incident(), multilayer.from_below)
    shape = (-1, 2, stack.sector.incident.shape[1])
    # Within the copies that are not written out, there may be fewer waves than orders.
    planes = {i: Plane(up[i].reshape(shape), down[i].reshape(shape)) for span in spans for i in span}
    return [
        dataclasses.replace(piece, top=planes[first], bottom=planes[last])
        for piece, (first, last) in zip(pieces, spans, strict=True)
    ]


def interface(stack: Stack, above: Piece, below: Piece) -> list[QMatrices]:
    """What lies between two pieces. Only slabs meet at an interface: all else is given in the slabs beside it."""
    if not (isinstance(above.item, int) and isinstance(below.item, int)):
        return []
    return [film_matrices(stack.batch.multilayer, stack.batch.orders, [above.item, below.item], np.zeros((1, 2)))]


def owners(pieces: list[Piece], depths: np.ndarray) -> np.ndarray:
    """The piece that holds each depth. The first takes all that lies above it, and the last all that lies below."""
    return np.searchsorted(np.maximum.accumulate([piece.depth for piece in pieces[1:]]), depths, side="left")


def _written_out(
    stack: Stack,
    items: tuple[Item, ...],
    depth: float,
    offset: np.ndarray,
    depths: np.ndarray,
    reach: float,
    known: dict[Item, list[QMatrices]],
) -> Iterator[Piece]:
    multilayer = stack.batch.multilayer
    for item in items:
        thickness = float(multilayer.depth((item,))[0])
        if item not in known:
            known[item] = [stack.period(item)] if isinstance(item, Block) else stack.parts((item,))
        if isinstance(item, Block):
            period, count, done = float(multilayer.depth(item.items)[0]), int(item.count[0]), 0
            for copy in (*_copies(depths - depth, period, count, reach), count):
                if skipped := copy - done:
                    parts = repeated(known[item][0], skipped) + stack.moved(-skipped * item.shift)
                    yield Piece(None, depth + done * period, skipped * period, offset + done * item.shift[0], parts)
                if copy < count:
                    place = depth + copy * period, offset + copy * item.shift[0]
                    yield from _written_out(stack, item.items, *place, depths, reach, known)
                done = copy + 1
        else:
            yield Piece(item, depth, thickness, offset, known[item])
        depth += thickness


def _copies(depths: np.ndarray, period: float, count: int, reach: float) -> list[int]:
    if not period:
        return []
    around = int(min(np.ceil(reach / period), 8))
    copies = np.unique(np.clip(depths // period, -around - 1, count + around)).astype(np.int64)
    copies = np.unique(copies[:, None] + np.arange(-around, around + 1))
    return copies[(copies >= 0) & (copies < count)].tolist()
