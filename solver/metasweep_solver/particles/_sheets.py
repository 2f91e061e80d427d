"""The particles of one layer, with their T-matrices."""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._memo import Memo
from metasweep_solver.particles._embedded import EmbeddedLayer, NearLoss, embedded_tmatrices
from metasweep_solver.particles._tmatrices import TMatrices, tmatrices
from metasweep_solver.particles._window import Window
from metasweep_solver.structure._problem import Layer, Problem, arrays_of


@dataclass(frozen=True, eq=False)
class Sheet:
    """The particles of one layer, which act as a plane of no thickness between two slabs of their host.

    `positions` (P, J, 3) count z from that plane. `host` is the slab above it. With a `window`, the T-matrices hold
    the particles' own images. `near_losses` say where their near fields beyond the window are absorbed.
    """

    number: int
    host: int
    positions: np.ndarray
    tmatrices: tuple[TMatrices, ...]
    window: Window | None = None
    near_losses: tuple[NearLoss, ...] = ()

    @property
    def lmaxes(self) -> tuple[int, ...]:
        return tuple(matrices.pattern.lmax for matrices in self.tmatrices)

    def surroundings(self) -> list[np.ndarray]:
        """All that sets a point's sheet apart, but for its T-matrices."""
        return [self.positions, *arrays_of(self.window)]


def plane_of(layer: Layer) -> np.ndarray:
    """The height of the sheet above its layer's mid-plane; (P,)."""
    heights = np.stack([particle.position[:, 2] for particle in layer.particles])
    return (heights.min(axis=0) + heights.max(axis=0)) / 2


def sheet_of(problem: Problem, layer: Layer, number: int, host: int, lmax: int, memo: Memo, runner_up: bool) -> Sheet:
    """Compute the T-matrices of one of the problem's layers, or their second-best values."""
    positions = np.stack([particle.position for particle in layer.particles], axis=1)
    positions[:, :, 2] -= plane_of(layer)[:, None]
    if isinstance(layer, EmbeddedLayer):
        window, (matrices, losses) = layer.window, embedded_tmatrices(layer, problem.k0, lmax, memo)
    else:
        window, losses = None, ()
        matrices = [tmatrices(particle, layer.medium, problem.k0, lmax, memo) for particle in layer.particles]
    chosen = tuple(each.runner_up() if runner_up else each for each in matrices)
    return Sheet(number, host, positions, chosen, window, losses)
