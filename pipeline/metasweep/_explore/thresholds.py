"""Cutting spectra at their diffraction thresholds, between which the amplitudes are meromorphic.

A film's waves enter only through k_z², so it is the half spaces, and the incoherent films, that make branch points.
"""

import itertools

import numpy as np
from scipy.optimize.elementwise import find_root

import metasweep_solver as kernel
from metasweep._explore.rational import Window
from metasweep._explore.spectra import Spectra, rows_of

_BRACKETS = 32
# Absorption moves a branch point off the real axis. Beyond this Im k / Re k, a fit does better across it.
_TRANSPARENT = 1e-4
# Thresholds that differ by less than this part of their wavenumber are one.
_SAME = 1e-10


def windows_of(spectra: Spectra, settings: dict[str, np.ndarray], count: int) -> list[list[Window]]:
    """For each of `count` spectra with the given `settings` (count,), the parts of its range."""
    k = np.linspace(spectra.low, spectra.high, _BRACKETS + 1)
    problem = spectra.at(np.tile(k, count), rows_of(settings, np.repeat(np.arange(count), len(k)))).problem()
    parts = [_brackets(kernel.take(problem, slice(i * len(k), (i + 1) * len(k)))) for i in range(count)]
    owner = np.repeat(np.arange(count), [len(part) for part in parts])
    step, wave, h1, h2 = np.concatenate(parts).T

    def excess(at: np.ndarray, rows: np.ndarray) -> np.ndarray:
        here = spectra.at(at, rows_of(settings, owner[rows])).problem()
        labels = np.column_stack([h1[rows], h2[rows]])[:, None]
        return _excess(here, labels)[np.arange(len(rows)), wave[rows], 0]

    roots = np.empty(0)
    if len(owner):
        found = find_root(excess, (k[step], k[step + 1]), args=(np.arange(len(owner)),), maxiter=60)
        # A threshold on a bracket's end may have the same sign at both.
        roots = np.where(np.isfinite(found.x), found.x, k[step + (np.abs(found.f_bracket).argmin(axis=0))])
    return [_cut(spectra.low, spectra.high, roots[owner == i]) for i in range(count)]


def _wavenumbers(problem: kernel.Problem) -> np.ndarray:
    """k± of the media that have thresholds; (P, W)."""
    thick = [part.medium for part in problem.inner if isinstance(part, kernel.Layer) and not part.coherent]
    return np.hstack([kernel.wavenumbers(medium, problem.k0) for medium in (problem.top, problem.bottom, *thick)])


def _excess(problem: kernel.Problem, labels: np.ndarray) -> np.ndarray:
    """|Re k| - |k∥ + g| over k0, which is positive where an order propagates, for `labels` (P, G, 2); (P, W, G)."""
    lit = kernel.wavenumbers(problem.incident_medium, problem.k0).real.mean(axis=1)
    q = (lit * np.sin(problem.theta) * np.exp(1j * problem.phi))[:, None] * np.ones(labels.shape[1])
    if problem.lattice is not None:
        first, second = (problem.lattice @ np.array([1, 1j])).T[..., None]
        with np.errstate(all="ignore"):
            q = q + 2j * np.pi * (labels[..., 1] * first - labels[..., 0] * second) / (first.conj() * second).imag
    return (np.abs(_wavenumbers(problem).real)[:, :, None] - np.abs(q)[:, None]) / problem.k0[:, None, None]


def _brackets(problem: kernel.Problem) -> np.ndarray:
    """The thresholds between the points of one spectrum, as rows of the point before, the wave, h and k."""
    k = _wavenumbers(problem)
    is_clear = np.abs(k.imag) <= _TRANSPARENT * np.abs(k.real)
    labels = np.zeros((1, 2), np.int64)
    if problem.lattice is not None:
        reach = np.abs(np.where(is_clear, k.real, 0)).max(axis=1) + np.abs(k.real[:, 2 * problem.from_below])
        most = np.nan_to_num(np.linalg.norm(problem.lattice, axis=2) * reach[:, None] / (2 * np.pi)).max(axis=0)
        labels = np.array(list(itertools.product(*(range(-int(n) - 1, int(n) + 2) for n in most))))
    excess = _excess(problem, labels[None])
    is_open, is_on = excess > 0, np.abs(excess) < _SAME / 10
    crosses = (is_open[:-1] != is_open[1:]) & np.isfinite(excess[:-1] + excess[1:])
    crosses = (crosses | is_on[:-1] | is_on[1:]) & ~(is_on[:-1] & is_on[1:]) & (is_clear[:-1] | is_clear[1:])[..., None]
    step, wave, order = np.nonzero(crosses)
    return np.column_stack([step, wave, labels[order]])


def _cut(low: float, high: float, thresholds: np.ndarray) -> list[Window]:
    cuts = np.sort(thresholds)
    opens, closes = (bool((np.abs(cuts - end) <= _SAME * end).any()) for end in (low, high))
    cuts = cuts[(np.diff(cuts, prepend=low) > _SAME * cuts) & (cuts < high * (1 - _SAME))]
    edges = [low, *cuts.tolist(), high]
    return [
        Window(start, stop, opens or start > low, closes or stop < high) for start, stop in itertools.pairwise(edges)
    ]
