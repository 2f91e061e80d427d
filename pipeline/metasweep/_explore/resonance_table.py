"""The resonances of a study: the poles of its amplitudes, with their errors, as modes over its other axes."""

import dataclasses
import time
from collections.abc import Sequence

import numpy as np
import xarray as xr
from distributed import Client

from metasweep._cluster.pool import PathLike
from metasweep._cluster.progress import show_progress
from metasweep._compute.in_process import InProcess, warn
from metasweep._compute.job import Job
from metasweep._compute.spot_check import pinned_keys
from metasweep._errors import InputError
from metasweep._explore.engines import open_engine
from metasweep._explore.modes import Mode, Track, across, along_axis, counterparts, te_share
from metasweep._explore.poles import Variants, find_poles, held_truncation, phase_lost_by, survey
from metasweep._explore.rational import Pole
from metasweep._explore.search import Findings
from metasweep._explore.spectra import Spectra
from metasweep._study import Output, StudyLike, as_study, resolve
from metasweep._units import span

_NAMES = ("resonance", "quality_factor", "wavelength_error", "quality_factor_error", "peak_amplitude", "te_share")
_SPECTRA_AT_A_TIME = 64
# The slope of a pole comes from a second search, this part of the way to the next value of the axis.
_NUDGE = 0.01
# What all finer truncations may add, as a multiple of what the next one does.
_REMAINDER = 2


def resonances(
    study: StudyLike, *, client: Client | None = None, cache: bool | PathLike = True, progress: bool = False
) -> xr.Dataset:
    """The poles within the range of the spectral axis that the incident light excites, however narrow they are.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        client: A `distributed.Client` to compute on. It is left open.
        cache: Whether to use the persistent cache, or its directory.
        progress: Whether to show a progress bar.

    Returns:
        `wavelength` and `quality_factor`, each with an `_error`, and `peak_amplitude` and `te_share`, along the other
        axes of the study and `resonance`. One position along `resonance` is one mode, and NaN where it is not seen.

    Raises:
        InputError: The study is wrong, has only one wavelength, or loses the phase of the light.

    Warns:
        AccuracyWarning: Some points are flagged or failed, or a part of a spectrum could not be fitted.
    """
    study = as_study(study).replace(output=Output())
    for key in phase_lost_by(study):
        raise InputError(f"{key}: resonances are poles of amplitudes, whose phase this averages away; remove it")
    spectra = Spectra(resolve(study), "resonances")
    for name in spectra.study.coords.keys() & _NAMES:
        raise InputError(f"sweep.{name}: the table of resonances uses this name; rename it in the study")
    job, sample = Job(spectra.study), survey(spectra)
    job.check_possible()
    # Fringes that the grid does not resolve are no matter here.
    warn([message for message in job.warnings if "does not resolve" not in message])
    modes, findings = list[list[Mode]](), list[Findings]()
    with open_engine(client, cache) as engine, show_progress(spectra.study.points, 0, progress) as bar:
        start, computed = time.perf_counter(), engine.compute(sample)
        variants = held_truncation(spectra, sample, computed.arrays, axis=0)
        for first in range(0, spectra.count, _SPECTRA_AT_A_TIME):
            some = variants.take(np.arange(first, min(first + _SPECTRA_AT_A_TIME, spectra.count)))
            findings += (found := find_poles(spectra, some, engine))
            modes += _modes(spectra, some, [each.poles for each in found], engine)
            bar.advance(len(some) * len(spectra.grid), time.perf_counter() - start)
    warn([f"in a sample of the spectrum, {message}" for message in computed.doubts()] + _unresolved(spectra, findings))
    table = _table(spectra, _tracks(spectra, modes))
    coords = {
        name: (c.dims, c.values, c.attrs) for name, c in spectra.study.coords.items() if name in job.layout.coords
    }
    del coords[spectra.study.spectral]
    return xr.Dataset(table, coords, job.layout.attrs | {"quality_factor_limit": min(f.limit for f in findings)})


def _followed_axis(spectra: Spectra) -> str | None:
    """The longest axis of those along which a value can be changed a little, or else of all."""
    return max(spectra.axes, key=lambda name: (_is_continuous(spectra, name), spectra.axes[name]), default=None)


def _is_continuous(spectra: Spectra, name: str) -> bool:
    values = spectra.study.coords[name].values
    return len(values) > 1 and values.dtype.kind != "U" and name not in spectra.study.counts


def _unchecked(spectra: Spectra) -> list[str]:
    """The pinned keys of the truncation whose error the study does not want to know."""
    return [] if spectra.study.study.numerics.spot_check else pinned_keys(spectra.study)


