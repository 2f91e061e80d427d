"""A study as work: the layout of its result, and a pure function from a block to its numbers."""

import copy
import dataclasses
import functools
import json
from collections.abc import Mapping

import numpy as np

import metasweep_solver as kernel
from metasweep._compute.outputs import Outputs
from metasweep._compute.plan import Work, plan_chunks, sample
from metasweep._compute.spot_check import SpotCheck, pinned_keys, spot_check
from metasweep._errors import InputError
from metasweep._layout import FAILED, FLAGGED, FORMAT_VERSION, GOOD, BlockResult, Layout
from metasweep._reasons import BITS, explain
from metasweep._study import Resolved, StudyLike, limits, resolve
from metasweep._study.resolved import Truncation
from metasweep._text import size_text
from metasweep._version import VERSION

# The search for one possible point looks at this many, a few at a time, and gives up after the last.
_SEARCHED = (64, 4096, 2_000_000)
_AT_A_TIME = 2**16

# Beyond this many points, the fixed cost of computing a job does not matter.
FEW_POINTS = 16


class Job:
    """Small, picklable, and free of files and user functions, so that it can go to any worker."""

    def __init__(self, study: StudyLike | Resolved) -> None:
        self.study = study if isinstance(study, Resolved) else resolve(study)
        outputs = Outputs(self.study)
        self.request = outputs.request
        attrs = {
            "format_version": FORMAT_VERSION,
            "metasweep_version": VERSION,
            "length_unit": self.study.study.length_unit,
            "study": json.dumps(self.study.describe()),
            "checksums": json.dumps(self.study.checksums),
        }
        whole = Layout(self.study.axes, self.study.shape, outputs.coords, outputs.variables, attrs)
        chunks = plan_chunks(self.study, self.request, whole.nbytes // whole.points)
        self.layout = dataclasses.replace(whole, chunks=chunks)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may be wrong with the study, though it can be solved."""
        unused = (
            f"sweep.{axis}: nothing uses this axis, so the results are the same all along it; "
            f'write "{axis}" in the place of the value that it should vary'
            + ', as in k_parallel = ["kx", "ky"] in [illumination]'
            * (axis in ("kx", "ky"))
            for axis in self.study.unused
        )
        return (*unused, *self.study.advice)

    @property
    def has_spot_check(self) -> bool:
        return bool(pinned_keys(self.study)) and self.study.study.numerics.spot_check

    def spot_check(self, memo: kernel.Memo) -> SpotCheck | None:
        return spot_check(self.study, memo)

    def with_chunks(self, chunks: tuple[int, ...]) -> "Job":
        job = copy.copy(self)
        job.layout = dataclasses.replace(self.layout, chunks=tuple(chunks))
        return job

    def fitted_to(self, stored: Layout) -> "Job":
        """The job with the chunks, diffraction orders and variables of a store of the same study."""
        job = copy.copy(self)
        orders = None if self.request.orders is None else np.column_stack([stored.coords[n].values for n in "hk"])
        outputs = Outputs(self.study, orders)
        variables = {name: variable for name, variable in outputs.variables.items() if name in stored.variables}
        job.request = outputs.request
        job.layout = dataclasses.replace(self.layout, chunks=stored.chunks, coords=outputs.coords, variables=variables)
        return job

    def check_possible(self) -> None:
        """Refuse a study in which no point can exist, or whose pinned g_max is beyond any machine."""
        if self.study.truncation[1] is not None and any(
            name.startswith("method_used") for name in self.layout.variables
        ):
            memory = Work.of(self.study, self.request).memory
            if memory > limits.PATTERN_BYTES:
                raise InputError(
                    f"numerics.g_max: with {self.study.study.numerics.g_max!r}, a patterned layer needs about "
                    f"{size_text(memory)}; lower it (it is in 1/{self.study.study.length_unit}), or omit it"
                )
        found = 0
        for size in _SEARCHED:
            points = sample(self.study, size)
            for start in range(0, len(points), _AT_A_TIME):
                problem = self.study.problem_at(points[start : start + _AT_A_TIME])
                reasons = reason_of(kernel.impossible(problem, self.request))
                if not reasons.all():
                    return
                found |= np.bitwise_or.reduce(reasons)
            if len(points) == self.study.points:
                break
        raise InputError(f"layers: no point of the study is possible: {explain(found)}")

    def compute(self, block: int, memo: kernel.Memo, wanted: np.ndarray | None = None) -> BlockResult:
        """A block's variables. Where a mask `wanted` of its shape is given, the other points are not computed."""
        region = self.layout.region(block)
        shape = tuple(along.stop - along.start for along in region)
        if wanted is None or wanted.all():
            posed = self._whole if self.study.points <= FEW_POINTS and self.layout.blocks == 1 else self._posed(region)
            found = self._compute(*posed, memo)
            arrays = {name: values.reshape(shape + values.shape[1:]) for name, values in found.arrays.items()}
            return BlockResult(arrays, found.failures)
        arrays = self._blank(shape)
        if not wanted.any():
            return BlockResult(arrays, ())
        index = tuple(offsets + along.start for offsets, along in zip(np.nonzero(wanted), region, strict=True))
        found = self.compute_at(np.ravel_multi_index(index, self.layout.shape), memo)
        for name, values in found.arrays.items():
            arrays[name][wanted] = values
        return BlockResult(arrays, found.failures)

    def _posed(self, region: tuple[slice, ...]) -> tuple[kernel.Problem, Truncation]:
        return self.study.problem(region), self.study.numerics(region)

    @functools.cached_property
    def _whole(self) -> tuple[kernel.Problem, Truncation]:
        """Kept, as a small job may be computed again and again."""
        return self._posed(self.layout.region(0))

    def compute_at(self, flat_indices: np.ndarray, memo: kernel.Memo) -> BlockResult:
        """The variables at any points of the grid, which are their first axis."""
        return self._compute(self.study.problem_at(flat_indices), self.study.numerics_at(flat_indices), memo)

    def idle_orders(self, region: tuple[slice, ...]) -> dict[str, np.ndarray]:
        """The variables along `order` as they would be over a region if no order carried power. Nothing is solved."""
        if self.request.orders is None:
            return {}
        blank = self._blank(tuple(along.stop - along.start for along in region))
        with np.errstate(all="ignore"):
            angles = dict(kernel.order_directions(self.study.problem(region), self.request.orders))
        idle = {name: np.zeros_like(blank[name]) for name in ("order_reflectance", "order_transmittance")}
        return idle | {name: values.reshape(blank[name].shape) for name, values in angles.items()}

    def _compute(self, problem: kernel.Problem, truncation: Truncation, memo: kernel.Memo) -> BlockResult:
        solution = kernel.solve(problem, *truncation, self.request, memo)
        absorptance, reason = (
            1 - solution.values["reflectance"] - solution.values["transmittance"],
            reason_of(solution.flags),
        )
        values = solution.values | {
            "absorptance": absorptance,
            "cd": absorptance[:, 0] - absorptance[:, 1],
            "reason": reason,
            "status": np.where(np.isnan(absorptance[:, 0]), FAILED, np.where(reason, FLAGGED, GOOD)),
        }
        arrays = self._blank((problem.size,))
        for name in arrays:
            if (key := name.rstrip("_")) in values:
                arrays[name][:] = values[key]
        return BlockResult(arrays, solution.failures)

    def _blank(self, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        return {
            name: np.full((*shape, *variable.trailing.values()), variable.fill, variable.dtype)
            for name, variable in self.layout.variables.items()
        }


def reason_of(flags: Mapping[str, np.ndarray]) -> np.ndarray:
    """The kernel's flags as the bits of `reason`; (P,)."""
    reason = np.zeros(len(next(iter(flags.values()))), np.uint16)
    for name, where in flags.items():
        if where.any():
            reason[where] |= BITS[name]
    return reason
