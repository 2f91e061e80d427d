"""The waves in every plane of a lit stack."""

import functools

import numpy as np

from metasweep_solver.layers._q_matrices import Factored, QMatrices, amplitudes_between, bounced, coupled, product

Planes = tuple[list[np.ndarray], list[np.ndarray]]

_TRAPPED = 1e-4


class SheetMatrices(Factored):
    """Q = 1 + U M of the sheet with a `number`."""

    def __init__(self, number: int, emitted: np.ndarray, multipoles: np.ndarray) -> None:
        super().__init__(emitted, multipoles, np.broadcast_to(1 + 0j, emitted.shape[:2]))
        self.number = number


def illuminate(parts: list[QMatrices], incident: np.ndarray, from_below: bool) -> Planes:
    """The waves (P, 2G, r) that go up and down above each part and below the last."""
    mixing = [i for i, part in enumerate(parts) if not part.keeps_orders_apart]
    i = mixing[0] if len(mixing) == 1 else 0
    sheet = parts[i]
    if 0 < i < len(parts) - 1 and isinstance(sheet, SheetMatrices) and sheet.emitted.shape[1] > sheet.emitted.shape[2]:
        above, below = functools.reduce(coupled, parts[:i]), functools.reduce(coupled, parts[i + 1 :])
        if not _traps_a_wave(above, below):
            return _around(parts[:i], above, sheet, below, parts[i + 1 :], incident, from_below)
    if not from_below:
        return amplitudes_between(parts, incident)
    down, up = amplitudes_between([part.flipped() for part in reversed(parts)], incident)
    return up[::-1], down[::-1]


def _traps_a_wave(above: QMatrices, below: QMatrices) -> bool:
    """Whether the sum of bounces between two sets of films has a pole, which the result with the sheet has not."""
    if above.down_up is None or below.up_down is None:
        return False
    return bool((np.abs(np.linalg.det(np.eye(2) - product(above.down_up, below.up_down))) < _TRAPPED).any())


def _around(
    upper: list[QMatrices],
    above: QMatrices,
    sheet: SheetMatrices,
    below: QMatrices,
    lower: list[QMatrices],
    incident: np.ndarray,
    from_below: bool,
) -> Planes:
    """For one sheet between the films `upper` and `lower`, which couple to `above` and `below`, by a system for its
    multipoles. The cost goes with the orders, not with their cube."""
    entering = product(below.up_up if from_below else above.down_down, incident)
    entering = np.concatenate([entering, 0 * entering][:: 1 if from_below else -1], axis=1)
    bare = entering + bounced(above.down_up, below.up_down, entering)
    returned = bounced(above.down_up, below.up_down, sheet.emitted)
    # The degrees differ in size by many orders of magnitude, which would mislead the pivoting.
    weak, strong = np.abs(sheet.multipoles).max(axis=2), np.abs(sheet.emitted).max(axis=1)
    scales = np.sqrt(np.where(weak * strong > 0, weak / strong, 1))
    scaled = sheet.multipoles / scales[:, :, None]
    system = np.eye(scales.shape[1]) - scaled @ returned * scales[:, None]
    multipoles = np.linalg.solve(system, scaled @ bare) * scales[:, :, None]
    rising, sinking = np.split(bare + (returned + sheet.emitted) @ multipoles, 2, axis=1)
    sides = [illuminate(upper, rising, True), illuminate(lower, sinking, False)]
    lit = zip(sides[from_below], illuminate(lower if from_below else upper, incident, from_below), strict=True)
    up, down = ([first + second for first, second in zip(*ways, strict=True)] for ways in lit)
    sides[from_below] = up, down
    return sides[0][0] + sides[1][0], sides[0][1] + sides[1][1]
