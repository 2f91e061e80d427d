"""What the kernel solves: a batch of P points that share one arrangement of layers and shapes.

Every array has the point as its first axis and may be a broadcast view. Lengths are in any one unit, wavenumbers
in its inverse, and angles in radians.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

Part = TypeVar("Part")
Formula = TypeVar("Formula", bound=Callable[..., np.ndarray])


@dataclass(frozen=True, eq=False)
class Medium:
    """Relative permittivity and permeability, and the chirality parameter; each complex (P,)."""

    epsilon: np.ndarray
    mu: np.ndarray
    kappa: np.ndarray


@dataclass(frozen=True, eq=False)
class Sphere:
    """Concentric shells from the core out: outer `radii`, each (P,), and their media."""

    radii: tuple[np.ndarray, ...]
    media: tuple[Medium, ...]


@dataclass(frozen=True, eq=False)
class Cylinder:
    """A finite circular cylinder along z; lengths (P,)."""

    radius: np.ndarray
    height: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class Spheroid:
    """An ellipsoid of revolution about z; semi-axes (P,)."""

    radius_xy: np.ndarray
    radius_z: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class Cone:
    """A frustum along z; lengths (P,). Either radius may be 0."""

    radius_bottom: np.ndarray
    radius_top: np.ndarray
    height: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class Ring:
    """A cylinder along z with a round hole through it; lengths (P,)."""

    radius: np.ndarray
    inner_radius: np.ndarray
    height: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class Revolution:
    """A closed polygon turned about z. `outline` (P, V, 2) has its corners (ρ, z), in either sense."""

    outline: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class Box:
    """A brick with its edges along the axes; lengths (P,)."""

    size_x: np.ndarray
    size_y: np.ndarray
    height: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class EllipticCylinder:
    """A cylinder along z over an ellipse with the given semi-axes; lengths (P,)."""

    radius_x: np.ndarray
    radius_y: np.ndarray
    height: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class Prism:
    """A prism along z of `height` (P,) over a polygon. `vertices` (P, V, 2) has its corners, in either sense."""

    vertices: np.ndarray
    height: np.ndarray
    medium: Medium


@dataclass(frozen=True, eq=False)
class Molecule:
    """Dipole polarizability tensors, complex (P, 3, 3), as volumes relative to the host.

    With H' = Z0 Z H: p / (ε0 ε) = electric E + i mixed H', and Z0 Z m = -i mixedᵀ E + magnetic H'.
    `static` tensors lack radiation damping, which is then added.
    """

    electric: np.ndarray
    magnetic: np.ndarray
    mixed: np.ndarray
    static: bool = False


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Given T-matrices: point p has `matrices[index[p]]`, and the circumscribing `radius[p]`, 0 if unknown.

    `matrices` is (F, N, N) as [scattered, incident] in the helicity basis, N = 2 lmax (lmax + 2). Modes run over
    helicity (plus, minus), within that over l = 1..lmax, and within that over m = -l..l.
    """

    matrices: np.ndarray = dataclasses.field(metadata={"shared": True})
    index: np.ndarray
    radius: np.ndarray


# Bodies of revolution about z, of one material. They have a T-matrix.
Axial = Cylinder | Spheroid | Cone | Ring | Revolution
# Upright extrusions that are not round. They have no T-matrix, and make a patterned layer.
Angular = Box | EllipticCylinder | Prism
Shape = Sphere | Axial | Angular | Molecule | Tabulated


@dataclass(frozen=True, eq=False)
class Particle:
    """A shape at `position` (P, 3) from its layer's mid-plane, turned by Rz(α) Ry(β) Rz(γ), `rotation` (P, 3)."""

    shape: Shape
    position: np.ndarray
    rotation: np.ndarray


@dataclass(frozen=True, eq=False)
class Layer:
    """A film of `thickness` (P,), with the particles of one unit cell. A half space has thickness 0.

    The particles are solved by the `method` "multipole" or "fourier", or with "auto" by whichever suits each point.
    A film that is not `coherent` is so thick that its passes add in power. It has no particles and is in no block.
    """

    medium: Medium
    thickness: np.ndarray
    particles: tuple[Particle, ...] = ()
    method: str = "auto"
    coherent: bool = True


