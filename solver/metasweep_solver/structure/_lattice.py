"""Two-dimensional Bravais lattices and their diffraction orders. A lattice is (P, 2, 2), with its vectors as rows."""

import numpy as np

from metasweep_solver._batches import distinct, slices
from metasweep_solver.structure._problem import pointwise
from metasweep_solver.structure._remembered import remembered

# A shell of orders that lies on g_max is kept whole, in spite of rounding.
ON_THE_CIRCLE = 1 + 1e-12


@pointwise
def cell_area(lattice: np.ndarray) -> np.ndarray:
    return np.abs(lattice[:, 0, 0] * lattice[:, 1, 1] - lattice[:, 0, 1] * lattice[:, 1, 0])


def dual(lattice: np.ndarray) -> np.ndarray:
    """The vectors b with a_i · b_j = δ_ij: the reciprocal lattice over 2π."""
    determinant = lattice[:, 0, 0] * lattice[:, 1, 1] - lattice[:, 0, 1] * lattice[:, 1, 0]
    return lattice[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinant[:, None, None]


def reciprocal_vectors(lattice: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """g = h b1 + k b2 for `labels` (G, 2); (P, G, 2)."""
    basis = 2 * np.pi * dual(lattice)
    return labels[:, :1] * basis[:, None, 0] + labels[:, 1:] * basis[:, None, 1]


@remembered()
def reduced(lattice: np.ndarray) -> np.ndarray:
    """The same lattice by its two shortest vectors, the shorter first (Lagrange's reduction)."""
    short, long = lattice[:, 0], lattice[:, 1]
    while True:
        exchange = ((long**2).sum(axis=1) < (short**2).sum(axis=1) * (1 - 1e-9))[:, None]
        short, long = np.where(exchange, long, short), np.where(exchange, short, long)
        steps = np.rint((short * long).sum(axis=1) / (short**2).sum(axis=1) * (1 - 1e-9))
        if not (np.abs(steps) > 0).any():
            return np.stack([short, long], axis=1)
        long = long - steps[:, None] * short


@remembered()
def order_sets(lattice: np.ndarray, g_max: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The distinct sets of orders with |g| ≤ g_max, and which of them each point has (P,).

    A set is (G, 2): the labels (h, k), with (0, 0) first.
    """
    first, member = distinct([lattice, g_max])
    lattice, g_max = lattice[first], g_max[first] * ON_THE_CIRCLE
    h, k = (g_max[:, None] * np.linalg.norm(lattice, axis=2) / (2 * np.pi)).max(axis=0).astype(int)
    box = np.mgrid[-h : h + 1, -k : k + 1].reshape(2, -1).T
    box = box[np.argsort(np.abs(box).sum(axis=1), kind="stable")]
    products = np.stack([box[:, 0] ** 2, 2 * box[:, 0] * box[:, 1], box[:, 1] ** 2]).astype(float)
    basis = 2 * np.pi * dual(lattice)
    metric = (basis @ basis.mT).reshape(-1, 4)[:, [0, 1, 3]]
    known: dict[bytes, int] = {}
    sets: list[np.ndarray] = []
    which = np.empty(len(first), np.int64)
    for part in slices(len(first), 2**20 // len(box)):
        inside = metric[part] @ products <= g_max[part, None] ** 2
        for row, key in enumerate(map(bytes, np.packbits(inside, axis=1))):
            if key not in known:
                known[key] = len(sets)
                sets.append(box[inside[row]])
            which[part.start + row] = known[key]
    return sets, which[member]
