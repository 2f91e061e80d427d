"""A spectrum on an uneven axis, with points where straight lines between them would miss the curve."""

import dataclasses
import functools
import itertools
import numbers
import sys

import numpy as np
import xarray as xr
from distributed import Client

from metasweep._cluster.pool import PathLike
from metasweep._compute.in_process import Computed, InProcess, require_room, warn
from metasweep._compute.job import Job
from metasweep._errors import InputError
from metasweep._explore.engines import open_engine
from metasweep._explore.poles import find_poles, held_truncation
from metasweep._explore.rational import Pole
from metasweep._explore.spectra import Spectra
from metasweep._explore.subdivision import FINEST, subdivisions
from metasweep._explore.thresholds import windows_of
from metasweep._spelling import brief
from metasweep._study import Resolved, StudyLike, resolve
from metasweep._study.listing import with_own_wavelengths
from metasweep._text import count_text

# Shares of the incident power, for which an absolute tolerance has a meaning.
_JUDGED = (
    "reflectance",
    "transmittance",
    "absorptance",
    "layer_absorptance",
    "order_reflectance",
    "order_transmittance",
)
_FEWEST = 9


def refine(
    study: StudyLike,
    tolerance: float = 1e-3,
    *,
    max_points: int = 100_000,
    client: Client | None = None,
    cache: bool | PathLike = True,
    progress: bool = False,
) -> xr.Dataset:
    """The result on an uneven spectral axis that is fine enough to be joined by straight lines.

    The axis ascends, holds the study's own values, and serves all values of the other axes.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        tolerance: How far a straight line may be from R, T and A, and from their parts by layer and by order.
        max_points: The length of the spectral axis at which to give up.
        client: A `distributed.Client` to compute on. It is left open.
        cache: Whether to use the persistent cache, or its directory.
        progress: Whether to print a line for each round.

    Warns:
        AccuracyWarning: Some points are flagged or failed, or `max_points` were not enough.
    """
    if not isinstance(tolerance, numbers.Real) or not 1e-10 <= float(tolerance) < 1:
        raise InputError(f"tolerance must be a number from 1e-10 to below 1, not {brief(tolerance)}")
    if not isinstance(max_points, numbers.Integral) or int(max_points) < 2:
        raise InputError(f"max_points must be a whole number, 2 or more, not {brief(max_points)}")
    spectra = Spectra(resolve(study), "refine")
    require_room(spectra.study.points)
    job = Job(spectra.study)
    job.check_possible()
    warn([message for message in job.warnings if "does not resolve" not in message])
    with open_engine(client, cache) as engine:
        curves = _Curves(spectra, job, engine)
        variants = held_truncation(spectra, job, curves.arrays, curves.axis)
        poles = [pole for found in find_poles(spectra, variants, engine) for pole in found.poles]
        windows = itertools.chain(*windows_of(spectra, spectra.settings, spectra.count))
        cusps = np.unique([k for w in windows for k, is_cusp in ((w.low, w.opens), (w.high, w.closes)) if is_cusp])
        missing = functools.partial(curves.missing, spectra.on_axis(cusps), tolerance)
        wanted = seeds if len(seeds := _seeds(spectra, poles, cusps, tolerance)) else missing()
        while len(wanted) and (room := max_points - len(curves.values)) > 0:
            curves.add(wanted[np.linspace(0, len(wanted) - 1, min(room, len(wanted))).round().astype(int)])
            wanted = missing()
            if progress:
                print(f"{count_text(len(curves.values), 'value')}, {len(wanted):,} to add", file=sys.stderr, flush=True)
        result, doubts = engine.result(*curves.whole())
    if len(wanted):
        doubts.append(f"{max_points:,} values do not meet the tolerance of {tolerance:g}; raise it or max_points")
    warn(doubts)
    result[spectra.study.spectral].attrs["spacing"] = "uneven"
    return result


