"""From the particles of a study to the kernel's shapes."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import metasweep_solver as kernel
from metasweep._errors import InputError
from metasweep._spelling import brief
from metasweep._study import model
from metasweep._study.expressions import DEGREES
from metasweep._study.fields import Blueprint, Components, Field, combine, constant
from metasweep._study.given_tmatrices import FromFiles, GivenTMatrices
from metasweep._study.media import Media
from metasweep._study.scope import Scope


class Shapes:
    """Builds particles. `checksums` are of the files that they name."""

    def __init__(self, folder: Path, scope: Scope, media: Media) -> None:
        self._scope = scope
        self._media = media
        self._given = GivenTMatrices(folder, scope)

    @property
    def checksums(self) -> dict[str, str]:
        return self._given.checksums

    def particle(self, key: str, particle: model.Particle, host: Blueprint) -> Blueprint:
        scope = self._scope
        shape = self._shape(key, particle, host)
        position = tuple(scope.length(f"{key}.position[{i}]", value) for i, value in enumerate(particle.position))
        angles = (scope.real(f"{key}.rotation[{i}]", value, DEGREES) for i, value in enumerate(particle.rotation))
        rotation = Components(tuple(combine(np.radians, angle) for angle in angles), (3,))
        if isinstance(shape, FromFiles) and (offset := shape.offset(rotation)):
            position = tuple(combine(np.add, *pair) for pair in zip(position, offset, strict=True))
        return Blueprint(kernel.Particle, shape=shape, position=Components(position, (3,)), rotation=rotation)

    def _shape(self, key: str, particle: model.Particle, host: Blueprint) -> Blueprint:
        def solid(kind: type, material: str, **sizes: Any) -> Blueprint:
            lengths = {name: self._scope.size(f"{key}.{name}", value) for name, value in sizes.items()}
            return Blueprint(kind, medium=self._media.named(f"{key}.material", material), **lengths)

        match particle:
            case model.Sphere():
                return self._sphere(key, particle)
            case model.Cylinder():
                return solid(kernel.Cylinder, particle.material, radius=particle.radius, height=particle.height)
            case model.Spheroid():
                return solid(
                    kernel.Spheroid, particle.material, radius_xy=particle.radius_xy, radius_z=particle.radius_z
                )
            case model.Cone():
                radii = {name: getattr(particle, name) for name in ("radius_bottom", "radius_top")}
                cone = solid(kernel.Cone, particle.material, height=particle.height)
                cone.parts |= {name: self._scope.size(f"{key}.{name}", r, zero=True) for name, r in radii.items()}
                if not self._scope.somewhere(np.add, *(cone.parts[name] for name in radii)):
                    raise InputError(f"{key}: radius_bottom and radius_top are both 0; make one of them positive")
                return cone
            case model.Ring():
                ring = solid(kernel.Ring, particle.material, radius=particle.radius, height=particle.height)
                inner = self._scope.size(f"{key}.inner_radius", particle.inner_radius, zero=True)
                if not self._scope.somewhere(np.less, inner, ring.parts["radius"]):
                    raise InputError(
                        f"{key}.inner_radius: {particle.inner_radius!r} must be less than radius = {particle.radius!r}"
                    )
                ring.parts["inner_radius"] = inner
                return ring
            case model.Revolution():
                body = solid(kernel.Revolution, particle.material)
                body.parts["outline"] = _polygon(f"{key}.outline", particle.outline, self._scope, radial=True)
                return body
            case model.Box():
                sizes = {name: getattr(particle, name) for name in ("size_x", "size_y", "height")}
                return solid(kernel.Box, particle.material, **sizes)
            case model.EllipticCylinder():
                sizes = {name: getattr(particle, name) for name in ("radius_x", "radius_y", "height")}
                return solid(kernel.EllipticCylinder, particle.material, **sizes)
            case model.Prism():
                prism = solid(kernel.Prism, particle.material, height=particle.height)
                prism.parts["vertices"] = _polygon(f"{key}.vertices", particle.vertices, self._scope, radial=False)
                return prism
            case model.Molecule():
                names = ("electric", "magnetic", "mixed")
                tensors = {name: self._tensor(f"{key}.{name}", getattr(particle, name)) for name in names}
                return Blueprint(kernel.Molecule, static=particle.static, **tensors)
            case model.FileParticle():
                return self._given.from_files(key, particle, host)
            case model.ArrayParticle():
                return self._given.from_array(key, particle)
        raise TypeError(f"no shape for {particle!r}")

    def _sphere(self, key: str, sphere: model.Sphere) -> Blueprint:
        if sphere.radii and sphere.materials:
            radii = [self._scope.size(f"{key}.radii[{i}]", radius) for i, radius in enumerate(sphere.radii)]
            media = [self._media.named(f"{key}.materials[{i}]", name) for i, name in enumerate(sphere.materials)]
        else:
            radii = [self._scope.size(f"{key}.radius", sphere.radius)]
            media = [self._media.named(f"{key}.material", str(sphere.material))]
        if not all(self._scope.somewhere(np.less, *pair) for pair in itertools.pairwise(radii)):
            raise InputError(f"{key}.radii: {list(sphere.radii or ())} must increase, from the core out")
        return Blueprint(kernel.Sphere, radii=tuple(radii), media=tuple(media))

    def _tensor(self, key: str, value: Any) -> Components:
        scope = self._scope
        entries: list[Field]
        if callable(value):
            values = scope.sample(key, value, vectorized=False)
            if values.shape[1:] not in ((), (3,), (3, 3)):
                raise InputError(f"{key}: the function must give 1, 3 or 3 × 3 numbers, not {values.shape[1:]}")
            entries = [scope.spectral(column.copy()) for column in values.reshape(len(values), -1).T]
        else:
            array = np.array(value, object)
            entries = [
                scope.complex(key + "".join(f"[{i}]" for i in place), array[place]) for place in np.ndindex(array.shape)
            ]
        if len(entries) < 9:
            entries = [entries[i % len(entries)] if i == j else constant(0j) for i in range(3) for j in range(3)]
        return Components(tuple(entries), (3, 3))


def _polygon(key: str, corners: Sequence[Sequence[Any]], scope: Scope, *, radial: bool) -> Components:
    """(V, 2) at each point. The first coordinate of a `radial` polygon is a distance from the axis."""
    if len(corners) > 3 and corners[0] == corners[-1]:
        corners = corners[:-1]
    entries = tuple(
        scope.size(f"{key}[{i}][0]", value, zero=True) if radial and j == 0 else scope.length(f"{key}[{i}][{j}]", value)
        for i, corner in enumerate(corners)
        for j, value in enumerate(corner)
    )
    found = Components(entries, (len(corners), 2))
    if all(entry.shape == () for entry in entries) and not kernel.is_simple(found.at(())[None])[0]:
        raise InputError(
            f"{key}: {brief(corners)} crosses itself or encloses no area; list the corners in order along the edge"
        )
    return found
