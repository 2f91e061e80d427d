"""A model of the time and memory that a problem takes on one core.

It sets the size of blocks and of samples, so it may be off by a small factor. It is not measured, because those must
not depend on the machine.
"""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._response import Request
from metasweep_solver.convergence._fourier_cost import pattern_cost
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._media import largest_wavenumber
from metasweep_solver.structure._problem import (
    Axial,
    Cylinder,
    Problem,
    Repeat,
    Spheroid,
    layers_of,
    particles_of,
    take,
    walk,
)
from metasweep_solver.structure._shapes import circumscribing_radius, own_lmax
from metasweep_solver.structure._validity import is_invalid
from metasweep_solver.waves._modes import mode_count

_SECONDS_PER_POINT = 4e-6
_SECONDS_PER_PRODUCT = 4e-10
_SECONDS_PER_NULL_FIELD = 0.012
_SECONDS_PER_LATTICE_SUM = 3e-5
_SECONDS_PER_MESHED_BODY = 0.3
_BYTES_OF_ELEMENTS = 2e8

# About how often a point is solved while its truncation is chosen, and for how many directions in a cone.
_LEVELS = 3
_DIRECTIONS = 100


@dataclass(frozen=True)
class Cost:
    """The mean seconds of a point's own `solve`, and of the pieces that points may share.

    `memory` is in bytes, for the most demanding point.
    """

    solve: float
    tmatrices: float
    lattice_sums: float
    modes: float
    memory: float

    @property
    def seconds(self) -> float:
        """For a point that shares nothing."""
        return self.solve + self.tmatrices + self.lattice_sums + self.modes


def cost(problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, request: Request) -> Cost:
    """The cost of a sample of points."""
    with np.errstate(all="ignore"):
        valid = np.flatnonzero(~is_invalid(problem))
        if problem.lattice is None or not len(valid):
            return _without_patterns(problem, lmax, g_max, request)
        problem, lmax, g_max = take((problem, lmax, g_max), valid)
        patterns = pattern_cost(problem, lmax, g_max, request)
    rest = np.flatnonzero(~patterns.patterned)
    others = _without_patterns(*take((problem, lmax, g_max), rest), request) if len(rest) else Cost(0, 0, 0, 0, 0)
    share, directions = len(rest) / problem.size, 1 if problem.numerical_aperture is None else _DIRECTIONS
    return Cost(
        solve=share * others.solve + directions * float(patterns.solve.mean()),
        tmatrices=share * others.tmatrices,
        lattice_sums=share * others.lattice_sums,
        modes=directions * float(patterns.modes.mean()),
        memory=max(others.memory, float(patterns.memory.max())),
    )


def _without_patterns(problem: Problem, lmax: np.ndarray | None, g_max: np.ndarray | None, request: Request) -> Cost:
    layers, particles = layers_of(problem.inner), particles_of(problem.inner)
    directions = 1 if problem.numerical_aperture is None else _DIRECTIONS
    thick = sum(not layer.coherent for layer in layers)
    if problem.lattice is None or not particles:
        return Cost(directions * _SECONDS_PER_POINT * (1 + len(layers) / 10 + 3 * thick), 0, 0, 0, 0)
    arrays = [layer for layer in layers if layer.particles]
    bodies = [particle.shape for particle in particles if isinstance(particle.shape, Axial)]
    pinned = lmax is not None and g_max is not None and not request.held
    meshed = sum(not (pinned and isinstance(shape, Cylinder | Spheroid)) for shape in bodies)
    levels = _LEVELS if lmax is None or g_max is None else 1
    with np.errstate(all="ignore"):
        k = largest_wavenumber(arrays[0].medium, problem.k0)
        radius = np.max([circumscribing_radius(particle.shape) for particle in particles], axis=0)
        if lmax is None:
            lmax = np.clip(k * radius + (4 if bodies else 8), 1, 30)
        if g_max is None:
            of_spheres = np.hypot(2 * k, np.nan_to_num(lmax / radius, posinf=0))
            g_max = 2 * k + 26 / np.sqrt(cell_area(problem.lattice)) if bodies else of_spheres
        # What symmetry leaves, as a rule, at normal incidence on a simple cell.
        simple = len(particles) == len(arrays) and directions == 1 and not thick
        share = np.where((problem.theta == 0) & simple, 0.3, 1)
        waves = 2 * share * np.clip(g_max**2 * cell_area(problem.lattice) / (4 * np.pi), 1, 3000)
    products, entries = np.zeros((2, problem.size))
    for layer in arrays:
        degrees = [np.minimum(lmax, own_lmax(particle.shape) or lmax) for particle in layer.particles]
        modes = share * np.sum([mode_count(degree) for degree in degrees], axis=0)
        products += modes**2 * (modes / 3 + waves + 60) * (1 + (share < 1))
        entries = np.fmax(entries, 5 * modes * (modes + 2 * waves))
    counts = [part.count for part in walk(problem.inner) if isinstance(part, Repeat) and particles_of((part,))]
    couplings = len(arrays) - 1 + thick + sum(np.log2(np.maximum(count, 2)) for count in counts)
    couplings += len(layers) * request.looks_inside
    products += 10 * couplings * waves**3 + bool(request.bands) * 500 * (waves / share) ** 3
    entries += (couplings > 0) * (16 + 4 * len(arrays)) * waves**2 + bool(request.bands) * 24 * (waves / share) ** 2
    solve = _SECONDS_PER_POINT * len(layers) + _SECONDS_PER_PRODUCT * float(np.nan_to_num(products).mean())
    sums = _SECONDS_PER_LATTICE_SUM * sum(len(layer.particles) ** 2 for layer in arrays)
    return Cost(
        solve=levels * directions * solve,
        tmatrices=_SECONDS_PER_MESHED_BODY * meshed + _SECONDS_PER_NULL_FIELD * (len(bodies) - meshed),
        lattice_sums=levels * directions * sums,
        modes=0,
        memory=16 * float(np.nan_to_num(entries).max()) + _BYTES_OF_ELEMENTS * bool(meshed),
    )