def _seeds(spectra: Spectra, poles: list[Pole], cusps: np.ndarray, tolerance: float) -> np.ndarray:
    """Values at the thresholds, and across each pole out to where the study's own take over or its tail is flat."""
    seeds = [(k, 0.0) for k in cusps]
    seeds += [
        (k, 0.4 * (spectra.high - spectra.low) / _FEWEST) for k in np.linspace(spectra.low, spectra.high, _FEWEST)
    ]
    for pole in poles:
        offsets = 0.55 * 2.2 ** np.arange(40)
        offsets = offsets[(offsets * tolerance < 4 * pole.amplitude) & (offsets * pole.width < spectra.high)]
        if pole.amplitude > tolerance / 4:
            seeds.append((pole.k.real, 0.1 * pole.width))
        seeds += [(pole.k.real + side * x * pole.width, 0.3 * x * pole.width) for x in offsets for side in (-1, 1)]
    taken = np.sort(spectra.grid)
    # The most particular first, as the others may then be near enough to one.
    for k, slack in sorted(seeds, key=lambda seed: seed[1]):
        place = int(np.searchsorted(taken, k))
        if 0 < place < len(taken) and min(k - taken[place - 1], taken[place] - k) > max(slack, FINEST * k):
            taken = np.insert(taken, place, k)
    return spectra.on_axis(np.setdiff1d(taken, spectra.grid))


class _Curves:
    """A result that grows along its spectral `axis`. `values` ascend."""

    def __init__(self, spectra: Spectra, job: Job, engine: InProcess) -> None:
        study = spectra.study
        self._study = with_own_wavelengths(study.study, study.wavelengths)
        self._spectral, self._job, self._engine = study.spectral, job, engine
        self.axis = list(study.axes).index(study.spectral)
        self.values, self.arrays, self._failures = np.empty(0), dict[str, np.ndarray](), list[str]()
        self._merge(study.coords[study.spectral].values, engine.compute(job))

    def _resolved(self, values: np.ndarray) -> Resolved:
        return resolve(self._study.replace(sweep=dict(self._study.sweep) | {self._spectral: values}))

    def add(self, values: np.ndarray) -> None:
        require_room(0, self._job.layout.nbytes // self._job.layout.shape[self.axis] * (len(self.values) + len(values)))
        job = Job(self._resolved(values))
        # Each part of the result needs the same list of diffraction orders.
        if job.request.orders is not None:
            job = job.fitted_to(dataclasses.replace(self._job.layout, chunks=job.layout.chunks))
        self._merge(values, self._engine.compute(job))

    def _merge(self, values: np.ndarray, computed: Computed) -> None:
        order = np.argsort(every := np.concatenate([self.values, values]))
        self.values, self._failures = every[order], [*self._failures, *computed.failures]
        for name, new in computed.arrays.items():
            parts = [self.arrays[name], new] if name in self.arrays else [new]
            self.arrays[name] = np.concatenate(parts, self.axis).take(order, self.axis)

    def missing(self, cusps: np.ndarray, tolerance: float) -> np.ndarray:
        def columns(name: str) -> np.ndarray:
            return np.moveaxis(self.arrays[name], self.axis, 0).reshape(len(self.values), -1)

        curves, count = [columns(name) for name in _JUDGED if name in self.arrays], columns("status").shape[1]
        noise = np.zeros((len(self.values) - 1, count))
        if "lmax_used" in self.arrays:
            # Where the truncation changes, a curve may jump by as much as its error.
            errors = np.nan_to_num(columns("error_estimate"))
            noise = (np.diff(columns("lmax_used"), axis=0) != 0) * (errors[:-1] + errors[1:])
        jumps = np.hstack([noise.repeat(curve.shape[1] // count, axis=1) for curve in curves])
        return subdivisions(self.values, np.hstack(curves), jumps, cusps, tolerance)

    def whole(self) -> tuple[Job, Computed]:
        job = Job(self._resolved(self.values))
        if not np.array_equal(np.asarray(job.request.orders), np.asarray(self._job.request.orders)):
            return job, self._engine.compute(job)
        return job, Computed(job.layout, self.arrays, list(dict.fromkeys(self._failures)))
