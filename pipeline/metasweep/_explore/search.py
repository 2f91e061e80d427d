"""Sampling spectra until their poles are known.

A window is sampled ever more densely until a rational fit settles, and is split if that takes too many samples. A pole
that is narrower than the sampling gets a small window of its own. All windows of all spectra advance together, so that
each round is one batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from metasweep._explore.rational import Fit, Pole, Window

# From the numbers of spectra (N,) and wavenumbers (N,) to the signals (N, C) there, NaN where a point is impossible.
Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]

_FIRST_SAMPLES, _CLOSE_UP_SAMPLES, _FEWEST_SAMPLES, _MANY_SAMPLES = 26, 16, 12, 80
_MOST_SPLITS, _MOST_CLOSE_UPS = 9, 4
# Residuals: what round-off allows, what is not worth a split, what will do if samples don't help, what is no noise.
_EXACT, _GOOD, _QUIET, _UNRESOLVED = 1e-11, 1e-8, 1e-6, 3e-3
# The amplitude below which a pole counts as dark.
_DARK = 1e-6
_HIGHEST_Q = 1e12


@dataclass
class Findings:
    """The poles of one spectrum.

    A narrow pole that couples fully is seen up to a Q of `limit`. The `unresolved` windows may hold any poles.
    """

    poles: list[Pole] = field(default_factory=list)
    limit: float = _HIGHEST_Q
    unresolved: list[Window] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Task:
    """A window with its samples so far, those that are `wanted` next, and the residual before them."""

    spectrum: int
    window: Window
    wanted: np.ndarray
    k: np.ndarray = field(default_factory=lambda: np.empty(0))
    signals: np.ndarray | None = None
    residual: float = np.inf
    splits: int = 0
    close_ups: int = 0


def search(windows: Sequence[Sequence[Window]], measure: Measure, spacing: float) -> list[Findings]:
    """The poles in the windows of each spectrum. Noisy signals are sampled at least at the given `spacing` in k."""
    findings = [Findings() for _ in windows]
    sightings: list[list[list[Pole]]] = [[] for _ in windows]
    viewed: list[list[_Task]] = [[] for _ in windows]
    tasks = [_Task(i, window, _spread(window, _FIRST_SAMPLES)) for i, own in enumerate(windows) for window in own]
    while tasks:
        counts = [len(task.wanted) for task in tasks]
        signals = measure(np.repeat([t.spectrum for t in tasks], counts), np.concatenate([t.wanted for t in tasks]))
        measured = map(_with_samples, tasks, np.split(signals, np.cumsum(counts)[:-1]))
        tasks = []
        for task in measured:
            poles, following = _advance(task, spacing, findings[task.spectrum])
            sightings[task.spectrum].append(poles)
            tasks += [new for new in following if not _is_repeated(new, viewed[task.spectrum])]
    for found, seen in zip(findings, sightings, strict=True):
        found.poles = _distinct(seen)
    return findings


def _is_repeated(task: _Task, viewed: list[_Task]) -> bool:
    """Whether a new close-up is nearly one of those `viewed`, as where windows overlap. If not, it joins them."""
    if not task.close_ups or len(task.k):
        return False
    low, high = task.window.low, task.window.high
    if any(abs(old.window.low - low) + abs(old.window.high - high) < (high - low) / 4 for old in viewed):
        return True
    viewed.append(task)
    return False


def _spread(window: Window, count: int) -> np.ndarray:
    """Uneven, so that no fringes can hide between the samples, and never on a threshold."""
    steps = np.arange(count)
    return window.wavenumber((steps + 0.1 + 0.8 * (steps * 0.618034 % 1)) / count)


def _between(window: Window, k: np.ndarray) -> np.ndarray:
    s = window.position(k)
    return window.wavenumber(s[:-1] + 0.47 * np.diff(s))


def _with_samples(task: _Task, signals: np.ndarray) -> _Task:
    k = np.concatenate([task.k, task.wanted])
    signals = signals if task.signals is None else np.concatenate([task.signals, signals])
    kept = np.unique(k, return_index=True)[1]
    kept = kept[np.isfinite(signals[kept]).all(axis=1)]
    return replace(task, k=k[kept], signals=signals[kept])


def _advance(task: _Task, spacing: float, findings: Findings) -> tuple[list[Pole], list[_Task]]:
    """The poles that a window's samples confirm, and the tasks that follow from it."""
    window, k = task.window, task.k
    if len(k) < _FEWEST_SAMPLES or task.signals is None:
        return [], []
    # The rounding of k itself is noise in a window that is very narrow.
    rounding = 2e-14 * window.high / (window.high - window.low)
    fit, floor = Fit(window, k, task.signals, rounding), max(_EXACT, rounding)
    has_stalled = fit.residual > task.residual / 30
    is_settled = fit.residual <= floor or (fit.residual < _QUIET and (has_stalled or task.close_ups > 0))
    has_grown = len(k) >= 1.5 * len(task.wanted) or task.residual == np.inf
    if not is_settled and has_grown and len(k) < (_FIRST_SAMPLES if task.close_ups else _MANY_SAMPLES):
        return [], [replace(task, wanted=_between(window, k), residual=fit.residual)]
    poles = [pole for pole in fit.confirmed() if pole.amplitude > _DARK] if fit.residual < _UNRESOLVED else []
    if not task.close_ups:
        gap = float(np.diff(k).max())
        may_improve = fit.residual > _UNRESOLVED or not has_stalled or gap > 2 * spacing
        if not is_settled and fit.residual > _GOOD and may_improve and task.splits < _MOST_SPLITS:
            return poles, _halves(task, fit.residual)
        findings.limit = min(findings.limit, window.low / (30 * max(fit.residual, floor) * gap))
        if fit.residual > _UNRESOLVED:
            findings.unresolved.append(window)
            return poles, []
    narrow = [pole for pole in fit.visible if not fit.is_sampled(pole)] if task.close_ups < _MOST_CLOSE_UPS else []
    views = [view for pole in narrow if (view := _close_up(fit, pole))]
    return poles, [_Task(task.spectrum, v, _spread(v, _CLOSE_UP_SAMPLES), close_ups=task.close_ups + 1) for v in views]


