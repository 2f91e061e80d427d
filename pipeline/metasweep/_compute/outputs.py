"""The variables of a result: what each is called and means, and how it follows from the kernel's response."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from metasweep._layout import Coordinate, Variable
from metasweep._reasons import REASONS
from metasweep._study import Resolved
from metasweep_solver import (
    Clearances,
    Problem,
    Repeat,
    Request,
    Response,
    clearances,
    efficiencies,
    for_polarizations,
    highest_g_max,
    in_te_tm,
    is_lossless,
    order_sets,
    particles_of,
    reciprocal_vectors,
    signed_tangential,
    slices,
    take,
    thickness_of,
    wavenumbers,
)

POLARIZATIONS = ("plus", "minus", "te", "tm")


class Outputs:
    """What a study asks for: the kernel's `request`, and the result's `variables` and further `coords`."""

    def __init__(self, study: Resolved) -> None:
        asked, unit = study.study.output.quantities, study.study.length_unit
        numerics = study.study.numerics
        self.automatic = numerics.lmax is None or numerics.g_max is None
        self.amplitudes = "amplitudes" in asked
        self.request = Request(
            absorbed="layer_absorptance" in asked,
            helicity="helicity_density" in asked,
            bands=study.study.output.band_count if "bands" in asked else 0,
        )
        if "orders" in asked:
            self.request = dataclasses.replace(self.request, orders=_order_labels(study, self.request))
        self.coords: dict[str, Coordinate] = {}
        self.variables: dict[str, Variable] = {}

        self._axis("polarization", POLARIZATIONS, "incident polarization")
        for name in ("reflectance", "transmittance", "absorptance"):
            self._add(name, name, "polarization")
        self._add("cd", "circular dichroism: absorptance of plus less that of minus")
        if self.automatic:
            self._add("error_estimate", "estimated error of reflectance and transmittance")
            self._add("lmax_used", "highest multipole degree", dtype="uint8")
            self._add("g_max_used", "radius of the diffraction orders kept", units=f"1/{unit}")
        if (labels := self.request.orders) is not None:
            self._axis("order", [f"({h}, {k})" for h, k in labels], "diffraction order")
            for name, values in zip("hk", labels.T, strict=True):
                self.coords[name] = Coordinate(("order",), values, {"long_name": f"{name} in g = h b1 + k b2"})
            for side, quantity in (("reflected", "reflectance"), ("transmitted", "transmittance")):
                self._add(f"order_{quantity}", f"{quantity} per order", "polarization", "order")
                self._add(f"order_theta_{side}", f"polar angle of the {side} order", "order", units="degree")
            self._add("order_phi", "azimuth of the order", "order", units="degree")
        if self.amplitudes:
            self._axis("polarization_out", ("te", "tm"), "outgoing polarization")
            self._axis("polarization_in", ("te", "tm"), "incident polarization")
            self._axis("wave", ("incident", "reflected", "transmitted"), "wave")
            jones = ("polarization_out", "polarization_in")
            for side in ("reflection", "transmission"):
                self._add(f"{side}_amplitude", f"zeroth-order Jones matrix in {side}", *jones, dtype="complex128")
            self._add("flux_matrix", "F in the total flux v† F v", "wave", *jones, dtype="complex128")
        if self.request.looks_inside:
            self._axis("layer", range(len(study.study.layers)), "index in [[layers]]")
        if self.request.absorbed:
            self._add("layer_absorptance", "absorptance per layer", "polarization", "layer")
        if self.request.helicity:
            self._add("helicity_density", "mean helicity density in a film", "polarization", "layer")
        if self.request.bands:
            self._axis("band", range(self.request.bands), "Bloch mode, the least damped first")
            self._add("bands", "Bloch wavenumber k_z", "band", dtype="complex128", units=f"1/{unit}")
            self._add("band_period", "thickness of the repeated block", units=unit)
        meanings = " ".join(name for name, _ in REASONS.values())
        self.variables["reason"] = _flags("uint16", "why flagged or failed", "flag_masks", REASONS, meanings)
        self.variables["status"] = _flags(
            "uint8", "status", "flag_values", range(4), "not_computed good flagged failed"
        )

    def _axis(self, name: str, labels: Any, meaning: str) -> None:
        self.coords[name] = Coordinate((name,), np.array(labels), {"long_name": meaning})

    def _add(self, name: str, meaning: str, *dims: str, dtype: str = "float64", units: str = "1") -> None:
        trailing = {dim: len(self.coords[dim].values) for dim in dims}
        self.variables[name] = Variable(trailing, dtype, {"long_name": meaning, "units": units})

    def values(self, problem: Problem, response: Response) -> Iterator[tuple[str, np.ndarray]]:
        """Every variable but `status` and `reason`, with the point as the first axis."""
        absorptance = 1 - response["reflectance"] - response["transmittance"]
        yield "reflectance", response["reflectance"]
        yield "transmittance", response["transmittance"]
        yield "absorptance", absorptance
        yield "cd", absorptance[:, 0] - absorptance[:, 1]
        if self.automatic:
            yield "error_estimate", response["error_estimate"]
            yield "lmax_used", response["lmax"]
            yield "g_max_used", response["g_max"]
        if self.request.orders is not None:
            yield "order_reflectance", efficiencies(response, "order_reflected").mT
            yield "order_transmittance", efficiencies(response, "order_transmitted").mT
            yield from _directions(problem, self.request.orders)
        if self.amplitudes:
            yield "reflection_amplitude", in_te_tm(response["reflection"])
            yield "transmission_amplitude", in_te_tm(response["transmission"])
            yield "flux_matrix", in_te_tm(np.stack([response[wave] for wave in self.coords["wave"].values], axis=1))
        if self.request.absorbed:
            yield "layer_absorptance", efficiencies(response, "absorbed").mT
        if self.request.helicity:
            yield "helicity_density", for_polarizations(response["helicity"]).mT
        if self.request.bands:
            yield "bands", response["bands"]
            yield "band_period", next(thickness_of(part.layers) for part in problem.inner if isinstance(part, Repeat))


def _flags(dtype: str, meaning: str, kind: str, numbers: Any, names: str) -> Variable:
    return Variable({}, dtype, {"long_name": meaning, kind: list(numbers), "flag_meanings": names})


def _directions(problem: Problem, labels: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each order's angle to the normal, by Re √(εμ) as for the incident wave, and its azimuth."""
    q = (signed_tangential(problem) * np.exp(1j * problem.phi))[:, None] * np.ones(len(labels))
    if problem.lattice is not None:
        q += reciprocal_vectors(problem.lattice, labels) @ np.array([1, 1j])
    far = problem.top if problem.from_below else problem.bottom
    for side, medium in (("reflected", problem.incident_medium), ("transmitted", far)):
        sine = np.abs(q) / np.abs(wavenumbers(medium, problem.k0).real.mean(axis=1, keepdims=True))
        yield f"order_theta_{side}", np.degrees(np.arcsin(np.where(sine <= 1, sine, np.nan)))
    yield "order_phi", np.degrees(np.where(q == 0, problem.phi[:, None], np.angle(q)))


