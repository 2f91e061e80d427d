"""Rules of thumb for the truncation: where to start, where to give up, and where the plateau lies.

Where an interface cuts a particle's circumscribing sphere of radius R, the multipole series does not converge for
orders with |g| R much above lmax / 2, and the result has a plateau in g_max (Egel et al., arXiv:1708.05557). The
coefficients here are fitted to a flat cylinder that stands on a film, against the Fourier modal method.
"""

import numpy as np

from metasweep_solver._batches import distinct, slices
from metasweep_solver.particles._mie import mie_coefficients
from metasweep_solver.structure._clearances import Clearances
from metasweep_solver.structure._lattice import ON_THE_CIRCLE, cell_area, order_sets, reciprocal_vectors
from metasweep_solver.structure._media import largest_wavenumber, signed_tangential, wavenumbers
from metasweep_solver.structure._problem import (
    Problem,
    Repeat,
    Sphere,
    arrays_of,
    layers_of,
    particles_of,
    take,
)
from metasweep_solver.structure._shapes import circumscribing_radius, own_lmax
from metasweep_solver.waves._modes import mode_count

_PLATEAU_SLOPE = 0.54
_HIGHEST_LMAX = 30
_MOST_UNKNOWNS = 2500


def plateau_middle(lmax: np.ndarray, cut_radius: np.ndarray) -> np.ndarray:
    """A g_max that is safely on the plateau; infinite where nothing is cut."""
    return np.maximum(0.38 * lmax + 1, _PLATEAU_SLOPE * lmax) / cut_radius


def plateau_degree(g_max: np.ndarray, cut_radius: np.ndarray) -> np.ndarray:
    """The least lmax that has `g_max` on its plateau."""
    return np.ceil(g_max * cut_radius / _PLATEAU_SLOPE).astype(np.int64)


def host_wavenumber(problem: Problem) -> np.ndarray:
    """The largest |Re k| among the layers that hold particles; (P,)."""
    hosts = [layer.medium for layer in layers_of(problem.inner) if layer.particles]
    return np.max([np.maximum(*np.abs(wavenumbers(host, problem.k0).real).T) for host in hosts], axis=0)


def lowest_lmax(problem: Problem, tolerance: np.ndarray) -> np.ndarray:
    """A degree from which on no multipole that matters can be missed by stopping too early; (P,)."""
    assert problem.lattice is not None
    lowest = np.full(problem.size, 2)
    for layer in layers_of(problem.inner):
        k = largest_wavenumber(layer.medium, problem.k0)
        for shape in (particle.shape for particle in layer.particles if not own_lmax(particle.shape)):
            lowest = np.maximum(lowest, (k * circumscribing_radius(shape) + 1).astype(np.int64))
            if isinstance(shape, Sphere):
                # A sharp resonance can stand out among degrees that hardly scatter.
                first, member = distinct(arrays_of((shape, layer.medium, problem.k0)))
                sizes = np.abs(mie_coefficients(*take((shape, layer.medium, problem.k0), first), _HIGHEST_LMAX))
                degrees = np.arange(1, _HIGHEST_LMAX + 1)
                share = (sizes.max(axis=(2, 3)) * (2 * degrees + 1))[member]
                matters = share > (tolerance * k**2 * cell_area(problem.lattice) / 10)[:, None]
                lowest = np.maximum(lowest, (matters * degrees).max(axis=1) - 1)
    return lowest


def highest_lmax(problem: Problem, lowest: np.ndarray) -> np.ndarray:
    """Where to give up: the cost becomes too high; (P,)."""
    layers = [layer for layer in layers_of(problem.inner) if layer.particles]
    free = max(sum(not own_lmax(particle.shape) for particle in layer.particles) for layer in layers)
    affordable = max(l for l in range(2, _HIGHEST_LMAX + 1, 2) if l <= 4 or free * mode_count(l) <= _MOST_UNKNOWNS)
    return np.minimum(np.maximum(lowest + lowest % 2 + 6, 20), affordable)


def reach_of_orders(
    k: np.ndarray, near: Clearances, level: np.ndarray, tolerance: np.ndarray, least_tightness: float = 0
) -> np.ndarray:
    """The tangential wavenumber up to which orders bridge the gaps in hosts with the wavenumber `k`; all (P,)."""
    # Over the gap an order decays by exp(-γ gap). The multipoles win back up to exp(γ gap tightness) of that, or less
    # where their degree is low.
    tightness, digits = np.clip(near.tightness, least_tightness, 1.5), 2 - np.log(tolerance)
    decay = np.minimum(digits / np.maximum(1 - tightness, 0), digits + 1.5 * level * tightness) + 0.3 * level
    return np.minimum(np.hypot(k, decay / np.maximum(near.gap, 1e-6 / k)), plateau_middle(level, near.cut_radius))


def most_orders(problem: Problem) -> int:
    """How many evanescent orders are affordable: fewer where the Q-matrices are dense."""
    sheets = sum(bool(layer.particles) for layer in layers_of(problem.inner))
    repeated = any(isinstance(part, Repeat) and particles_of((part,)) for part in problem.inner)
    return 500 if sheets > 1 or repeated else 3000


def drops_an_order(problem: Problem, g_max: np.ndarray) -> np.ndarray:
    """Whether an order beyond `g_max` propagates or grazes in a layer with particles; (P,)."""
    assert problem.lattice is not None
    k, tangential = host_wavenumber(problem), signed_tangential(problem)
    reach, dropped = (k + np.abs(tangential)) * ON_THE_CIRCLE, np.zeros(problem.size, bool)
    suspects = np.flatnonzero(g_max < reach)
    for part in slices(len(suspects), 512):
        points = suspects[part]
        lattice, phi = problem.lattice[points], problem.phi[points]
        first, _ = distinct([lattice])
        labels = np.unique(
            np.concatenate(order_sets(lattice[first], np.full(len(first), reach[points].max()))[0]), axis=0
        )
        x, y = reciprocal_vectors(lattice, labels).transpose(2, 1, 0)
        beyond = x**2 + y**2 > (g_max[points] * ON_THE_CIRCLE) ** 2
        x, y = x + tangential[points] * np.cos(phi), y + tangential[points] * np.sin(phi)
        dropped[points] = (beyond & (x**2 + y**2 <= (k[points] * ON_THE_CIRCLE) ** 2)).any(axis=0)
    return dropped


def beyond_plateau(problem: Problem, lmax: np.ndarray, g_max: np.ndarray, cut_radius: np.ndarray) -> np.ndarray:
    """Whether an order is kept that lies past the end of the plateau; (P,)."""
    assert problem.lattice is not None
    own = [own_lmax(particle.shape) or _HIGHEST_LMAX for particle in particles_of(problem.inner)]
    end = (0.6 * np.minimum(lmax, max(own)) + 1.7) / cut_radius
    beyond = np.zeros(problem.size, bool)
    points = np.flatnonzero(g_max > end)
    if len(points):
        found = [order_sets(problem.lattice[points], radius[points]) for radius in (g_max, end)]
        kept, safe = (np.array([len(labels) for labels in sets])[which] for sets, which in found)
        beyond[points] = kept > safe
    return beyond
