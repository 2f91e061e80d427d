"""The strengths of the particles' electric and magnetic multipoles.

With A± = (N ± M)/√2, the electric and magnetic amplitudes are (p₊ ± p₋)/√2. An outgoing wave of unit amplitude carries
the power 1 / (2 Z0 Z k²), and a plane wave of unit amplitude brings A cos θ / (2 Z0 Z) to each cell.
"""

from collections.abc import Mapping

import numpy as np

from metasweep_solver._multilayer import Multilayer, Sheet
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.symmetry._sectors import Splitting
from metasweep_solver.waves._modes import mode_count, mode_index, mode_labels

# Dipoles to hexadecapoles, and two more, so that what is left out seldom shows.
DEGREES = 6


def multipole_strengths(
    multilayer: Multilayer, splitting: Splitting, multipoles: Mapping[int, list[np.ndarray]], counts: tuple[int, ...]
) -> np.ndarray:
    """`strengths` of the `counts` particles in each layer; NaN for those that are in no sheet.

    `multipoles` has, by a sheet's number, its amplitudes (P, n, r) in each sector.
    """
    forms = []
    for layer, count in zip(multilayer.layers, counts, strict=True):
        sheets = [item for item in layer if isinstance(item, Sheet)]
        forms += [_of_sheet(multilayer, sheet, splitting, multipoles[sheet.number]) for sheet in sheets]
        if not sheets:
            forms.append(np.full((multilayer.size, count * 2 * DEGREES, 2, 2), np.nan + 0j))
    return np.concatenate(forms, axis=1)


def _of_sheet(multilayer: Multilayer, sheet: Sheet, splitting: Splitting, sectors: list[np.ndarray]) -> np.ndarray:
    amplitudes = np.zeros((multilayer.size, len(sheet.lmaxes), mode_count(DEGREES), 2), complex)
    for sector, found in zip(splitting.sectors, sectors, strict=True):
        basis = sector.bases[sheet.number]
        kept = basis.modes[:, 2] <= DEGREES
        particle, s, l, m, vector = basis.modes[kept].T
        share = found[:, vector, : sector.incident.shape[1]] * basis.weights[kept, None]
        amplitudes[:, particle, mode_index(DEGREES, s, l, m)] += share @ sector.incident.T
    return strengths(multilayer.k[:, sheet.host], multilayer.impedance[:, sheet.host], multilayer.lattice, amplitudes)


def strengths(k: np.ndarray, impedance: np.ndarray, lattice: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Forms of the power per cell area that each multipole would radiate alone in a host with `k` (P, 2).

    `amplitudes` are (P, J, N, 2). The result runs over particles, within that over electric and magnetic, and within
    that over degrees; (P, J × 2 × DEGREES, 2, 2).
    """
    plus, minus = np.split(amplitudes, 2, axis=2)
    k = np.abs(k[:, :, None, None, None])
    parity = np.stack([plus / k[:, 0] + sign * minus / k[:, 1] for sign in (1, -1)], axis=2) / np.sqrt(2)
    starts = np.flatnonzero(np.diff(mode_labels(DEGREES)[1][: plus.shape[2]], prepend=0))
    forms = np.add.reduceat(parity.conj()[..., :, None] * parity[..., None, :], starts, axis=3)
    scale = (1 / impedance).real / cell_area(lattice)
    return forms.reshape(len(forms), -1, 2, 2) * scale[:, None, None, None]
