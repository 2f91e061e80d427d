"""From a response, which holds forms over helicities, to the numbers that are reported."""

from collections.abc import Iterator

import numpy as np

from metasweep_solver._response import Request, Response, efficiencies, for_polarizations, in_te_tm
from metasweep_solver.observables._multipoles import DEGREES
from metasweep_solver.structure._clearances import thickness_of
from metasweep_solver.structure._lattice import reciprocal_vectors
from metasweep_solver.structure._media import signed_tangential, wavenumbers
from metasweep_solver.structure._problem import Problem, Repeat


def measures(problem: Problem, response: Response, request: Request) -> Iterator[tuple[str, np.ndarray]]:
    """Each quantity by its name in a result, with the point as its first axis and any polarization next."""
    yield "reflectance", response["reflectance"]
    yield "transmittance", response["transmittance"]
    yield "error_estimate", response["error_estimate"]
    yield "lmax_used", response["lmax"].astype(np.uint8)
    yield "g_max_used", response["g_max"]
    yield "method_used", np.bitwise_or.reduce(response["method"], axis=1)
    if request.orders is not None:
        yield "order_reflectance", efficiencies(response, "order_reflected").mT
        yield "order_transmittance", efficiencies(response, "order_transmitted").mT
        yield from order_directions(problem, request.orders)
    if request.amplitudes:
        yield "reflection_amplitude", in_te_tm(response["reflection"])
        yield "transmission_amplitude", in_te_tm(response["transmission"])
        fluxes = [response[wave] for wave in ("incident", "reflected", "transmitted")]
        yield "flux_matrix", in_te_tm(np.stack(fluxes, axis=1))
    if request.absorbed:
        yield "layer_absorptance", efficiencies(response, "absorbed").mT
    if request.helicity:
        yield "helicity_density", for_polarizations(response["helicity"]).mT
    if request.multipoles:
        yield "multipoles", efficiencies(response, "multipoles").mT.reshape(problem.size, 4, -1, 2, DEGREES)
    if request.bands:
        yield "bands", response["bands"]
        yield "band_period", next(thickness_of(part.layers) for part in problem.inner if isinstance(part, Repeat))


def order_directions(problem: Problem, labels: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each order's angle to the normal, by Re √(εμ) as for the incident wave, and its azimuth."""
    q = (signed_tangential(problem) * np.exp(1j * problem.phi))[:, None] * np.ones(len(labels))
    if problem.lattice is not None:
        q += reciprocal_vectors(problem.lattice, labels) @ np.array([1, 1j])
    far = problem.top if problem.from_below else problem.bottom
    for side, medium in (("reflected", problem.incident_medium), ("transmitted", far)):
        sine = np.abs(q) / np.abs(wavenumbers(medium, problem.k0).real.mean(axis=1, keepdims=True))
        yield f"order_theta_{side}", np.degrees(np.arcsin(np.where(sine <= 1, sine, np.nan)))
    yield "order_phi", np.degrees(np.where(q == 0, problem.phi[:, None], np.angle(q)))
