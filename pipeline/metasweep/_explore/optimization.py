"""The best design within bounds: differential evolution, then a polish by gradients, both from SciPy."""

import math
import numbers
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from metasweep._cluster.pool import PathLike
from metasweep._compute.in_process import warn
from metasweep._compute.job import Job
from metasweep._errors import InputError
from metasweep._explore.candidates import Candidates, Objective
from metasweep._explore.engines import open_engine
from metasweep._spelling import brief
from metasweep._study import Study, StudyLike, as_study, resolve
from metasweep._study.grid import Grid
from metasweep._study.listing import with_own_wavelengths
from metasweep._study.resolved import HIDDEN_DIM

_DRAWS = 50
# As parts of the bounds: the step of a finite difference, and how near to a bound is on it.
_STEP, _ON_BOUND = 1e-5, 1e-4
_FEWEST_GRADIENTS, _MOST_GRADIENTS = 5, 30


def optimize(
    study: StudyLike,
    objective: Objective,
    bounds: Mapping[str, tuple[float, float]],
    maximize: bool = False,
    *,
    seed: int = 0,
    population: int | None = None,
    generations: int = 100,
    client: Client | None = None,
    cache: bool | PathLike = True,
    progress: bool = True,
) -> xr.Dataset:
    """The result at the design that makes the objective least, with the bounded names as scalar coordinates.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        objective: Takes a result and returns a number. It is faster if it returns a DataArray that is reduced over all
            dimensions but `point`, for it then gets many designs at once.
        bounds: The lowest and highest value of each name to vary, such as {"r": (80, 120)}. Other axes stay axes.
        maximize: Whether to make the objective greatest instead.
        seed: The same seed gives the same search.
        population: The designs in a generation. By default 12 for each name, and at least 24.
        generations: The most generations after the first. The search ends sooner if a generation agrees. It also
            limits the gradients of the polish, of which there are 30 at most.
        client: A `distributed.Client` to compute on. It is left open.
        cache: Whether to use the persistent cache, or its directory.
        progress: Whether to print a line for each step.

    Returns:
        The result, with the `objective` there and its `history` along `evaluation`. The attributes `on_bound` and
        `converged` say how the search ended.

    Raises:
        InputError: The study, the bounds or the objective is wrong, or no design within the bounds is possible.

    Warns:
        AccuracyWarning: The optimum is flagged or on a bound, or the generations ran out.
    """
    if not callable(objective):
        raise InputError(f"objective must be a function of a result, not {brief(objective)}")
    study = as_study(study)
    box = _Box.of(study, bounds)
    population = max(12 * len(box.names), 24) if population is None else population
    for name, value, least in (("seed", seed, 0), ("population", population, 5), ("generations", generations, 0)):
        if not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {brief(value)}")
    with open_engine(client, cache) as engine:
        candidates = Candidates(study, box.names, objective, -1 if maximize else 1, engine)

        def costs(positions: np.ndarray, stage: str) -> np.ndarray:
            steps, found = candidates.steps, candidates.costs(box.designs(positions))
            if progress and candidates.steps > steps and np.isfinite(found).any():
                print(_progress_line(candidates, stage), file=sys.stderr, flush=True)
            return found

        random = np.random.default_rng(seed)
        first, spread = _first_generation(lambda x: costs(x, "search"), box.own(study), population, random)
        candidates.best()
        position, converged = _evolve(lambda x: costs(x, "search"), first, spread, generations, random)
        gradients = min(max(generations, _FEWEST_GRADIENTS), _MOST_GRADIENTS)
        _polish(lambda x: costs(x, "polish"), position, np.flatnonzero(~box.is_whole), spread, gradients)
        best, score = candidates.best()
        job = Job(_study_at(study, best))
        result, doubts = engine.result(job, engine.compute(job))
    on_bound = box.touched(best)
    doubts = [f"the optimum is flagged: {doubt}" for doubt in doubts]
    doubts += [
        f"the optimum lies on a bound, at {name} = {best[name]:g}; a better one may lie beyond" for name in on_bound
    ]
    if not converged:
        doubts.append(f"the designs still differ after {generations} generations, so more may find a better optimum")
    warn([*job.warnings, *doubts])
    attrs = {"on_bound": " ".join(on_bound), "converged": int(converged), "seed": int(seed)}
    return _with_history(result, candidates, score).assign_attrs(attrs)


