"""Light that is not one plane wave from above the horizon: the grazing limit, and the mean over a cone.

An evenly filled pupil has the same power in each d²k∥, so the mean is ∫ du ∫ dφ / 2π with u = (k∥ / k0 NA)². Both
integrals are refined at each point until they stop changing: the inner one by doubling the trapezoidal rule, and the
outer one by halving the intervals of Gauss's rule.
"""

import dataclasses

import numpy as np

from metasweep_solver._batches import slices
from metasweep_solver._memo import Memo
from metasweep_solver._response import Request, Response, efficiencies
from metasweep_solver.convergence._assess import assess
from metasweep_solver.structure._clearances import Clearances
from metasweep_solver.structure._media import is_lossless, refractive_index
from metasweep_solver.structure._problem import Problem, take

# The angle above the horizon from which the limit is taken. Rounding of sin θ leaves four digits of it.
_LOW = 1e-6

_FORMS = ("reflected", "transmitted", "order_reflected", "order_transmitted", "absorbed", "multipoles")
_HIGHEST = ("lmax", "g_max", "method")

# Multiples of 12 are mapped onto each other by every rotation of a lattice, which spares most of their solves.
_AZIMUTHS, _MOST_AZIMUTHS = 12, 1536
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_HALVINGS = 10
_SOLVES_AT_A_TIME = 2**13
_POINTS_AT_A_TIME = 2**8


def _grazes(problem: Problem) -> np.ndarray:
    medium = problem.incident_medium
    return (np.abs(problem.theta) == np.pi / 2) & is_lossless(medium)


def off_the_horizon(problem: Problem) -> Problem:
    """The problem with light that grazes, and so brings no power, lifted a little."""
    grazes = _grazes(problem)
    if not grazes.any():
        return problem
    return dataclasses.replace(problem, theta=problem.theta - np.sign(problem.theta) * _LOW * grazes)


