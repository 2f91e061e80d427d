"""Where the stored values of T-matrices go in a sector's basis."""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver.particles._tmatrices import Pattern
from metasweep_solver.symmetry._sectors import Multipoles
from metasweep_solver.waves._modes import mode_index


@dataclass(frozen=True)
class Entries:
    """The T-matrix in a sector's basis, by rows: entry i is at (`rows[i]`, `columns[i]`), and row r has the entries
    from `starts[r]` on. The value in `slots[j]` times `factors[j]` adds to entry `targets[j]`."""

    rows: np.ndarray
    columns: np.ndarray
    starts: np.ndarray
    slots: np.ndarray
    factors: np.ndarray
    targets: np.ndarray


@functools.lru_cache(maxsize=64)
def entries_in(basis: Multipoles, patterns: tuple[Pattern, ...]) -> Entries:
    found, offset = [], 0
    for particle, pattern in enumerate(patterns):
        own = np.flatnonzero(basis.modes[:, 0] == particle)
        within = mode_index(pattern.lmax, *basis.modes[own, 1:4].T)
        leads = np.isin(own, basis.leaders)
        slots = pattern.slots[within[leads][:, None], within]
        i, j = np.nonzero(slots >= 0)
        row, column = own[leads][i], own[j]
        factors = basis.weights[column] / basis.weights[row]
        found.append((basis.modes[row, 4], basis.modes[column, 4], offset + slots[i, j], factors))
        offset += pattern.width
    rows, columns, slots, factors = map(np.concatenate, zip(*found, strict=True))
    places, targets = np.unique(rows * basis.size + columns, return_inverse=True)
    rows, columns = np.divmod(places, basis.size)
    return Entries(rows, columns, np.searchsorted(rows, np.arange(basis.size + 1)), slots, factors, targets)
