"""The points at which a number is out of its range, so that they describe no structure or no light."""

import numpy as np

from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._media import largest_wavenumber, refractive_index
from metasweep_solver.structure._problem import (
    Medium,
    Prism,
    Problem,
    Repeat,
    Revolution,
    Ring,
    Shape,
    Sphere,
    arrays_of,
    layers_of,
    particles_of,
    pointwise,
    walk,
)
from metasweep_solver.structure._shapes import all_media, lengths_of
from metasweep_solver.structure._solids import is_simple

# The largest |k| √A: a cell 100 wavelengths wide, with 30,000 propagating orders.
_WIDEST_CELL = 630


@pointwise
def _lacks_a_wave(medium: Medium) -> np.ndarray:
    return (medium.epsilon * medium.mu == 0) | (medium.epsilon * medium.mu == medium.kappa**2)


@pointwise
def _is_flat(lattice: np.ndarray) -> np.ndarray:
    return ~(cell_area(lattice) > 1e-7 * (lattice**2).sum(axis=(1, 2)))


def _is_misshapen(shape: Shape) -> np.ndarray:
    if isinstance(shape, Sphere):
        return np.diff(shape.radii, axis=0, prepend=0).min(axis=0) < 0
    if isinstance(shape, Revolution):
        return ~pointwise(is_simple)(shape.outline) | (shape.outline[:, :, 0] < 0).any(axis=1)
    if isinstance(shape, Prism):
        return ~pointwise(is_simple)(shape.vertices) | (shape.height < 0)
    negative = np.min(lengths_of(shape), axis=0) < 0
    return negative | (shape.inner_radius > shape.radius) if isinstance(shape, Ring) else negative


def outside_light_cone(problem: Problem) -> np.ndarray:
    """Where the incident medium has no wave with the direction that is asked for; (P,)."""
    outside = np.abs(problem.theta) > np.pi / 2
    if problem.numerical_aperture is None:
        return outside
    index = np.abs(refractive_index(problem.incident_medium).real)
    return outside | (problem.numerical_aperture < 0) | (problem.numerical_aperture > index)


def is_invalid(problem: Problem) -> np.ndarray:
    """(P,)."""
    invalid = ~(problem.k0 > 0) | outside_light_cone(problem)
    invalid |= refractive_index(problem.incident_medium).real == 0  # No wave brings power through it.
    arrays = [array[:1] if array.strides[0] == 0 else array for array in arrays_of(problem)]
    if not np.isfinite(np.concatenate(arrays, axis=None)).all():
        for array in arrays:
            invalid |= ~np.isfinite(array).reshape(len(array), -1).all(axis=1)
    for medium in all_media(problem):
        invalid |= _lacks_a_wave(medium)
    for part in walk(problem.inner):
        invalid |= (part.count if isinstance(part, Repeat) else part.thickness) < 0
    for particle in particles_of(problem.inner):
        invalid |= _is_misshapen(particle.shape)
    if problem.lattice is not None:
        area = cell_area(problem.lattice)
        invalid |= _is_flat(problem.lattice)
        for layer in layers_of(problem.inner):
            if layer.particles:
                invalid |= largest_wavenumber(layer.medium, problem.k0) * np.sqrt(area) > _WIDEST_CELL
    return invalid
