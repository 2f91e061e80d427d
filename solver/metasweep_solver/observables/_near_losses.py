"""The power that particles' near fields take into the films beside them, beyond the window of orders."""

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver._compiled import compiled
from metasweep_solver._multilayer import Multilayer
from metasweep_solver._response import Response
from metasweep_solver.observables._fluxes import with_partner
from metasweep_solver.particles._embedded import NearLoss
from metasweep_solver.particles._sheets import Sheet
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.symmetry._sector_entries import entries_in
from metasweep_solver.symmetry._sectors import Multipoles, Splitting


def rising_power(loss: NearLoss, basis: Multipoles, multipoles: np.ndarray) -> np.ndarray:
    """The form (P, r, r) of the power in one cell that goes up through the face, from `multipoles` (P, n, r)."""
    first, index = distinct(forms.index for forms in loss.forms)
    entries = entries_in(basis, tuple(forms.pattern for forms in loss.forms))
    stored = np.concatenate([forms.values[forms.index[first]] for forms in loss.forms], axis=1)
    values = np.zeros((len(first), len(entries.rows)), complex)
    np.add.at(values.T, entries.targets, (stored[:, entries.slots] * entries.factors).T)
    result = np.zeros((len(index), multipoles.shape[2], multipoles.shape[2]), complex)
    _add_forms(values, entries.starts, entries.columns, index, multipoles, result)
    return (result + result.conj().mT) / 2


@compiled("c16[:, ::1], i8[::1], i8[::1], i8[::1], c16[:, :, ::1]", fills="c16[:, :, ::1]")
def _add_forms(
    values: np.ndarray, starts: np.ndarray, columns: np.ndarray, index: np.ndarray, p: np.ndarray, result: np.ndarray
) -> None:
    for point in range(len(p)):
        for j in range(p.shape[2]):
            for row in range(p.shape[1]):
                total = 0j
                for entry in range(starts[row], starts[row + 1]):
                    total += values[index[point], entry] * p[point, columns[entry], j]
                for i in range(p.shape[2]):
                    result[point, i, j] += p[point, row, i].conjugate() * total


def add_near_losses(
    response: Response,
    multilayer: Multilayer,
    sheets: list[Sheet],
    splitting: Splitting,
    multipoles: dict[int, list[np.ndarray]],
) -> None:
    """Add the losses of the sheets, which have `multipoles` (P, n, r) by their numbers and then for each sector."""
    top, bottom = ("transmitted", "reflected") if multilayer.from_below else ("reflected", "transmitted")
    for sheet in sheets:
        for loss in sheet.near_losses:
            each = zip(splitting.sectors, multipoles[sheet.number], strict=True)
            forms = [s.incident @ rising_power(loss, s.bases[sheet.number], p) @ s.incident.T for s, p in each]
            rising = with_partner(np.sum(forms, axis=0), splitting) / cell_area(multilayer.lattice)[:, None, None]
            for name, outermost, layer, sign in (
                (top, 0, loss.face, 1),
                (bottom, len(multilayer.layers), loss.face + 1, -1),
            ):
                if loss.face == outermost:
                    response[name] = response[name] + sign * rising
                elif "absorbed" in response:
                    response["absorbed"][:, layer] += sign * rising
