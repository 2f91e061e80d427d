"""What the films return to a sheet of all that it emits: the part V F U of W.

F sums all bounces, order by order. Plane waves are ordered as in `PlaneWaves.fill`. With w = 2 `ways`, waves of both
directions are sent and return. With 1, only those sent down return, and go up. With 0, nothing returns.
"""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, add_product, filled, load, store
from metasweep_solver.linalg._products import add_dots, add_rows, clear


@dataclass(frozen=True, eq=False)
class Reflections:
    """`received` V and `emitted` U are (E, n, 4G) and `bounces` F is (E, 2w, 2w, G), where n and G are padded.

    `spans` (n / 4, 2) are those of either direction's half of V and U, and `coupling_spans` those of C.
    """

    received: np.ndarray
    emitted: np.ndarray
    bounces: np.ndarray
    spans: np.ndarray
    coupling_spans: np.ndarray

    def added_to(self, returns: np.ndarray, points: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A copy of `returns` (E, n, ≥ n) at the given points, with V F U added to its leading columns."""
        emitted, waves, total = (
            self.emitted[points],
            self.bounces.shape[1] * self.bounces.shape[3],
            returns[points].copy(),
        )
        returned = np.empty((*emitted.shape[:2], waves), complex)
        _returned(self.bounces[points], emitted, returned)
        total[:, :, : emitted.shape[1]] += self.received[points, :, :waves] @ returned.mT
        return total


@inner
def bounce(bounces: np.ndarray, e: int, sent: np.ndarray, source: int, back: np.ndarray, target: int) -> None:
    """F of surroundings e, from the 4G waves at the offset `source` in `sent` to the 2wG at `target` in `back`."""
    kinds, orders = bounces.shape[2:]
    source += (4 - kinds) * orders
    for i in range(kinds):
        for g in range(0, orders, WIDTH):
            total, row = filled(0.0), (e * kinds + i) * kinds * orders + g
            for j in range(0, kinds * orders, orders):
                total = add_product(total, load(bounces, row + j), load(sent, source + j + g))
            store(back, target + i * orders + g, total)


@compiled("c16[:, :, :, ::1], c16[:, :, ::1]", fills="c16[:, :, ::1]")
def _returned(bounces: np.ndarray, emitted: np.ndarray, result: np.ndarray) -> None:
    points, size, waves = emitted.shape
    for e in range(points):
        for row in range(e * size, (e + 1) * size):
            bounce(bounces, e, emitted, row * waves, result, row * result.shape[2])


@inner
def send(
    emitted: np.ndarray,
    bounces: np.ndarray,
    spans: np.ndarray,
    e: int,
    ways: int,
    multipoles: np.ndarray,
    sent: np.ndarray,
    back: np.ndarray,
) -> None:
    """U p in the last `ways` directions, and F U p, each (r, 4G), for the `multipoles` p (r, n)."""
    size, waves = emitted.shape[1:]
    clear(sent)
    for start in range((2 - ways) * waves // 2, waves, waves // 2):
        add_rows(emitted, e * size * waves + start, spans, multipoles, sent, start)
    for r in range(len(multipoles)):
        bounce(bounces, e, sent, r * waves, back, r * waves)


@inner
def receive(received: np.ndarray, spans: np.ndarray, e: int, ways: int, back: np.ndarray, fields: np.ndarray) -> None:
    """Add to `fields` (r, n) the multipoles of the waves that come `back` (r, 4G) in the first `ways` directions."""
    size, waves = received.shape[1:]
    for start in range(0, ways * waves // 2, waves // 2):
        add_dots(received, e * size * waves + start, spans, back, start, fields)