@dataclass(frozen=True)
class _Box:
    """The bounds (D,), as the image of the unit cube in which the search moves."""

    names: list[str]
    low: np.ndarray
    high: np.ndarray
    is_whole: np.ndarray

    @classmethod
    def of(cls, study: Study, bounds: Any) -> "_Box":
        if not isinstance(bounds, Mapping) or not bounds:
            raise InputError(f'bounds: expected names with their ranges, as in {{"r": (80, 120)}}, not {brief(bounds)}')
        for name, pair in bounds.items():
            ends = list(pair) if np.ndim(pair) == 1 else []
            if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends):
                raise InputError(f"bounds.{name}: expected two numbers, (low, high), not {brief(pair)}")
            if not -math.inf < ends[0] < ends[1] < math.inf:
                raise InputError(f"bounds.{name}: {brief(pair)} must be finite, with the lower first")
            if "." in str(name):
                raise InputError(
                    f"bounds.{name}: a column of labelled rows cannot vary alone; give it a name of its own"
                )
        low, high = np.array(list(bounds.values()), float).T
        corners = resolve(study, at=dict(zip(bounds, np.column_stack([low, high]), strict=True)), dim=HIDDEN_DIM)
        for name in bounds.keys() & corners.unused:
            raise InputError(f'bounds.{name}: nothing uses this name; write "{name}" where it should vary a value')
        return cls(list(bounds), low, high, np.array([name in corners.counts for name in bounds]))

    def designs(self, positions: np.ndarray) -> np.ndarray:
        """Each whole number has an equal share of the cube."""
        # SciPy's own scaling changes the last digits, which would make a known design a new one.
        values = self.low + positions.round(13) * (self.high - self.low + self.is_whole)
        return np.clip(np.where(self.is_whole, np.floor(values), values), self.low, self.high)

    def own(self, study: Study) -> np.ndarray:
        """The position of the design that the study gives. It is NaN where that has no single value in the bounds."""
        given = np.array([x if isinstance(x := study.sweep.get(name), int | float) else np.nan for name in self.names])
        position = (given + self.is_whole / 2 - self.low) / (self.high - self.low + self.is_whole)
        return np.where((position >= 0) & (position <= 1), position, np.nan)

    def touched(self, design: Mapping[str, float]) -> list[str]:
        values = np.array(list(design.values()))
        distances = np.minimum(values - self.low, self.high - values) / (self.high - self.low)
        return [name for name, distance in zip(self.names, distances, strict=True) if distance < _ON_BOUND]


# From positions (S, D) in the unit cube to their costs (S,), which are infinite where a design is impossible.
_Costs = Callable[[np.ndarray], np.ndarray]


