"""The lattice sums that a sheet needs over a batch, each distinct one computed once."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver._memo import Memo
from metasweep_solver._multilayer import Multilayer, Sheet
from metasweep_solver.lattice_sums._ewald import ewald_sums
from metasweep_solver.structure._lattice import ON_THE_CIRCLE


@dataclass(frozen=True, eq=False)
class LatticeSums:
    """`values[index[p, s, i, j]]` are the sums at point p, for helicity s, from particle j to particle i."""

    values: np.ndarray = dataclasses.field(metadata={"shared": True})
    index: np.ndarray


def lattice_sums(multilayer: Multilayer, sheet: Sheet, g_max: np.ndarray, memo: Memo) -> LatticeSums:
    """The sums without the poles of the grazing orders that `g_max` keeps."""
    k, parallel = multilayer.k[:, sheet.host], multilayer.parallel
    # Where every order that can graze is kept, the sums do not depend on g_max, and nor should their keys.
    keeps_all = g_max > 1.001 * np.maximum(*np.abs(k).T) + multilayer.tangential
    limit = np.where(keeps_all, np.inf, g_max * ON_THE_CIRCLE)
    first, member = distinct([k, parallel, multilayer.lattice, sheet.positions, limit])
    positions = sheet.positions[first]
    particles = positions.shape[1]

    keys = np.empty((len(first), 2, particles, particles, 12))
    keys[..., 0], keys[..., 1] = k.real[first, :, None, None], k.imag[first, :, None, None]
    keys[..., 2:4] = parallel[first, None, None, None]
    keys[..., 4:8] = multilayer.lattice[first].reshape(-1, 1, 1, 1, 4)
    keys[..., 8:11] = positions[:, None, :, None] - positions[:, None, None, :]
    keys[..., 11] = limit[first, None, None, None]
    keys = keys.reshape(-1, 12) + 0.0
    rows, index = distinct([keys])
    keys, degree = keys[rows], 2 * max(sheet.lmaxes)

    def compute(missing: np.ndarray) -> np.ndarray:
        key = keys[missing]
        lattice = key[:, 4:8].reshape(-1, 2, 2)
        return ewald_sums(key[:, 0] + 1j * key[:, 1], key[:, 2:4], lattice, key[:, 8:11], key[:, 11], degree)

    values = np.require(memo(f"lattice/degree-{degree}", keys, compute), complex, ["C", "W"])
    return LatticeSums(values, index.reshape(-1, 2, particles, particles)[member])
