"""The complex band structure of a repeated block."""

import numpy as np
from scipy.linalg import eigvals

from metasweep_solver.layers._q_matrices import QMatrices, dense

# A mode that changes by more than exp(25) over a period is lost in round-off.
_LARGEST_DECAY = 25

# Two modes are opposite if their phases over a period cancel to this.
_OPPOSITE = 1e-4


def bloch_wavenumbers(period: QMatrices, thickness: np.ndarray, count: int) -> np.ndarray:
    """The `count` least damped k_z, of both directions, with Re k_z in (-π/d, π/d]; (P, count), padded with NaN.

    A Bloch mode's amplitudes above a period are λ = exp(i k_z d) times those below it. As a generalised eigenvalue
    problem this needs no inverse of a Q-matrix, whose evanescent entries are vanishingly small:

        [[Q↑↑, 0], [-Q↓↑, 1]] x = λ [[1, -Q↑↓], [0, Q↓↓]] x
    """
    up_up, down_down = dense(period.up_up), dense(period.down_down)
    zero, one = np.zeros_like(up_up), np.broadcast_to(np.eye(up_up.shape[-1]), up_up.shape)
    up_down, down_up = (zero if matrix is None else dense(matrix) for matrix in (period.up_down, period.down_up))
    left, right = np.block([[up_up, zero], [-down_up, one]]), np.block([[one, -up_down], [zero, down_down]])
    bands = np.full((len(left), count), complex(np.nan, np.nan))
    for p, row in enumerate(bands):
        above, below = eigvals(left[p], right[p], homogeneous_eigvals=True)
        phases = -1j * np.log(above / below)
        phases = phases[np.abs(phases.imag) < _LARGEST_DECAY]
        phases = np.where(phases.real < 1e-9 - np.pi, phases + 2 * np.pi, phases)
        # Rounding keeps round-off from shuffling modes that are equally damped.
        damping, real = np.round(phases.imag, 7), np.round(phases.real, 7)
        phases = phases[np.lexsort((-damping, -real, np.abs(real), np.abs(damping)))]
        phases = phases[_with_opposites(phases, count)]
        row[: len(phases)] = phases / thickness[p]
    return bands


def _with_opposites(phases: np.ndarray, count: int) -> list[int]:
    """The first `count` modes, where each counts as next to its opposite, so that no cut falls between the two."""
    left, kept = list(range(len(phases))), list[int]()
    while left and len(kept) < count:
        kept.append(left.pop(0))
        mismatch = np.abs(np.exp(1j * (phases[left] + phases[kept[-1]])) - 1)
        if left and mismatch.min() < _OPPOSITE:
            kept.append(left.pop(int(mismatch.argmin())))
    return sorted(kept[:count])
