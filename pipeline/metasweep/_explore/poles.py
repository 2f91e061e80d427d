"""The poles of a study's spectra, each spectrum at one truncation."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Variants:
    """Spectra to search: the values (S,) of the other axes, and `lmax` and `g_max` (S,)."""

    settings: dict[str, np.ndarray]
    lmax: np.ndarray
    g_max: np.ndarray

    def __len__(self) -> int:
        return len(self.lmax)

    def take(self, rows: np.ndarray) -> "Variants":
        return Variants(rows_of(self.settings, rows), self.lmax[rows], self.g_max[rows])

    def finer(self) -> "Variants":
        """Both grow together, as in automatic truncation."""
        lmax = np.minimum(self.lmax + 2, limits.LMAX)
        return Variants(self.settings, lmax, self.g_max * np.minimum(1.2, (self.lmax + 2) / np.maximum(self.lmax, 1)))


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
    """Each spectrum with the finest truncation that a job has at any point along its spectral `axis`."""
    pinned = job.study.numerics()[:2]
    lmax, g_max = (
        np.nan_to_num(arrays[name] if given is None else given.reshape(job.layout.shape)).max(axis=axis).ravel()
        for name, given in zip(("lmax_used", "g_max_used"), pinned, strict=True)
    )
    return Variants(spectra.settings, np.maximum(lmax.astype(np.int64), 1), g_max)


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

    def measure(rows: np.ndarray, k: np.ndarray) -> np.ndarray:
        here = variants.take(rows)
        resolved = spectra.at(k, here.settings, study)
        truncation = (Table(here.lmax), Table(here.g_max), resolved.truncation[2])
        arrays = engine.compute(Job(dataclasses.replace(resolved, truncation=truncation, held=not is_pinned))).arrays
        return np.hstack([arrays[name].reshape(len(k), -1) for name in names])

    spacing = (spectra.high - spectra.low) / max(_SAMPLES_IN_NOISE, len(spectra.grid))
    findings = search(windows_of(spectra, variants.settings, len(variants)), measure, spacing)
    # Above the real axis, only a structure that lases has poles.
    has_gain = has_phase and any(material.gain for material in study.materials.values())
    for found in findings:
        found.poles = [pole for pole in found.poles if pole.k.imag < 0 or has_gain]
    return findings
