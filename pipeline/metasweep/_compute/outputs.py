"""The variables of a result: what each is called and means, and how it follows from the kernel's response."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

import metasweep_solver as kernel
from metasweep._compute.spot_check import pinned_keys
from metasweep._errors import InputError
from metasweep._layout import Coordinate, Variable
from metasweep._reasons import REASONS
from metasweep._study import Layer, Repeat, Resolved
from metasweep._study.model.layers import SLICEABLE

POLARIZATIONS = ("plus", "minus", "te", "tm")

_AT_A_TIME = 2**16


class Outputs:
    """What a study asks for: the kernel's `request`, and the result's `variables` and `coords`.

    `orders` (G, 2) are the labels of the diffraction orders, if these are not to be found from the study.
    """

    def __init__(self, study: Resolved, orders: np.ndarray | None = None) -> None:
        asked, unit = study.study.output.quantities, study.study.length_unit
        numerics, light = study.study.numerics, study.study.illumination
        self.request = kernel.Request(
            multipoles=_particle_counts(study.study.layers[1:-1]) if "multipoles" in asked else (),
            held=study.held,
            amplitudes="amplitudes" in asked,
            absorbed="layer_absorptance" in asked,
            helicity="helicity_density" in asked,
            bands=study.study.output.band_count if "bands" in asked else 0,
        )
        if "orders" in asked:
            orders = _order_labels(study, self.request) if orders is None else orders
            self.request = dataclasses.replace(self.request, orders=orders)
        replaced = () if light.k_parallel is None else ("theta", "phi")
        self.coords = {name: coordinate for name, coordinate in study.coords.items() if name not in replaced}
        self.variables: dict[str, Variable] = {}

        self._axis("polarization", POLARIZATIONS, "incident polarization")
        for name in ("reflectance", "transmittance", "absorptance"):
            self._add(name, name, "polarization")
        self._add("cd", "circular dichroism: absorptance of plus less that of minus")
        automatic = numerics.lmax is None or numerics.g_max is None
        if automatic or light.numerical_aperture is not None:
            self._add("error_estimate", "estimated error of reflectance and transmittance")
            if pinned := " and ".join(pinned_keys(study)):
                self.variables["error_estimate"].attrs.update(
                    long_name=f"partial error estimate, without the error of the pinned {pinned}",
                    excludes=pinned,
                    comment="the result's attribute spot_check_difference samples what this leaves out",
                )
        if automatic:
            self._add("lmax_used", "highest multipole degree", dtype="uint8")
            self._add("g_max_used", "radius of the diffraction orders kept", units=f"1/{unit}")
        if _may_be_patterned(study.study.layers, numerics.lmax is not None):
            name = "method_used"
            while name in self.coords:  # The names in [sweep] belong to the user.
                name += "_"
            self.variables[name] = _flags("uint8", "methods used", "flag_masks", (1, 2), "multipole fourier")
        if (labels := self.request.orders) is not None:
            self._axis("order", [f"({h}, {k})" for h, k in labels], "diffraction order")
            for name, values in zip("hk", labels.T, strict=True):
                self.coords[name] = Coordinate(("order",), values, {"long_name": f"{name} in g = h b1 + k b2"})
            for side, quantity in (("reflected", "reflectance"), ("transmitted", "transmittance")):
                self._add(f"order_{quantity}", f"{quantity} per order", "polarization", "order")
                self._add(f"order_theta_{side}", f"polar angle of the {side} order", "order", units="degree")
            self._add("order_phi", "azimuth of the order", "order", units="degree")
        if self.request.amplitudes:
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
        if counts := self.request.multipoles:
            keys = [f"layers[{i}].particles[{j}]" for i, count in enumerate(counts, 1) for j in range(count)]
            self._axis("particle", keys, "particle")
            self._axis("multipole_type", ("electric", "magnetic"), "type of multipole")
            self._axis("degree", range(1, kernel.DEGREES + 1), "multipole degree: 1 dipole, 2 quadrupole, ...")
            meaning = "power that the multipole would radiate alone, over the incident power per cell"
            self._add("multipoles", meaning, "polarization", "particle", "multipole_type", "degree")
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


def _flags(dtype: str, meaning: str, kind: str, numbers: Any, names: str) -> Variable:
    return Variable({}, dtype, {"long_name": meaning, kind: list(numbers), "flag_meanings": names})


def _order_labels(study: Resolved, request: kernel.Request) -> np.ndarray:
    """Every order that carries power away at some point; (G, 2)."""
    sets = [np.zeros((1, 2), np.int64)]
    for start in range(0, study.points if study.blueprint.parts["lattice"] is not None else 0, _AT_A_TIME):
        points = np.arange(start, min(start + _AT_A_TIME, study.points))
        sets.append(kernel.open_orders(study.problem_at(points), *study.numerics_at(points), request))
    labels = np.unique(np.concatenate(sets), axis=0)
    return labels[np.argsort(np.abs(labels).sum(axis=1), kind="stable")]


def _particle_counts(parts: Sequence[Layer | Repeat]) -> tuple[int, ...]:
    counts = tuple(len(part.particles) if isinstance(part, Layer) else 0 for part in parts)
    if not any(counts):
        raise InputError(
            "output.quantities: 'multipoles' needs particles outside any `repeat` block, whose copies all differ; "
            "list the layer of interest on its own"
        )
    return counts


def _may_be_patterned(parts: Sequence[Layer | Repeat], pinned: bool) -> bool:
    """Whether the Fourier modal method could solve any layer."""
    return any(
        _may_be_patterned(part.layers, pinned)
        if isinstance(part, Repeat)
        else part.needs_fourier
        or part.method != "auto"
        or (not pinned and any(p.shape in SLICEABLE for p in part.particles))
        for part in parts
    )