def at_grazing_limit(problem: Problem, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The values of `off_the_horizon` taken to their limits: all is reflected, or all passes if nothing is there."""
    if (points := np.flatnonzero(_grazes(problem))).size:
        for name in values:
            if name.endswith(("ance", "amplitude")):
                near, values[name] = values[name][points], values[name].copy()
                values[name][points] = np.where(np.abs(near - np.rint(near)) < np.sqrt(_LOW), np.rint(near) + 0.0, near)
    return values


def at_the_rim(problem: Problem, aperture: np.ndarray) -> Problem:
    """The problem under one plane wave, with n sin θ = `aperture` (P,)."""
    sine = aperture / np.abs(refractive_index(problem.incident_medium).real)
    return dataclasses.replace(problem, theta=np.arcsin(sine), numerical_aperture=None)


def mean_over_aperture(
    problem: Problem,
    near: Clearances,
    lmax: np.ndarray | None,
    g_max: np.ndarray | None,
    tolerance: np.ndarray,
    request: Request,
    memo: Memo,
) -> tuple[Response, dict[str, np.ndarray]]:
    """As `assess`, for the cone of `numerical_aperture`. The truncation and the mean share the tolerance."""
    parts = []
    for points in slices(problem.size, _POINTS_AT_A_TIME):
        cone = _Cone(take((problem, near, lmax, g_max, tolerance), points), request, memo)
        parts.append((cone.mean() | cone.highest, cone.doubts))
    response, doubts = (
        {name: np.concatenate([part[name] for part in each]) for name in each[0]} for each in zip(*parts, strict=True)
    )
    response["reflectance"] = efficiencies(response, "reflected")
    response["transmittance"] = efficiencies(response, "transmitted")
    return response, doubts | {"tolerance_not_met": ~(response["error_estimate"] <= tolerance)}


class _Cone:
    """The integrals for a few points. `highest` and `doubts` gather what any direction needed or raised."""

    def __init__(self, inputs: tuple, request: Request, memo: Memo) -> None:
        self._inputs, self._request, self._memo = inputs, request, memo
        self._problem: Problem = inputs[0]
        self._tolerance: np.ndarray = inputs[-1]
        self.highest: Response = {}
        self.doubts: dict[str, np.ndarray] = {}

    def mean(self) -> Response:
        # A resonance may lie between the first few rings of an array, but films have none so sharp.
        size, pieces = self._problem.size, 1 if self._problem.lattice is None else 2
        owner, width = np.repeat(np.arange(size), pieces), 1 / pieces
        start = np.tile(np.arange(pieces) * width, size)
        coarse = self._intervals(owner, start, width)
        total = {name: np.zeros((size, *values.shape[1:]), values.dtype) for name, values in coarse.items()}
        squares = np.zeros(size)
        for halving in range(_HALVINGS):
            width /= 2
            owner, start = np.repeat(owner, 2), (start[:, None] + [0, width]).ravel()
            halves = self._intervals(owner, start, width)
            fine = {name: values[::2] + values[1::2] for name, values in halves.items()}
            change = _change(fine, coarse)
            # The errors of the intervals have either sign, so that it is their squares that add up.
            done = ~(change > self._tolerance[owner[::2]] / 8 * np.sqrt(2 * width)) | (halving + 1 == _HALVINGS)
            np.add.at(squares, owner[::2][done], change[done] ** 2)
            for name, values in fine.items():
                np.add.at(total[name], owner[::2][done], values[done])
            going = np.repeat(~done, 2)
            owner, start, coarse = owner[going], start[going], {name: v[going] for name, v in halves.items()}
            if not len(owner):
                break
        total["error_estimate"] += np.sqrt(squares)
        return total | {"incident": np.broadcast_to(np.eye(2, dtype=complex), (size, 2, 2))}

    def _intervals(self, owner: np.ndarray, start: np.ndarray, width: float) -> Response:
        """The integrals over u from each `start` on."""
        nodes = start[:, None] + width * (_NODES + 1) / 2
        rings = self._rings(np.repeat(owner, len(_NODES)), nodes.ravel())
        return _sums(rings, _WEIGHTS * width / 2)

    def _rings(self, owner: np.ndarray, u: np.ndarray) -> Response:
        """The means over the azimuth."""
        if self._problem.lattice is None:  # Only the polarization turns, with twice the angle.
            return self._azimuths(owner, u, np.arange(3) / 3)
        count, rows = _AZIMUTHS, np.arange(len(u))
        rings = self._azimuths(owner, u, np.arange(count) / count)
        while len(rows):
            between = self._azimuths(owner[rows], u[rows], (np.arange(count) + 0.5) / count)
            change, count = _change(between, {name: values[rows] for name, values in rings.items()}) / 2, 2 * count
            for name, values in between.items():
                rings[name][rows] = (rings[name][rows] + values) / 2
            done = ~(change > self._tolerance[owner[rows]] / 3) | (count == _MOST_AZIMUTHS)
            rings["error_estimate"][rows[done]] += change[done]
            rows = rows[~done]
        return rings

    def _azimuths(self, owner: np.ndarray, u: np.ndarray, turns: np.ndarray) -> Response:
        parts = []
        for rows in slices(len(u), _SOLVES_AT_A_TIME // len(turns)):
            points, radii = np.repeat(owner[rows], len(turns)), np.repeat(np.sqrt(u[rows]), len(turns))
            waves = self._waves(points, radii, np.resize(2 * np.pi * turns, len(points)))
            parts.append(_sums(waves, np.full(len(turns), 1 / len(turns))))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _waves(self, points: np.ndarray, radius: np.ndarray, azimuth: np.ndarray) -> Response:
        """Forms per incident power for plane waves from the pupil, over the polarizations of the pupil."""
        problem, near, lmax, g_max, tolerance = take(self._inputs, points)
        wave = dataclasses.replace(at_the_rim(problem, radius * problem.numerical_aperture), phi=azimuth)
        response, doubts = assess(wave, near, lmax, g_max, tolerance / 2, self._request, self._memo)
        for kept, found in ((self.highest, {name: response[name] for name in _HIGHEST}), (self.doubts, doubts)):
            for name, values in found.items():
                if name not in kept:
                    kept[name] = np.zeros((self._problem.size, *values.shape[1:]), values.dtype)
                np.maximum.at(kept[name], points, values)
        # A lens takes the pupil's x and y to te and tm turned back by the azimuth.
        turn = np.exp(1j * np.outer(azimuth - problem.phi, [1, -1] if problem.from_below else [-1, 1]))
        scaled = turn / np.sqrt(response["incident"].diagonal(0, 1, 2).real)
        forms = {name: _transformed(response[name], scaled) for name in _FORMS if name in response}
        if "helicity" in response:
            forms["helicity"] = _transformed(response["helicity"], turn)
        return forms | {"error_estimate": response["error_estimate"]}


def _transformed(forms: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Forms (P, ..., 2, 2) for incident helicity amplitudes that are multiplied by `factors` (P, 2)."""
    both = factors.conj()[:, :, None] * factors[:, None]
    return forms * both.reshape(len(both), *[1] * (forms.ndim - 3), 2, 2)


def _sums(values: Response, weights: np.ndarray) -> Response:
    """Weighted sums over consecutive rows."""
    return {
        name: np.einsum("pw...,w->p...", array.reshape(-1, len(weights), *array.shape[1:]), weights)
        for name, array in values.items()
    }


def _change(first: Response, second: Response) -> np.ndarray:
    """A bound on the change in R and T for any polarization."""
    return np.max([np.abs(first[name] - second[name]).sum(axis=2).max(axis=1) for name in _FORMS[:2]], axis=0)
