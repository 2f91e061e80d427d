"""One point of a workload as plain numbers: what passes from metasweep's environment to the peers'."""

from dataclasses import dataclass

import numpy as np

Medium = tuple[complex, complex, complex]  # ε, μ, κ


@dataclass(frozen=True)
class PeerPoint:
    """`copies` of one array in its host, on films, lit from the host above.

    `lattice` (2, 2) has a1 and a2 as rows. `orders` (G, 2) are the reciprocal vectors that are kept, the zeroth first;
    they are given because treams drops some on skewed lattices. `tmatrices` are in treams' order of modes, and
    `positions` (particles, 3) are from the mid-plane of the array's layer. Each copy is moved by `shift` (2,) against
    the one above. `films` are (medium, thickness) from top to bottom.
    """

    k0: float
    k_parallel: np.ndarray
    lattice: np.ndarray
    orders: np.ndarray
    host: Medium
    thickness: float
    tmatrices: list[np.ndarray]
    positions: np.ndarray
    copies: int
    shift: np.ndarray
    films: list[tuple[Medium, float]]
    substrate: Medium