@dataclass(frozen=True, eq=False)
class Repeat:
    """`count` (P,) copies of `layers`, none included, each moved by `shift` (P, 2) against the one above."""

    layers: tuple["Layer | Repeat", ...]
    count: np.ndarray
    shift: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """`inner` layers from top to bottom between two half spaces, under a plane wave.

    `k0` is the vacuum wavenumber, `theta` and `phi` give the direction, all (P,). `lattice` is (P, 2, 2) with a1
    and a2 as rows, or None where there are no particles. With a `numerical_aperture` (P,), the light is a cone
    about the normal, and `phi` turns its polarization. Gain is flagged unless `gain_meant`.
    """

    k0: np.ndarray
    theta: np.ndarray
    phi: np.ndarray
    lattice: np.ndarray | None
    top: Medium
    inner: tuple[Layer | Repeat, ...]
    bottom: Medium
    from_below: bool = False
    numerical_aperture: np.ndarray | None = None
    gain_meant: bool = False

    @property
    def size(self) -> int:
        return len(self.k0)

    @property
    def incident_medium(self) -> Medium:
        return self.bottom if self.from_below else self.top


@functools.cache
def _fields(kind: type) -> tuple[tuple[str, bool], ...]:
    """The names of a class's fields, if any, and whether each is shared by all points."""
    return tuple((f.name, bool(f.metadata)) for f in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else ()


def take(part: Part, points: Any) -> Part:
    """The same part of a problem at the given points only (an index array or a slice)."""
    kind: Any = type(part)
    if isinstance(part, np.ndarray):
        if part.strides[0] == 0 and len(part) and not isinstance(points, slice):
            return cast(Part, np.broadcast_to(part[0], (len(points), *part.shape[1:])))
        return part[points]
    if isinstance(part, tuple):
        return kind([take(item, points) for item in part])
    if fields := _fields(kind):
        return kind(*[getattr(part, name) if shared else take(getattr(part, name), points) for name, shared in fields])
    return part


def arrays_of(part: Any) -> list[np.ndarray]:
    """Every per-point array of a part of a problem."""
    found, pending = [], [part]
    while pending:
        kind: Any = type(part := pending.pop())
        if kind is tuple or kind is list:
            pending += part[::-1]
        elif issubclass(kind, np.ndarray):
            found.append(part)
        else:
            pending += [getattr(part, name) for name, shared in _fields(kind)[::-1] if not shared]
    return found


def pointwise(formula: Formula) -> Formula:
    """Evaluate a formula only once if all its arguments are the same at every point. The result may be read-only."""

    @functools.wraps(formula)
    def evaluate(*parts: Any) -> np.ndarray:
        first = parts[0].epsilon if type(parts[0]) is Medium else parts[0]
        size = len(first if type(first) is np.ndarray else arrays_of(first)[0])
        if size == 1 or any(array.strides[0] for array in arrays_of(parts)):
            return formula(*parts)
        # NumPy's loops for one number can differ in the last bit from those for several.
        result = formula(*take(parts, slice(2)))
        return np.broadcast_to(result[:1], (size, *result.shape[1:]))

    return cast(Formula, evaluate)


@pointwise
def side_by_side(*arrays: np.ndarray) -> np.ndarray:
    """Arrays (P, ...) as one (P, len(arrays), ...)."""
    return np.stack(arrays, axis=1)


def walk(parts: tuple[Layer | Repeat, ...]) -> Iterator[Layer | Repeat]:
    """All layers and blocks from top to bottom, a block before its contents, each once."""
    for part in parts:
        yield part
        if isinstance(part, Repeat):
            yield from walk(part.layers)


def layers_of(parts: tuple[Layer | Repeat, ...]) -> list[Layer]:
    """All layers, those inside blocks included, each once."""
    return [part for part in walk(parts) if isinstance(part, Layer)]


def particles_of(parts: tuple[Layer | Repeat, ...]) -> list[Particle]:
    return [particle for layer in layers_of(parts) for particle in layer.particles]


def with_layers(parts: tuple[Layer | Repeat, ...], change: Callable[[Layer], Layer]) -> tuple[Layer | Repeat, ...]:
    """The same parts with each layer changed, in the order of `layers_of`."""
    return tuple(
        change(part) if isinstance(part, Layer) else dataclasses.replace(part, layers=with_layers(part.layers, change))
        for part in parts
    )