def _modes(spectra: Spectra, variants: Variants, poles: list[list[Pole]], engine: InProcess) -> list[list[Mode]]:
    """The poles with their errors and slopes, from searches at a finer truncation and a little along the axis."""
    rows, reach = np.flatnonzero([len(own) for own in poles]), spectra.high - spectra.low
    errors = [[(1 + 1j) * pole.error for pole in own] for own in poles]
    slopes = [[complex(np.nan)] * len(own) for own in poles]
    some = variants.take(rows)
    if len(rows) and not _unchecked(spectra) and spectra.study.blueprint.parts["lattice"] is not None:
        for row, found in zip(rows, find_poles(spectra, some.finer(), engine), strict=True):
            for i, (pole, other) in enumerate(
                zip(poles[row], counterparts(poles[row], found.poles, reach), strict=True)
            ):
                shift = (1 + 1j) * pole.width if other is None else other.k - pole.k
                errors[row][i] += _REMAINDER * complex(abs(shift.real), abs(shift.imag))
    if len(rows) and (axis := _followed_axis(spectra)) and _is_continuous(spectra, axis):
        known, here = np.sort(spectra.study.coords[axis].values), some.settings[axis]
        place = np.searchsorted(known, here)
        nudges = _NUDGE * (known[np.where(place + 1 < len(known), place + 1, place - 1)] - here)
        nudged = dataclasses.replace(some, settings=some.settings | {axis: here + nudges})
        for row, nudge, found in zip(rows, nudges, find_poles(spectra, nudged, engine), strict=True):
            for i, (pole, other) in enumerate(
                zip(poles[row], counterparts(poles[row], found.poles, reach), strict=True)
            ):
                slopes[row][i] = complex(np.nan) if other is None else (other.k - pole.k) / nudge
    return [list(map(Mode, *columns)) for columns in zip(poles, errors, slopes, strict=True)]


def _tracks(spectra: Spectra, modes: list[list[Mode]]) -> list[Track]:
    """Each mode by its places on the grid of the other axes, by ascending mean wavelength."""
    if (axis := _followed_axis(spectra)) is None:
        return [{(): mode} for mode in modes[0]]
    reach, followed = spectra.high - spectra.low, list(spectra.axes).index(axis)
    values = spectra.study.coords[axis].values
    values = np.arange(len(values)) if values.dtype.kind == "U" else values

    def follow(numbers: np.ndarray) -> list[Track]:
        if numbers.ndim > 1:
            return across([follow(part) for part in numbers], reach)
        return along_axis([modes[number] for number in numbers], values, reach)

    numbers = np.moveaxis(np.arange(spectra.count).reshape(tuple(spectra.axes.values())), followed, -1)
    tracks = [
        {(*place[:followed], place[-1], *place[followed:-1]): mode for place, mode in track.items()}
        for track in follow(numbers)
    ]
    return sorted(tracks, key=lambda track: -np.mean([mode.pole.k.real for mode in track.values()]))


def _table(spectra: Spectra, tracks: Sequence[Track]) -> dict[str, tuple]:
    shape = (*spectra.axes.values(), len(tracks))
    k, error = np.full((2, *shape), complex(np.nan, np.nan))
    amplitude, share = np.full((2, *shape), np.nan)
    for number, track in enumerate(tracks):
        for place, mode in track.items():
            at = (*place, number)
            k[at], error[at], amplitude[at], share[at] = (
                mode.pole.k,
                mode.error,
                mode.pole.amplitude,
                te_share(mode.pole),
            )
    wavelength, quality = 2 * np.pi / k.real, -k.real / (2 * k.imag)
    relative = error.real / k.real
    unit, spectral = spectra.study.study.length_unit, spectra.study.spectral
    partial = "partial error, without the truncation's," if _unchecked(spectra) else "estimated error"
    columns = {
        "wavelength": (wavelength, "resonance wavelength", unit),
        spectral: (spectra.on_axis(k.real), f"resonance {spectral}", spectra.study.coords[spectral].attrs["units"]),
        "quality_factor": (quality, "quality factor", "1"),
        "wavelength_error": (wavelength * relative, f"{partial} of the wavelength", unit),
        "quality_factor_error": (
            np.abs(quality) * (relative + error.imag / np.abs(k.imag)),
            f"{partial} of Q",
            "1",
        ),
        "peak_amplitude": (amplitude, "largest resonant part of r or t", "1"),
        "te_share": (share, "share of te light in the excitation", "1"),
    }
    dims = (*spectra.axes, "resonance")
    return {name: (dims, values, {"long_name": text, "units": unit}) for name, (values, text, unit) in columns.items()}


def _unresolved(spectra: Spectra, findings: Sequence[Findings]) -> list[str]:
    ends = [end for found in findings for window in found.unresolved for end in (window.low, window.high)]
    if not ends:
        return []
    where = span(spectra.on_axis(np.array(ends)), spectra.study.coords[spectra.study.spectral].attrs["units"])
    return [f"resonances may be missing within {where}, where the amplitudes jump or have too many; narrow the range"]
