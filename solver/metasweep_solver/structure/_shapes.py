"""The size and extent of particles."""

import numpy as np

from metasweep_solver.structure._media import largest_wavenumber
from metasweep_solver.structure._problem import (
    Angular,
    Axial,
    Box,
    Cone,
    Cylinder,
    EllipticCylinder,
    Medium,
    Molecule,
    Particle,
    Prism,
    Problem,
    Revolution,
    Ring,
    Shape,
    Sphere,
    Spheroid,
    Tabulated,
    layers_of,
    particles_of,
)
from metasweep_solver.waves._modes import lmax_of


def half_widths(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The known extent across and along the shape's axis, each (P,). A shape given by its response is a point."""
    match shape:
        case Sphere():
            return shape.radii[-1], shape.radii[-1]
        case Cylinder() | Ring():
            return shape.radius, shape.height / 2
        case Cone():
            return np.maximum(shape.radius_bottom, shape.radius_top), shape.height / 2
        case Revolution():
            return shape.outline[:, :, 0].max(axis=1), np.abs(shape.outline[:, :, 1]).max(axis=1)
        case Box():
            return np.hypot(shape.size_x, shape.size_y) / 2, shape.height / 2
        case EllipticCylinder():
            return np.maximum(shape.radius_x, shape.radius_y), shape.height / 2
        case Prism():
            return np.linalg.norm(shape.vertices, axis=2).max(axis=1), shape.height / 2
        case Spheroid():
            return shape.radius_xy, shape.radius_z
    nothing = np.broadcast_to(0.0, len(shape.index if isinstance(shape, Tabulated) else shape.electric))
    return nothing, nothing


def circumscribing_radius(shape: Shape) -> np.ndarray:
    if isinstance(shape, Tabulated):
        return shape.radius
    if isinstance(shape, Revolution):
        return np.linalg.norm(shape.outline, axis=2).max(axis=1)
    across, along = half_widths(shape)
    return np.maximum(across, along) if isinstance(shape, Sphere | Spheroid) else np.hypot(across, along)


def outline_of(shape: Cylinder | Cone | Ring | Revolution) -> np.ndarray:
    """The polygon of corners (ρ, z) that the body is turned from; (P, V, 2). Corners may coincide."""
    if isinstance(shape, Revolution):
        return shape.outline
    half = shape.height / 2
    inner = shape.inner_radius if isinstance(shape, Ring) else np.zeros_like(half)
    bottom, top = (shape.radius_bottom, shape.radius_top) if isinstance(shape, Cone) else (shape.radius, shape.radius)
    return np.stack([np.column_stack([inner, bottom, top, inner]), np.column_stack([-half, -half, half, half])], axis=2)


def axis_of(particle: Particle) -> np.ndarray:
    """Where the rotation takes the z axis; (P, 3)."""
    alpha, beta = particle.rotation[:, 0], particle.rotation[:, 1]
    return np.stack([np.sin(beta) * np.cos(alpha), np.sin(beta) * np.sin(alpha), np.cos(beta)], axis=1)


def extent_in_z(particle: Particle) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest z that the particle is known to reach, from its position; each (P,)."""
    shape, beta = particle.shape, particle.rotation[:, 1]
    sin, cos = np.abs(np.sin(beta)), np.cos(beta)
    if isinstance(shape, Cone | Revolution):
        radius, height = outline_of(shape).T
        return (height * cos - radius * sin).min(axis=0), (height * cos + radius * sin).max(axis=0)
    across, along = half_widths(shape)
    half = (np.hypot if isinstance(shape, Sphere | Spheroid) else np.add)(across * sin, along * np.abs(cos))
    return -half, half


def half_height(particle: Particle) -> np.ndarray:
    """How far the particle is known to reach above or below its position; (P,)."""
    low, high = extent_in_z(particle)
    return np.maximum(-low, high)


def is_upright(particle: Particle) -> np.ndarray:
    """Whether the particle's axis is along z, either way up; (P,)."""
    return np.abs(np.sin(particle.rotation[:, 1])) < 1e-12


def lengths_of(shape: Shape) -> list[np.ndarray]:
    """All that fixes a shape's size and form."""
    if isinstance(shape, Axial | Angular):
        return [value for value in vars(shape).values() if isinstance(value, np.ndarray)]
    return [circumscribing_radius(shape)]


def centred(particle: Particle) -> Particle:
    """The same solid, with the position of an outline moved to half its height, where multipoles converge best."""
    if not isinstance(shape := particle.shape, Revolution):
        return particle
    middle = (shape.outline[:, :, 1].min(axis=1) + shape.outline[:, :, 1].max(axis=1))[:, None] / 2
    outline = shape.outline - (middle * [0, 1])[:, None]
    return Particle(
        Revolution(outline, shape.medium), particle.position + middle * axis_of(particle), particle.rotation
    )


def own_lmax(shape: Shape) -> int | None:
    """The highest degree of a shape that has one."""
    if isinstance(shape, Tabulated):
        return lmax_of(shape.matrices.shape[-1])
    return 1 if isinstance(shape, Molecule) else None


def media_of(shape: Shape) -> tuple[Medium, ...]:
    if isinstance(shape, Axial | Angular):
        return (shape.medium,)
    return shape.media if isinstance(shape, Sphere) else ()


def all_media(problem: Problem) -> list[Medium]:
    """Those of the half spaces, the layers and the particles."""
    media = [problem.top, problem.bottom, *(layer.medium for layer in layers_of(problem.inner))]
    return media + [medium for particle in particles_of(problem.inner) for medium in media_of(particle.shape)]


def far_field_lmax(shape: Shape, host: Medium, k0: np.ndarray) -> int:
    """The shape's own degree, or else Wiscombe's rule for the largest point of the batch."""
    size = float((largest_wavenumber(host, k0) * circumscribing_radius(shape)).max())
    return own_lmax(shape) or int(size + 4 * np.cbrt(size) + 2)