def _order_labels(study: Resolved, request: Request) -> np.ndarray:
    """Every order that is kept, or with an automatic g_max that can carry power away, at some point; (G, 2)."""
    sets = [np.zeros((1, 2), np.int64)]
    for part in slices(study.points, 2**16):
        points = np.arange(part.start, part.stop)
        problem = study.problem_at(points)
        if problem.lattice is None or not particles_of(problem.inner):
            break
        near = clearances(problem, request)
        possible = np.flatnonzero(~near.impossible)
        problem, near, (lmax, g_max, tolerance) = take((problem, near, study.numerics_at(points)), possible)
        if len(possible) and problem.lattice is not None:
            sets += order_sets(problem.lattice, _radiating(problem, near, lmax, tolerance) if g_max is None else g_max)[
                0
            ]
    labels = np.unique(np.concatenate(sets), axis=0)
    return labels[np.argsort(np.abs(labels).sum(axis=1), kind="stable")]


def _radiating(problem: Problem, near: Clearances, lmax: np.ndarray | None, tolerance: np.ndarray) -> np.ndarray:
    """The |g| up to which orders take power into a half space. Where one absorbs, all that are kept do."""
    if is_lossless(problem.top).all() and is_lossless(problem.bottom).all():
        k = [np.abs(wavenumbers(medium, problem.k0).real) for medium in (problem.top, problem.bottom)]
        return np.max(k, axis=(0, 2)) + np.abs(signed_tangential(problem))
    with np.errstate(all="ignore"):
        return highest_g_max(problem, near, lmax, tolerance)
