"""Particles that are given by their shape and material."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from metasweep._study import limits
from metasweep._study.model import values
from metasweep._study.model.base import Part, exactly_one, mistake
from metasweep._study.model.values import (
    MaterialName,
    Number,
    OptionalNumber,
    Triple,
    Value,
    check,
    list_of,
    optional,
)


class Particle(Part):
    """What all shapes share: a `position` from the layer's mid-plane, and Euler angles (z, y, z) in degrees."""

    shape: str
    position: Triple = (0, 0, 0)
    rotation: Triple = (0, 0, 0)

    hints: ClassVar = {"diameter": "give half of it as the radius"}


class Sphere(Particle):
    """`radius` and `material`; or the outer `radii` and `materials` of shells, from the core out."""

    shape: Literal["sphere"] = "sphere"
    radius: OptionalNumber = None
    material: Annotated[str | None, check(optional(values.material_name))] = None
    radii: Annotated[Sequence[Value] | None, check(optional(list_of(values.number, most=limits.SHELLS)))] = None
    materials: Annotated[Sequence[str] | None, check(optional(list_of(values.material_name)))] = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        keys = exactly_one(self, "radius", "radii"), exactly_one(self, "material", "materials")
        if keys not in (("radius", "material"), ("radii", "materials")):
            raise mistake("give `radius` with `material`, or `radii` with `materials`")
        if self.radii and self.materials and len(self.radii) != len(self.materials):
            raise mistake(f"{len(self.radii)} radii need as many materials, not {len(self.materials)}", "materials")
        return self


class Cylinder(Particle):
    """A circular cylinder with its axis along z."""

    shape: Literal["cylinder"] = "cylinder"
    radius: Number
    height: Number
    material: MaterialName


class Spheroid(Particle):
    """An ellipsoid of revolution about z, by its semi-axes."""

    shape: Literal["spheroid"] = "spheroid"
    radius_xy: Number
    radius_z: Number
    material: MaterialName


class Cone(Particle):
    """A cone or a tapered disk with its axis along z. Either radius may be 0."""

    shape: Literal["cone"] = "cone"
    radius_bottom: Number
    radius_top: Number
    height: Number
    material: MaterialName


class Ring(Particle):
    """A cylinder along z with a round hole of `inner_radius` through it."""

    shape: Literal["ring"] = "ring"
    radius: Number
    inner_radius: Number
    height: Number
    material: MaterialName


Polygon = Annotated[
    Sequence[Sequence[Value]], check(list_of(list_of(values.number, length=2), least=3, most=limits.VERTICES))
]


class Revolution(Particle):
    """The body that a closed polygon of corners [ρ, z] sweeps out when turned about z. z counts from `position`."""

    shape: Literal["revolution"] = "revolution"
    outline: Polygon
    material: MaterialName


class Box(Particle):
    """A brick with its edges along x, y and z. One as long as the pitch is a grating."""

    shape: Literal["box"] = "box"
    size_x: Number
    size_y: Number
    height: Number
    material: MaterialName


class EllipticCylinder(Particle):
    """An upright cylinder with an elliptic base, by its semi-axes."""

    shape: Literal["elliptic_cylinder"] = "elliptic_cylinder"
    radius_x: Number
    radius_y: Number
    height: Number
    material: MaterialName


class Prism(Particle):
    """An upright prism over a polygon of `vertices` [x, y], which run in either sense and count from `position`."""

    shape: Literal["prism"] = "prism"
    vertices: Polygon
    height: Number
    material: MaterialName
