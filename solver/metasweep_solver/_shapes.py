"""The size and extent of particles."""

import numpy as np

from metasweep_solver._media import largest_wavenumber
from metasweep_solver._modes import lmax_of
from metasweep_solver._structure import Cylinder, Medium, Molecule, Particle, Shape, Sphere, Spheroid, Tabulated


def half_widths(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The known extent across and along the shape's axis, each (P,). A shape given by its response is a point."""
    match shape:
        case Sphere():
            return shape.radii[-1], shape.radii[-1]
        case Cylinder():
            return shape.radius, shape.height / 2
        case Spheroid():
            return shape.radius_xy, shape.radius_z
    nothing = np.broadcast_to(0.0, len(shape.index if isinstance(shape, Tabulated) else shape.electric))
    return nothing, nothing


def circumscribing_radius(shape: Shape) -> np.ndarray:
    if isinstance(shape, Tabulated):
        return shape.radius
    across, along = half_widths(shape)
    return np.hypot(across, along) if isinstance(shape, Cylinder) else np.maximum(across, along)


def axis_of(particle: Particle) -> np.ndarray:
    """Where the rotation takes the z axis; (P, 3)."""
    alpha, beta = particle.rotation[:, 0], particle.rotation[:, 1]
    return np.stack([np.sin(beta) * np.cos(alpha), np.sin(beta) * np.sin(alpha), np.cos(beta)], axis=1)


def half_height(particle: Particle) -> np.ndarray:
    """How far the particle is known to reach above and below its centre; (P,)."""
    across, along = half_widths(particle.shape)
    beta = particle.rotation[:, 1]
    combine = np.add if isinstance(particle.shape, Cylinder) else np.hypot
    return combine(across * np.abs(np.sin(beta)), along * np.abs(np.cos(beta)))


def own_lmax(shape: Shape) -> int | None:
    """The highest degree of a shape that has one."""
    if isinstance(shape, Tabulated):
        return lmax_of(shape.matrices.shape[-1])
    return 1 if isinstance(shape, Molecule) else None


def media_of(shape: Shape) -> tuple[Medium, ...]:
    if isinstance(shape, Cylinder | Spheroid):
        return (shape.medium,)
    return shape.media if isinstance(shape, Sphere) else ()


def far_field_lmax(shape: Shape, host: Medium, k0: np.ndarray) -> int:
    """The shape's own degree, or else Wiscombe's rule for the largest point of the batch."""
    size = float((largest_wavenumber(host, k0) * circumscribing_radius(shape)).max())
    return own_lmax(shape) or int(size + 4 * np.cbrt(size) + 2)
