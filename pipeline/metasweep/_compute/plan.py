"""Cutting a study's grid into blocks of a few seconds, such that little is computed in more than one."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import metasweep_solver as kernel
from metasweep._study import Resolved
from metasweep._study.fields import Blueprint, varying_axes

_BLOCK_SECONDS = 2.5
_FEWEST_BLOCKS = 32
_SLACK = 1.1
_MOST_POINTS = 32_768
_MOST_BYTES = 2**25
_FUTILE = 0.7


def sample(study: Resolved, size: int) -> np.ndarray:
    """Up to `size` points that are spread over the grid, always the same."""
    if study.points <= size:
        return np.arange(study.points)
    steps = np.arange(size)[:, None] * np.sqrt(np.arange(len(study.axes)) * 4 + np.pi) % 1
    return np.unique(np.ravel_multi_index(tuple((steps * study.shape).astype(int).T), study.shape))


@dataclass(frozen=True)
class Work:
    """The modelled seconds of one point's `solve`, and of each `shared` piece with the axes on which it depends."""

    solve: float
    shared: tuple[tuple[frozenset[str], float], ...]
    memory: float

    @classmethod
    def of(cls, study: Resolved, request: kernel.Request) -> "Work":
        points = sample(study, 64)
        problem, (lmax, g_max, _) = study.problem_at(points), study.numerics_at(points)
        cost = kernel.cost(problem, lmax, g_max, request)
        pieces = {"tmatrix": cost.tmatrices, "lattice_sum": cost.lattice_sums}
        shared = tuple((study.depends[piece], seconds) for piece, seconds in pieces.items())
        shared += tuple(_shared_modes(study, cost.modes)) if cost.modes else ()
        # As a rule, symmetry maps most azimuths of a sweep onto others.
        return cls(cost.solve / (4 if len(set(problem.phi.tolist())) > 2 else 1), shared, cost.memory)

    def seconds(self, lengths: Mapping[str, int]) -> float:
        """For a part of the grid with the given length along each axis."""
        pieces = (cost * math.prod(lengths[axis] for axis in axes) for axes, cost in self.shared)
        return self.solve * math.prod(lengths.values()) + sum(pieces)


def _shared_modes(study: Resolved, seconds: float) -> Iterator[tuple[frozenset[str], float]]:
    """The Fourier matrices of a pattern depend on its cross section, and its modes on the light too, but neither on
    heights or on other layers."""

    def outlines(parts: tuple[Blueprint, ...]) -> Iterator[Any]:
        for keys in (part.parts for part in parts):
            yield from outlines(keys.get("layers", ()))
            for particle in (each.parts for each in keys.get("particles", ())):
                sizes = {name: value for name, value in particle["shape"].parts.items() if name != "height"}
                yield [*sizes.values(), keys["medium"], particle["position"].entries[:2], particle["rotation"]]

    names, pattern = list(study.axes), [study.blueprint.parts["lattice"], *outlines(study.blueprint.parts["inner"])]
    axes = frozenset(names[axis] for axis in varying_axes([pattern, study.truncation]))
    yield axes, seconds / 3
    yield axes | study.depends["lattice_sum"], seconds


def plan_chunks(study: Resolved, request: kernel.Request, bytes_per_point: int) -> tuple[int, ...]:
    """Shorten the axes one after another, first those along which the least work is shared."""
    if study.points == 1:
        return study.shape
    work, chunks = Work.of(study, request), dict(study.axes)
    most = min(int(os.environ.get("METASWEEP_BLOCK_POINTS", _MOST_POINTS)), max(_MOST_BYTES // bytes_per_point, 1))

    def work_shared_along(axis: str) -> float:
        # Azimuths that a symmetry maps onto each other share their whole solve.
        if study.depends["azimuth"] == {axis}:
            return math.inf
        return sum(cost for axes, cost in work.shared if axis not in axes)

    # A short study is cut finer, so that a few workers can share it evenly.
    # With automatic truncation, each level needs enough points to make up for its overhead.
    levels = 3 if study.truncation[0] is None or study.truncation[1] is None else 1
    target = min(max(work.seconds(chunks) / _FEWEST_BLOCKS, _BLOCK_SECONDS / 10), _BLOCK_SECONDS * levels)
    for axis in sorted(study.axes, key=work_shared_along):
        while chunks[axis] > 1:
            excess, surplus = work.seconds(chunks) / target, math.prod(chunks.values()) / most
            # A cut that hardly shortens a block would only repeat what its points share.
            if surplus <= 1 and (excess <= _SLACK or work.seconds(chunks | {axis: 1}) > work.seconds(chunks) * _FUTILE):
                break
            chunks[axis] = max(min(math.ceil(chunks[axis] / excess), int(chunks[axis] / surplus), chunks[axis] - 1), 1)
        chunks[axis] = math.ceil(study.axes[axis] / math.ceil(study.axes[axis] / chunks[axis]))
    return tuple(chunks.values())
