"""Judging a pinned truncation: a small fixed sample of the points is solved again with nothing pinned."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import metasweep_solver as kernel
from metasweep._compute.plan import Work, sample
from metasweep._study import Resolved
from metasweep._text import count_text

# The sample takes this share of the study's modelled time, or so many seconds in a short study.
_SHARE, _SECONDS = 0.02, 0.3
_FEWEST, _MOST = 3, 64

# The second solve should be much nearer to the truth than the tolerance asks.
_TIGHTER = 3


@dataclass(frozen=True)
class SpotCheck:
    """The largest `difference` in R or T among `points` points, where it was found, and the `tolerance` there.

    `uncertainty` is the error estimate of the second solve at that point.
    """

    pinned: str
    points: int
    difference: float
    uncertainty: float
    tolerance: float
    where: str

    @property
    def attrs(self) -> dict[str, Any]:
        """For a result's attributes."""
        return {"spot_check_difference": self.difference, "spot_check": json.dumps(asdict(self))}

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "SpotCheck | None":
        return cls(**json.loads(attrs["spot_check"])) if "spot_check" in attrs else None

    def lines(self) -> list[str]:
        """A warning, or nothing if the pinned truncation is good enough."""
        if self.difference <= self.tolerance:
            return []
        unsure = f", itself uncertain by {self.uncertainty:.1g}," if self.uncertainty > self.tolerance else ""
        verb = "miss" if " and " in self.pinned else "misses"
        return [
            f"the pinned {self.pinned} {verb} the tolerance of {self.tolerance:g}: in a spot check of "
            f"{count_text(self.points, 'point')}, a finer truncation{unsure} changes R or T by up to "
            f"{self.difference:.2g}{self.where}. Neither `status` nor `error_estimate` shows this error; "
            "omit what is pinned, or set spot_check = false in [numerics]"
        ]


def pinned_keys(study: Resolved) -> list[str]:
    """The keys of the truncation that the study fixes, if it has particles for them to act on."""
    numerics, has_particles = study.study.numerics, study.blueprint.parts["lattice"] is not None
    return [key for key in ("lmax", "g_max") if has_particles and getattr(numerics, key) is not None]


def spot_check(study: Resolved, memo: kernel.Memo) -> SpotCheck | None:
    """None if nothing is pinned, the check is switched off, or no point of the sample has both results."""
    if not (keys := pinned_keys(study)) or not study.study.numerics.spot_check:
        return None
    request, points = kernel.Request(), sample(study, 16 * _MOST)
    problem = study.problem_at(points)
    points = points[~np.any(list(kernel.impossible(problem).values()), axis=0)]
    if not len(points):
        return None
    finer = kernel.cost(study.problem_at(points[:: -(-len(points) // _MOST)]), None, None, request)
    budget = max(_SHARE * Work.of(study, request).seconds(study.axes), _SECONDS)
    count = min(int(np.clip(budget / finer.seconds, _FEWEST, _MOST)), len(points))
    points = points[np.linspace(0, len(points) - 1, count).round().astype(int)]
    problem, (lmax, g_max, tolerance) = study.problem_at(points), study.numerics_at(points)
    first = kernel.solve(problem, lmax, g_max, tolerance, memo=memo).values
    second = kernel.solve(problem, tolerance=tolerance / _TIGHTER, memo=memo).values
    differences = np.abs([first[name] - second[name] for name in ("reflectance", "transmittance")]).max(axis=(0, 2))
    if not (compared := int(np.isfinite(differences).sum())):
        return None
    worst = int(np.nanargmax(differences / tolerance))
    numbers = (differences[worst], min(second["error_estimate"][worst], 1), tolerance[worst])
    difference, uncertainty, allowed = map(float, numbers)
    return SpotCheck(" and ".join(keys), compared, difference, uncertainty, allowed, _place(study, points[worst]))


def _place(study: Resolved, point: int) -> str:
    values = {
        axis: study.coords[axis].values[i].item() if axis in study.coords else int(i)
        for axis, i in zip(study.axes, np.unravel_index(point, study.shape), strict=True)
    }
    named = [
        f"{axis} = {value:g}" if isinstance(value, float) else f"{axis} = {value}" for axis, value in values.items()
    ]
    return f" (at {', '.join(named)})" if named else ""
