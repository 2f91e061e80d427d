"""The designs that an optimiser tries: solving them in batches, scoring them, and keeping the record."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from metasweep._compute.in_process import InProcess
from metasweep._compute.job import Job
from metasweep._errors import InputError
from metasweep._layout import FAILED
from metasweep._reasons import explain
from metasweep._spelling import brief, listing
from metasweep._study import Study, resolve
from metasweep._study.resolved import HIDDEN_DIM

Objective = Callable[[xr.Dataset], Any]


class Candidates:
    """A design is a row of values for the `names`. Its cost is the objective times `sign`, or infinite.

    `record` has the step and the cost of each design that was solved, in order.
    """

    def __init__(self, study: Study, names: list[str], objective: Objective, sign: int, engine: InProcess) -> None:
        self.names, self.sign = names, sign
        self.record: dict[tuple[float, ...], tuple[int, float]] = {}
        self.steps = 0
        self._study, self._objective, self._engine = study, objective, engine
        self._dim = HIDDEN_DIM if "point" in (*study.sweep, *names) else "point"
        self._takes_batches: bool | None = None
        self._reasons = 0

    def costs(self, designs: np.ndarray) -> np.ndarray:
        """For designs (S, D), of which the new ones are solved as one batch; (S,)."""
        keys = [tuple(design) for design in designs.tolist()]
        if new := [key for key in dict.fromkeys(keys) if key not in self.record]:
            at = dict(zip(self.names, np.array(new).T, strict=True))
            result = self._engine.compute(Job(resolve(self._study, at=at, dim=self._dim))).dataset()
            # A mean that skips NaN would reward a design for being impossible at its worst points.
            is_failed = result["status"].values.reshape(len(new), -1) == FAILED
            self._reasons |= np.bitwise_or.reduce(result["reason"].values.reshape(len(new), -1)[is_failed])
            costs = np.full(len(new), np.inf)
            if (possible := np.flatnonzero(~is_failed.any(axis=1))).size:
                costs[possible] = self.sign * self._scores(result.isel({self._dim: possible}))
            costs[~np.isfinite(costs)] = np.inf
            self.record |= {key: (self.steps, cost) for key, cost in zip(new, costs.tolist(), strict=True)}
            self.steps += 1
        return np.array([self.record[key][1] for key in keys])

    def best(self) -> tuple[dict[str, float], float]:
        """The best design so far, and its objective."""
        design = min(self.record, key=lambda design: self.record[design][1])
        if math.isinf(cost := self.record[design][1]):
            cause = explain(int(self._reasons)) or "the objective is not finite"
            raise InputError(f"bounds: none of {len(self.record):,} designs within them is possible: {cause}")
        return dict(zip(self.names, design, strict=True)), self.sign * cost

    def _scores(self, batch: xr.Dataset) -> np.ndarray:
        """The objective gets the whole batch if the first time shows that it keeps the designs apart."""
        size = batch.sizes[self._dim]
        if self._takes_batches is None and size > 1:
            self._takes_batches = self._keeps_apart(batch)
        if self._takes_batches:
            return np.asarray(self._objective(batch), float)
        return np.array([_number(self._objective(batch.isel({self._dim: i}))) for i in range(size)])

    def _keeps_apart(self, batch: xr.Dataset) -> bool:
        # A function that is written for one result may fail on a batch in any way. If it is at fault, it fails again.
        try:
            scores = self._objective(batch)
        except Exception:
            return False
        if not isinstance(scores, xr.DataArray) or scores.dims != (self._dim,) or scores.dtype.kind not in "fiu":
            return False
        alone = [self._objective(batch.isel({self._dim: [i]})) for i in (0, -1)]
        return np.allclose(np.ravel(alone), scores[[0, -1]], rtol=1e-9, atol=0, equal_nan=True)


def _number(score: Any) -> float:
    if isinstance(score, xr.DataArray) and score.size != 1:
        left = listing(dim for dim, size in score.sizes.items() if size != 1)
        raise InputError(f"the objective still varies along {left}; select a value of each, or take the mean over it")
    if isinstance(score, Mapping) or np.size(score) != 1 or np.asarray(score).dtype.kind not in "fiub":
        raise InputError(f"the objective must return one real number, not {brief(score)}")
    return float(np.asarray(score).item())