def _first_generation(
    costs: _Costs, own: np.ndarray, size: int, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Possible positions that are spread over the cube, the study's `own` among them, and how their costs scatter."""
    from scipy.stats import qmc

    sampler = qmc.LatinHypercube(len(own), rng=random)
    positions = sampler.random(size)
    positions[0] = np.where(np.isnan(own), positions[0], own)
    values = costs(positions)
    for _ in range(_DRAWS):
        if (possible := np.isfinite(values).sum()) >= size:
            break
        more = sampler.random(min(size, math.ceil((size - possible) * len(values) / max(possible, 1))))
        positions, values = np.vstack([positions, more]), np.append(values, costs(more))
    finite = values[np.isfinite(values)]
    spread = float(np.median(finite) - finite.min() or np.ptp(finite) or abs(finite[0])) if finite.size else 0
    return positions[np.argsort(values, kind="stable")[:size]], spread or 1.0


def _evolve(
    costs: _Costs, first: np.ndarray, spread: float, generations: int, random: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """The best position, and whether the better half of the last generation agrees to a hundredth of `spread`."""
    from scipy.optimize import OptimizeResult, differential_evolution

    def agrees(intermediate_result: OptimizeResult) -> bool:
        values = intermediate_result.population_energies
        return bool(np.median(values) - values.min() <= spread / 100)

    found = differential_evolution(
        lambda positions: costs(positions.T),
        [(0, 1)] * first.shape[1],
        maxiter=generations,
        tol=0,
        init=first,
        rng=random,
        callback=agrees,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return found.x, agrees(found)


def _polish(costs: _Costs, start: np.ndarray, free: np.ndarray, spread: float, gradients: int) -> None:
    """L-BFGS-B along the `free` axes of the cube. A cost and its central differences are one batch."""
    from scipy.optimize import minimize

    if not len(free):
        return
    origin = costs(start[None])[0]
    # The first step of L-BFGS-B has length 1, which is to be a small part of the cube.
    reach, unit = 0.01, np.eye(len(start))[free]

    def with_gradient(move: np.ndarray) -> tuple[float, np.ndarray]:
        positions = np.clip(start + reach * move @ unit + _STEP * np.vstack([0 * start, unit, -unit]), 0, 1)
        values = (costs(positions) - origin) / (spread * reach**2)
        if np.isinf(values[0]):
            # Worse than any step so far, so that the line search turns back.
            return 1 / reach, np.zeros(len(free))
        # Beside the impossible, the difference is taken to one side.
        is_missing = np.isinf(values)
        positions[is_missing], values[is_missing] = positions[0], values[0]
        ahead, behind = slice(1, len(free) + 1), slice(len(free) + 1, None)
        distances = (positions[ahead] - positions[behind]).sum(axis=1) / reach
        return values[0], (values[ahead] - values[behind]) / np.where(distances, distances, 1)

    limits = np.column_stack([-start[free], 1 - start[free]]) / reach
    options = {"maxfun": gradients, "maxls": 6, "ftol": 1e-7, "gtol": 1e-5}
    minimize(with_gradient, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=limits, options=options)


def _progress_line(candidates: Candidates, stage: str) -> str:
    design, score = candidates.best()
    where = ", ".join(f"{name} = {value:.6g}" for name, value in design.items())
    return f"{stage}, step {candidates.steps}: {len(candidates.record):,} designs, best {score:.6g} at {where}"


def _study_at(study: Study, design: Mapping[str, float]) -> Study:
    grid = Grid(study.sweep, study.length_unit)
    if grid.spectral in design:
        study = with_own_wavelengths(study, grid.spectrum(study.length_unit))
    return study.replace(sweep={**study.sweep, **design})


def _with_history(result: xr.Dataset, candidates: Candidates, score: float) -> xr.Dataset:
    def free(name: str) -> str:
        """The names in [sweep] belong to the user."""
        return free(f"{name}_") if name in result.variables else name

    dim, (steps, costs) = free("evaluation"), np.array(list(candidates.record.values())).T
    coords = {free("history_step"): (dim, steps.astype(np.int64) + 1, {"long_name": "batch of the search"})}
    for name, values in zip(candidates.names, np.array(list(candidates.record)).T, strict=True):
        coords[free(f"history_{name}" + "_" * (name == "step"))] = (dim, values, result[name].attrs)
    history = np.where(np.isinf(costs), np.nan, candidates.sign * costs)
    variables = {
        free("objective"): ((), score, {"long_name": "objective at the optimum"}),
        free("history"): (dim, history, {"long_name": "objective of each design that was tried"}),
    }
    return result.assign(variables).assign_coords(coords)
