"""Cutting a study's grid into blocks of a few seconds, such that little is computed in more than one."""

import math
import os

import numpy as np

from metasweep._study import Resolved
from metasweep_solver import (
    Cylinder,
    Repeat,
    Spheroid,
    cell_area,
    circumscribing_radius,
    distinct,
    largest_wavenumber,
    layers_of,
    mode_count,
    own_lmax,
    particles_of,
    walk,
)

_BLOCK_SECONDS = 2.5
_FEWEST_BLOCKS = 16
_SLACK = 1.1
_MOST_POINTS = 32_768
_MOST_BYTES = 2**25

# A model of one core's time. It only sets the size of blocks, so it may be off by a small factor. It is not
# measured, because the chunks of a store must not depend on the machine.
_SECONDS_PER_POINT = 4e-6
_SECONDS_PER_PRODUCT = 4e-10
_SECONDS_PER_NULL_FIELD = 0.012
_SECONDS_PER_LATTICE_SUM = 3e-5


def sample(study: Resolved, size: int) -> np.ndarray:
    """Up to `size` points that are spread over the grid, always the same."""
    if study.points <= size:
        return np.arange(study.points)
    steps = np.arange(size)[:, None] * np.sqrt(np.arange(len(study.axes)) * 4 + np.pi) % 1
    return np.unique(np.ravel_multi_index(tuple((steps * study.shape).astype(int).T), study.shape))


def plan_chunks(study: Resolved, bytes_per_point: int) -> tuple[int, ...]:
    """Shorten the axes one after another, first those along which the least work is shared."""
    solve, shared = _costs(study)
    most = min(int(os.environ.get("METASWEEP_BLOCK_POINTS", _MOST_POINTS)), max(_MOST_BYTES // bytes_per_point, 1))
    chunks = dict(study.axes)

    def seconds() -> float:
        pieces = (cost * math.prod(chunks[axis] for axis in axes) for axes, cost in shared)
        return solve * math.prod(chunks.values()) + sum(pieces)

    def work_shared_along(axis: str) -> float:
        # Azimuths that a symmetry maps onto each other share their whole solve.
        if study.depends["azimuth"] == {axis}:
            return math.inf
        return sum(cost for axes, cost in shared if axis not in axes)

    # A short study is cut finer, so that a few workers can share it evenly.
    # With automatic truncation, each level needs enough points to make up for its overhead.
    target = min(max(seconds() / _FEWEST_BLOCKS, _BLOCK_SECONDS / 10), _BLOCK_SECONDS * _levels(study))
    for axis in sorted(study.axes, key=work_shared_along):
        while chunks[axis] > 1:
            excess, surplus = seconds() / target, math.prod(chunks.values()) / most
            if excess <= _SLACK and surplus <= 1:
                break
            chunks[axis] = max(min(math.ceil(chunks[axis] / excess), int(chunks[axis] / surplus), chunks[axis] - 1), 1)
        chunks[axis] = math.ceil(study.axes[axis] / math.ceil(study.axes[axis] / chunks[axis]))
    return tuple(chunks.values())


def _levels(study: Resolved) -> int:
    """About how often a point is solved."""
    return 3 if study.study.numerics.lmax is None or study.study.numerics.g_max is None else 1


def _costs(study: Resolved) -> tuple[float, list[tuple[frozenset[str], float]]]:
    """The seconds of one point's solve, and those of each shared piece with the axes on which it depends."""
    points = sample(study, 64)
    problem, (lmax, g_max, _) = study.problem_at(points), study.numerics_at(points)
    layers, particles = layers_of(problem.inner), particles_of(problem.inner)
    if problem.lattice is None or not particles:
        return _SECONDS_PER_POINT * (1 + len(layers) / 10), []
    arrays = [layer for layer in layers if layer.particles]
    null_field = sum(isinstance(particle.shape, Cylinder | Spheroid) for particle in particles)
    levels = _levels(study)
    with np.errstate(all="ignore"):
        k = largest_wavenumber(arrays[0].medium, problem.k0)
        radius = np.max([circumscribing_radius(particle.shape) for particle in particles], axis=0)
        if lmax is None:
            lmax = np.clip(k * radius + (12 if null_field else 8), 1, 30)
        g_max = (
            np.hypot(2 * k, np.nan_to_num(lmax / radius / (2 if null_field else 1), posinf=0))
            if g_max is None
            else g_max
        )
        # What symmetry leaves, as a rule, at normal incidence on a simple cell.
        share = np.where((problem.theta == 0) & (len(particles) == len(arrays)), 0.3, 1)
        waves = 2 * share * np.clip(g_max**2 * cell_area(problem.lattice) / (4 * np.pi), 1, 3000)
    products = np.zeros(problem.size)
    for layer in arrays:
        degrees = [np.minimum(lmax, own_lmax(particle.shape) or lmax) for particle in layer.particles]
        modes = share * np.sum([mode_count(degree) for degree in degrees], axis=0)
        products += modes**2 * (modes / 3 + waves + 60) * (1 + (share < 1))
    counts = [part.count for part in walk(problem.inner) if isinstance(part, Repeat) and particles_of((part,))]
    couplings = len(arrays) - 1 + sum(np.log2(np.maximum(count, 2)) for count in counts)
    couplings += len(layers) * bool({"layer_absorptance", "helicity_density"} & set(study.study.output.quantities))
    products += 10 * couplings * waves**3 + ("bands" in study.study.output.quantities) * 500 * (waves / share) ** 3
    solve = levels * (_SECONDS_PER_POINT * len(layers) + _SECONDS_PER_PRODUCT * float(np.nan_to_num(products).mean()))
    if len(distinct([problem.phi])[0]) > 2:
        solve /= 4
    sums = levels * _SECONDS_PER_LATTICE_SUM * sum(len(layer.particles) ** 2 for layer in arrays)
    tmatrices = levels * _SECONDS_PER_NULL_FIELD * null_field
    return solve, [(study.depends["tmatrix"], tmatrices), (study.depends["lattice_sum"], sums)]
