"""Single points of a workload: as the peers are given them, and as metasweep solves them."""

import warnings

import numpy as np
from peer_points import Medium, PeerPoint

import metasweep
from metasweep._errors import AccuracyWarning
from metasweep._study import Resolved
from metasweep_solver.particles._tmatrices import isolated_tmatrices
from metasweep_solver.structure import _problem as kernel
from metasweep_solver.structure._lattice import order_sets, reciprocal_vectors
from metasweep_solver.structure._media import refractive_index
from metasweep_solver.waves._modes import mode_labels


def peer_point(resolved: Resolved, index: int) -> PeerPoint:
    """The study must pin its truncation, and have one array, or a block of one, right below its host half space."""
    problem = resolved.problem_at([index])
    lmax, g_max, _ = resolved.numerics_at([index])
    assert lmax is not None and g_max is not None and problem.lattice is not None
    block = problem.inner[0]
    array, *films = kernel.layers_of(problem.inner)
    (labels,), _ = order_sets(problem.lattice, g_max)
    # treams runs over l, within that over m, and within that over helicity.
    treams_order = np.lexsort(np.array(mode_labels(int(lmax[0])))[[0, 2, 1]])
    tmatrices = [isolated_tmatrices(each, array.medium, problem.k0, int(lmax[0]))[0][0] for each in array.particles]
    k_parallel = problem.k0 * refractive_index(problem.top).real * np.sin(problem.theta)
    return PeerPoint(
        k0=float(problem.k0[0]),
        k_parallel=k_parallel * np.concatenate([np.cos(problem.phi), np.sin(problem.phi)]),
        lattice=np.array(problem.lattice[0]),
        orders=reciprocal_vectors(problem.lattice, labels)[0],
        host=_constants(array.medium),
        thickness=float(array.thickness[0]),
        tmatrices=[matrix[np.ix_(treams_order, treams_order)] for matrix in tmatrices],
        positions=np.array([particle.position[0] for particle in array.particles]),
        copies=int(block.count[0]) if isinstance(block, kernel.Repeat) else 1,
        shift=np.array(block.shift[0]) if isinstance(block, kernel.Repeat) else np.zeros(2),
        films=[(_constants(film.medium), float(film.thickness[0])) for film in films],
        substrate=_constants(problem.bottom),
    )


def own_powers(resolved: Resolved, index: int) -> np.ndarray:
    """R and T, each for plus and minus (2, 2), from the study cut down to one point."""
    sweep = dict(resolved.study.sweep)
    for name, position in zip(resolved.axes, np.unravel_index(index, resolved.shape), strict=True):
        value = resolved.coords[name].values[position].item()
        sweep[name] = {value: sweep[name][value]} if isinstance(sweep[name], dict) else [value]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        result = metasweep.solve(resolved.study.replace(sweep=sweep))
    return (
        result[["reflectance", "transmittance"]].sel(polarization=["plus", "minus"]).to_dataarray().values.reshape(2, 2)
    )


def _constants(medium: kernel.Medium) -> Medium:
    return complex(medium.epsilon[0]), complex(medium.mu[0]), complex(medium.kappa[0])
