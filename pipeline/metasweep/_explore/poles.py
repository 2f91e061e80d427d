"""The poles of a study's spectra, each spectrum at one truncation."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasweep._compute.in_process import InProcess
from metasweep._compute.job import Job
from metasweep._explore.search import Findings, search
from metasweep._explore.spectra import Spectra, rows_of
from metasweep._explore.thresholds import windows_of
from metasweep._study import Layer, Output, Study, limits
from metasweep._study.fields import Table

_SURVEYED = 13
# Noisy signals get at least this many samples over the range, or as many as the study has.
_SAMPLES_IN_NOISE = 200
# The values of a result's `method_used` that say that all layers with particles had one method.
_METHODS = {1: "multipole", 2: "fourier"}


@dataclass(frozen=True)
class Variants:
    """Spectra to search: the values (S,) of the other axes, and the truncation and `method_used` (S,) to hold."""

    settings: dict[str, np.ndarray]
    lmax: np.ndarray
    g_max: np.ndarray
    method: np.ndarray

    def __len__(self) -> int:
        return len(self.lmax)

    def take(self, rows: np.ndarray) -> "Variants":
        return Variants(rows_of(self.settings, rows), self.lmax[rows], self.g_max[rows], self.method[rows])

    def finer(self) -> "Variants":
        """Both grow together, as in automatic truncation."""
        g_max = self.g_max * np.minimum(1.2, 1 + 2 / self.lmax)
        return dataclasses.replace(self, lmax=np.minimum(self.lmax + 2, limits.LMAX), g_max=g_max)


def phase_lost_by(study: Study) -> Iterator[str]:
    """The keys by which waves add in power."""
    for i, layer in enumerate(study.layers):
        if isinstance(layer, Layer) and layer.coherent is False:
            yield f"layers[{i}].coherent"
    if study.illumination.numerical_aperture is not None:
        yield "illumination.numerical_aperture"


def survey(spectra: Spectra) -> Job:
    """A few wavelengths of every spectrum, from which to choose their truncations. They are the job's first axis."""
    k = spectra.low + (spectra.high - spectra.low) * np.linspace(0, 1, _SURVEYED) ** 0.9
    return Job(spectra.at(k, {}, spectra.study.study.replace(output=Output())))


def held_truncation(spectra: Spectra, job: Job, arrays: dict[str, np.ndarray], axis: int) -> Variants:
    """Each spectrum with the method that a job mostly has along its spectral `axis`, at its finest truncation."""

    def columns(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values.reshape(job.layout.shape), axis, 0).reshape(-1, spectra.count)

    used = next((values for name, values in arrays.items() if name.rstrip("_") == "method_used"), 0 * arrays["status"])
    method = np.array([np.bincount(column[column > 0], minlength=1).argmax() for column in columns(used).T])
    lmax, g_max = (
        np.where(columns(used) == method, np.nan_to_num(columns(arrays[name] if given is None else given)), 0).max(
            axis=0
        )
        for name, given in zip(("lmax_used", "g_max_used"), job.study.numerics()[:2], strict=True)
    )
    return Variants(spectra.settings, np.maximum(lmax.astype(np.int64), 1), g_max, method)


def _with_method(part: Any, method: str | None) -> Any:
    if isinstance(part, Layer):
        return part.replace(method=method) if part.particles and method else part
    return part.replace(layers=[_with_method(inner, method) for inner in part.layers])


def find_poles(spectra: Spectra, variants: Variants, engine: InProcess) -> list[Findings]:
    """The signals are the Jones matrices of reflection and transmission, or R and T where the phase is lost.

    A cone of light has no poles, so the wave along its axis stands for it.
    """
    study = spectra.study.study
    study = study.replace(illumination=study.illumination.replace(numerical_aperture=None))
    has_phase = not any(phase_lost_by(study))
    study = study.replace(output=Output(quantities=["amplitudes"] * has_phase))
    names = ("reflection_amplitude", "transmission_amplitude") if has_phase else ("reflectance", "transmittance")
    is_pinned = study.numerics.lmax is not None and study.numerics.g_max is not None

    def solved(here: Variants, k: np.ndarray) -> np.ndarray:
        method = None if is_pinned else _METHODS.get(here.method[0])
        resolved = spectra.at(k, here.settings, _with_method(study, method))
        truncation = (Table(here.lmax), Table(here.g_max), resolved.truncation[2])
        arrays = engine.compute(Job(dataclasses.replace(resolved, truncation=truncation, held=not is_pinned))).arrays
        return np.hstack([arrays[name].reshape(len(k), -1) for name in names])

    def measure(rows: np.ndarray, k: np.ndarray) -> np.ndarray:
        groups = [np.flatnonzero(variants.method[rows] == method) for method in np.unique(variants.method[rows])]
        signals = np.vstack([solved(variants.take(rows[group]), k[group]) for group in groups])
        return signals[np.argsort(np.concatenate(groups))]

    spacing = (spectra.high - spectra.low) / max(_SAMPLES_IN_NOISE, len(spectra.grid))
    findings = search(windows_of(spectra, variants.settings, len(variants)), measure, spacing)
    # Above the real axis, only a structure that lases has poles.
    has_gain = has_phase and any(material.gain for material in study.materials.values())
    for found in findings:
        found.poles = [pole for pole in found.poles if pole.k.imag < 0 or has_gain]
    return findings