def _halves(task: _Task, residual: float) -> list[_Task]:
    """They overlap, so that no pole is at the edge of both."""
    assert task.signals is not None
    window = task.window
    lower, upper = window.wavenumber(np.array([0.58, 0.42]))
    halves = []
    for half in (replace(window, high=lower, closes=False), replace(window, low=upper, opens=False)):
        inside = (task.k >= half.low) & (task.k <= half.high)
        k, signals = task.k[inside], task.signals[inside]
        if len(k) > 1:
            wanted = _between(half, k) if len(k) < _MANY_SAMPLES else _between(half, k)[::4]
            halves.append(_Task(task.spectrum, half, wanted, k, signals, residual, task.splits + 1))
    return halves


def _close_up(fit: Fit, pole: Pole) -> Window | None:
    """A window across a pole's width and the doubt in its place, unless it is dark or the other fits lack it."""
    shift = fit.shift(pole)
    if shift > max(np.partition(np.abs(fit.k - pole.k), 1)[1], pole.width):
        return None
    if shift < pole.width / 2 and pole.amplitude < _DARK:
        return None
    reach = max(4 * pole.width, 2 * shift, 2 * pole.k.real / _HIGHEST_Q)
    return fit.window.part(pole.k.real - reach, pole.k.real + reach)


def _distinct(sightings: list[list[Pole]]) -> list[Pole]:
    """Each pole once, from the fit that knows it best, by ascending wavelength."""
    kept: list[tuple[int, Pole]] = []
    every = [(fit, pole) for fit, poles in enumerate(sightings) for pole in poles]
    places, widths, errors, fits = (np.empty(len(every), kind) for kind in (complex, float, float, int))
    for fit, pole in sorted(every, key=lambda pair: pair[1].error):
        known = slice(len(kept))
        # One fit tells apart what its errors allow. Different ones are compared more leniently.
        near = errors[known] + pole.error + (fits[known] != fit) * 0.1 * np.minimum(widths[known], pole.width)
        if (np.abs(places[known] - pole.k) > near).all():
            places[len(kept)], widths[len(kept)], errors[len(kept)], fits[len(kept)] = (
                pole.k,
                pole.width,
                pole.error,
                fit,
            )
            kept.append((fit, pole))
    return sorted((pole for _, pole in kept), key=lambda pole: -pole.k.real)
