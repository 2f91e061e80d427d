"""A model of the time and memory that patterned layers take on one core. It may be off by a small factor."""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import groups
from metasweep_solver._response import Request
from metasweep_solver.convergence._fourier_orders import levels_of
from metasweep_solver.convergence._methods import FOURIER, beyond_both_methods, chosen_methods, with_methods
from metasweep_solver.structure._media import is_lossless
from metasweep_solver.structure._problem import Problem, Repeat, layers_of, particles_of, take, walk
from metasweep_solver.structure._shapes import media_of

# A complex eigenvalue problem of n unknowns takes this times (n + 200) n² seconds, and a real one a third of it.
_SECONDS_PER_MODE = 2.5e-9
_SECONDS_PER_PRODUCT = 1.5e-10
_SECONDS_PER_LEVEL = 5e-5

# A point climbs about this many levels, and those before the last add this share to its time.
_CLIMBED = 3
_LOWER_LEVELS = 0.6


@dataclass(frozen=True)
class PatternCost:
    """For each point (P,): whether it is `patterned`; the seconds of its `modes`, which depend on neither heights nor
    other layers, and of the rest of its `solve`; and the most bytes of `memory` that it may need."""

    patterned: np.ndarray
    modes: np.ndarray
    solve: np.ndarray
    memory: np.ndarray


def pattern_cost(problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, request: Request) -> PatternCost:
    """For points that are not invalid. Those that take multipoles alone cost nothing here."""
    methods = chosen_methods(problem, lmax is not None and not request.held, request)[0]
    patterned = (methods == FOURIER).any(axis=1) & ~beyond_both_methods(problem, request)["tilted"]
    cost = PatternCost(patterned, *np.zeros((3, problem.size)))
    for points in (each[patterned[each]] for each in groups([methods])):
        if not len(points):
            continue
        some = with_methods(take(problem, points), methods[points[0]])
        levels = levels_of(some, request)
        usual, highest, repeats = np.minimum(levels.start + _CLIMBED, levels.top), levels.top, 1 + _LOWER_LEVELS
        if g_max is not None:
            usual = highest = levels.level(np.maximum(g_max[points], levels.lowest / 10))
            repeats = 1
        n, layers = levels.unknowns_at(usual), layers_of(some.inner)
        media = [x.medium for x in layers if x.particles] + [
            m for p in particles_of(some.inner) for m in media_of(p.shape)
        ]
        real = np.all([is_lossless(medium) for medium in media], axis=0) & (some.theta == 0)
        counts = [part.count for part in walk(some.inner) if isinstance(part, Repeat)]
        parts = levels.extrusions + sum(np.log2(np.maximum(count, 2)) for count in counts)
        parts = parts + len(layers) * request.looks_inside / 2 + sum(not layer.coherent for layer in layers)
        cost.modes[points] = repeats * levels.extrusions * _SECONDS_PER_MODE * (n + 200) * n**2 / np.where(real, 3, 1)
        cost.solve[points] = (
            repeats * parts * (_SECONDS_PER_LEVEL * repeats**2 + 12 * _SECONDS_PER_PRODUCT * (n + 100) * n**2)
        )
        cost.solve[points] += bool(request.bands) * 400 * _SECONDS_PER_PRODUCT * n**3
        cost.memory[points] = 16 * (24 + 6 * parts) * levels.unknowns_at(highest) ** 2
    return cost
