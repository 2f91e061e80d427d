"""A study as work: the layout of its result, and a pure function from a block to its numbers."""

import copy
import dataclasses
import json
import time
from collections.abc import Iterator

import numpy as np

from metasweep._compute.outputs import Outputs
from metasweep._compute.plan import plan_chunks, sample
from metasweep._errors import InputError
from metasweep._layout import FAILED, FLAGGED, FORMAT_VERSION, GOOD, BlockResult, Layout
from metasweep._reasons import BITS, explain
from metasweep._study import StudyLike, resolve
from metasweep._study.resolved import Region, Truncation
from metasweep._version import VERSION
from metasweep_solver import Clearances, Memo, Problem, assess, clearances, forgetful, slices, take

# The search for one possible point looks at this many at a time, and gives up after the last.
_SEARCHED = (64, 4096, 2_000_000)

_Points = tuple[Problem, Clearances, Truncation]


class Job:
    """Small, picklable, and free of files and user functions, so that it can go to any worker."""

    def __init__(self, study: StudyLike) -> None:
        self.study = resolve(study)
        self._outputs = Outputs(self.study)
        attrs = {
            "format_version": FORMAT_VERSION,
            "metasweep_version": VERSION,
            "length_unit": self.study.study.length_unit,
            "study": json.dumps(self.study.describe()),
            "checksums": json.dumps(self.study.checksums),
        }
        coords = self.study.coords | self._outputs.coords
        whole = Layout(self.study.axes, self.study.shape, coords, self._outputs.variables, attrs)
        self.layout = dataclasses.replace(whole, chunks=plan_chunks(self.study, whole.nbytes // whole.points))

    def with_chunks(self, chunks: tuple[int, ...]) -> "Job":
        job = copy.copy(self)
        job.layout = dataclasses.replace(self.layout, chunks=tuple(chunks))
        return job

    def check_possible(self) -> None:
        """Refuse a study in which no point can exist."""
        found = 0
        for size in _SEARCHED:
            points = sample(self.study, size)
            for part in slices(len(points), 2**16):
                reasons = impossibility(clearances(self.study.problem_at(points[part]), self._outputs.request))
                if not reasons.all():
                    return
                found |= np.bitwise_or.reduce(reasons)
        raise InputError(f"layers: no point of the study is possible: {explain(found)}")

    def compute(self, block: int, memo: Memo) -> BlockResult:
        return self._compute(self.layout.region(block), memo)

    def estimate_seconds(self) -> float:
        """One core's time for the whole study, from up to three blocks spread over it."""
        from threadpoolctl import threadpool_limits

        self._compute(tuple(slice(0, 1) for _ in self.layout.axes), forgetful)  # Loads the kernel.
        blocks = np.unique((np.array([0.5, 0.15, 0.85]) * self.layout.blocks).astype(int))
        seconds, points = 0.0, 0
        for block in np.roll(blocks, -1):
            start = time.perf_counter()
            with threadpool_limits(1):
                points += self.compute(int(block), forgetful).arrays["status"].size
            seconds += time.perf_counter() - start
            if seconds > 3:
                break
        return seconds * self.layout.points / points

    def _compute(self, region: Region, memo: Memo) -> BlockResult:
        problem = self.study.problem(region)
        near = clearances(problem, self._outputs.request)
        arrays = {
            name: np.full((problem.size, *variable.trailing.values()), variable.fill, variable.dtype)
            for name, variable in self.layout.variables.items()
        }
        reason, failures = arrays["reason"], list[str]()
        reason[:] = impossibility(near)
        possible = np.flatnonzero(reason == 0)
        everything = (problem, near, self.study.numerics(region))
        for points, values in self._solved(everything, possible, memo, failures):
            for name, found in values.items():
                arrays[name][points] = found
        failed = ~np.isfinite(arrays["absorptance"]).all(axis=1)
        reason[failed & ~near.impossible] = BITS["solver_failed"]
        arrays["status"][:] = np.where(failed, FAILED, np.where(reason, FLAGGED, GOOD))
        for name in arrays.keys() - {"status", "reason"}:
            arrays[name][failed] = self.layout.variables[name].fill
        shape = tuple(along.stop - along.start for along in region)
        shaped = {name: values.reshape(shape + values.shape[1:]) for name, values in arrays.items()}
        return BlockResult(shaped, tuple(dict.fromkeys(failures)))

    def _solved(
        self, everything: _Points, points: np.ndarray, memo: Memo, failures: list[str]
    ) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """The variables at `points`. Where the linear algebra breaks down, halving finds the points at fault."""
        if not len(points):
            return
        problem, near, numerics = everything if len(points) == everything[0].size else take(everything, points)
        try:
            response, doubts = assess(problem, near, *numerics, self._outputs.request, memo)
        except (ValueError, ArithmeticError, MemoryError) as error:
            if len(points) == 1:
                failures.append(f"{type(error).__name__}: {error}")
            for half in np.array_split(points, 2) if len(points) > 1 else ():
                yield from self._solved(everything, half, memo, failures)
            return
        with np.errstate(all="ignore"):
            values = dict(self._outputs.values(problem, response))
        yield points, values | {"reason": np.sum([BITS[name] * where for name, where in doubts.items()], axis=0)}


def impossibility(near: Clearances) -> np.ndarray:
    """The reasons for which each point cannot exist."""
    causes = {"invalid_geometry": near.invalid, "overlap": near.overlap, "crosses_interface": near.crosses_interface}
    return np.sum([BITS[name] * where for name, where in causes.items()], axis=0)
