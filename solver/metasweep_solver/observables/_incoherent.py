"""What is measured on a stack with thick films: each quantity is the sum over the beams that light its parts."""

import numpy as np

from metasweep_solver._multilayer import is_film
from metasweep_solver._response import Request, Response
from metasweep_solver.layers._stack import Stack
from metasweep_solver.layers._thick_layers import Beam, beams, coherent_parts
from metasweep_solver.observables._fluxes import absorbed_between, helicity_density, one_way_flux, upward_flux
from metasweep_solver.observables._multipoles import DEGREES, multipole_strengths
from metasweep_solver.observables._near_losses import rising_power
from metasweep_solver.structure._lattice import cell_area


def incoherent_response(stack: Stack, request: Request) -> Response:
    """The response of a stack that no symmetry splits. It has no Jones matrices."""
    whole, parts = stack.batch.multilayer, coherent_parts(stack)
    found = beams(stack, parts, request.looks_inside)
    size, count = whole.size, len(stack.splitting.labels)
    leaving = np.zeros((2, size, count, 2, 2), complex)
    # Through the lower face of each layer, the top half space included.
    rising, near, helicity = np.zeros((3, size, len(whole.layers) + 2, 2, 2), complex)
    first_layers = np.cumsum([1, *(len(part.batch.multilayer.layers) + 1 for part in parts)])
    strengths = np.zeros((size, sum(request.multipoles), 2 * DEGREES, 2, 2), complex)
    for beam in found:
        part, first = parts[beam.part], first_layers[beam.part]
        multilayer, orders = part.batch.multilayer, part.batch.orders
        if beam.part == 0:
            leaving[0] += _weighted(_by_order(part, 0, beam.waves[0].up), beam)
        if beam.part == len(parts) - 1:
            leaving[1] += _weighted(_by_order(part, whole.bottom, beam.waves[-1].down), beam)
        if request.absorbed:
            fluxes = [upward_flux(multilayer, orders, waves, stack.sector) for waves in beam.waves[:-1:2]]
            rising[:, first - 1 : first - 1 + len(fluxes)] += _weighted(np.stack(fluxes, axis=1), beam)
        for sheet in multilayer.sheets:
            for loss in sheet.near_losses:
                power = rising_power(loss, stack.sector.bases[sheet.number], beam.multipoles[sheet.number])
                near[:, loss.face] += _weighted(power, beam) / cell_area(whole.lattice)[:, None, None]
        if any(counts := request.multipoles[first - 1 : first - 1 + len(multilayer.layers)]):
            own = multipole_strengths(multilayer, stack.splitting, {n: [p] for n, p in beam.multipoles.items()}, counts)
            start = sum(request.multipoles[: first - 1])
            strengths[:, start : start + sum(counts)] += _weighted(own, beam).reshape(size, -1, 2 * DEGREES, 2, 2)
        for i, layer in enumerate(multilayer.layers if request.helicity else ()):
            if is_film(layer):
                faces = [beam.waves[2 * i + 1 : 2 * i + 3]]
                helicity[:, first + i] += _weighted(helicity_density(multilayer, orders, stack.splitting, faces), beam)

    lit, both = whole.bottom * whole.from_below, np.broadcast_to(np.eye(2, dtype=complex), (size, 1, 2, 2))
    totals = leaving.sum(axis=2) + np.stack([near[:, 0], -near[:, -2]])
    (reflected, transmitted), by_order = (each[:: -1 if whole.from_below else 1] for each in (totals, leaving))
    response = {
        "incident": one_way_flux(
            both, stack.batch.orders.cosines(whole, lit)[:, :1], whole.impedance[:, lit], np.eye(2)
        ),
        "reflected": reflected,
        "transmitted": transmitted,
    }
    if request.orders is not None:
        response |= {"order_reflected": by_order[0], "order_transmitted": by_order[1]}
    if request.absorbed:
        response["absorbed"] = absorbed_between((rising + near)[:, :-1], response, whole.from_below)
    if request.multipoles:
        response["multipoles"] = strengths.reshape(size, -1, 2, 2)
    if request.helicity:
        thin_films = [is_film(layer) and layer[0] not in whole.incoherent for layer in whole.layers]
        helicity[:, ~np.array([False, *thin_films, False])] = np.nan
        response["helicity"] = helicity
    return response


def _by_order(part: Stack, slab: int, amplitudes: np.ndarray) -> np.ndarray:
    """The flux that each order takes into a half space; (P, G, 2, 2)."""
    multilayer, (size, count) = part.batch.multilayer, amplitudes.shape[:2]
    cos, impedance = part.batch.orders.cosines(multilayer, slab), np.repeat(multilayer.impedance[:, slab], count)
    forms = one_way_flux(amplitudes.reshape(-1, 1, 2, 2), cos.reshape(-1, 1, 2), impedance, np.eye(2))
    return forms.reshape(size, count, 2, 2)


def _weighted(forms: np.ndarray, beam: Beam) -> np.ndarray:
    """Forms (P, ..., 2, 2) over a beam's own helicities, as forms over those of the incident wave."""
    return np.einsum("p...ji,pijab->p...ab", forms, beam.coherency)
