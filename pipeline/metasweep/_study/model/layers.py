"""The entries of `[[layers]]`: films with their particles, and repeated blocks."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import StrictBool, model_validator

from metasweep._spelling import brief, listing
from metasweep._study import limits
from metasweep._study.model import values
from metasweep._study.model.base import Part, mistake
from metasweep._study.model.responses import ArrayParticle, FileParticle, Molecule
from metasweep._study.model.solids import (
    Box,
    Cone,
    Cylinder,
    EllipticCylinder,
    Particle,
    Prism,
    Revolution,
    Ring,
    Sphere,
    Spheroid,
)
from metasweep._study.model.values import (
    MaterialName,
    Number,
    OptionalNumber,
    Pair,
    check,
    list_of,
    one_of,
)

_SHAPES: Mapping[str, type[Particle]] = {
    "sphere": Sphere,
    "cylinder": Cylinder,
    "spheroid": Spheroid,
    "cone": Cone,
    "ring": Ring,
    "revolution": Revolution,
    "box": Box,
    "elliptic_cylinder": EllipticCylinder,
    "prism": Prism,
    "file": FileParticle,
    "tmatrix": ArrayParticle,
    "molecule": Molecule,
}


# The shapes that the Fourier modal method takes.
SLICEABLE = ("box", "elliptic_cylinder", "prism", "cylinder", "ring", "cone", "revolution")


def _particle(value: Any) -> Particle:
    if isinstance(value, Particle) and type(value) is not Particle:
        return value
    if not isinstance(value, Mapping) or "shape" not in value:
        raise mistake(f"expected a table with a `shape` ({listing(_SHAPES)}), not {brief(value)}")
    return _SHAPES[values.within("shape", one_of(*_SHAPES), value["shape"])].model_validate(value)


class Layer(Part):
    """A film with the particles of one unit cell, or a half space, which has only a material.

    `method` solves the particles by "multipole" or "fourier" modes, or by whichever suits each point. A film is
    `coherent` unless this is False, which adds its passes in power; True silences the warning about thick films.
    """

    material: MaterialName
    thickness: OptionalNumber = None
    particles: Annotated[Sequence[Particle], check(list_of(_particle, least=0, most=limits.PARTICLES))] = ()
    method: Annotated[Literal["auto", "multipole", "fourier"], check(one_of("auto", "multipole", "fourier"))] = "auto"
    coherent: StrictBool | None = None

    hints: ClassVar = {"incoherent": "write coherent = false", "height": "did you mean 'thickness'?"}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.coherent is False and self.particles:
            raise mistake("an incoherent film holds no particles; give them a thin layer of their own", "coherent")
        angular = [
            i for i, particle in enumerate(self.particles) if isinstance(particle, Box | EllipticCylinder | Prism)
        ]
        if angular and self.method == "multipole":
            shape = self.particles[angular[0]].shape
            raise mistake(f'a {shape} has no T-matrix; remove this key, or give its T-matrix as a "file"', "method")
        for i, particle in enumerate(self.particles if self.needs_fourier else ()):
            if particle.shape not in SLICEABLE:
                cause = f"the {self.particles[angular[0]].shape} beside it" if angular else 'method = "fourier"'
                raise mistake(
                    f"a {particle.shape} needs multipoles, but {cause} needs Fourier modes; give each a layer of its "
                    'own, or draw a round body as a "revolution", which both methods take',
                    "particles",
                    i,
                )
        return self

    @property
    def needs_fourier(self) -> bool:
        """Whether multipoles are ruled out for its particles."""
        return any(self.method == "fourier" or isinstance(p, Box | EllipticCylinder | Prism) for p in self.particles)


def _layer_or_block(value: Any) -> "Layer | Repeat":
    if isinstance(value, Repeat) or (isinstance(value, Mapping) and {"repeat", "layers"} & value.keys()):
        return Repeat.model_validate(value)
    return Layer.model_validate(value)


def stack_of(value: Any) -> tuple["Layer | Repeat", ...]:
    """Layers and blocks, measured before they are entered."""
    level, count = [value], 0
    for _ in range(limits.NESTING + 2):
        lists = [layers for layers in level if values.is_list(layers)]
        if not lists:
            return list_of(_layer_or_block)(value)
        count += sum(map(len, lists))
        if count > limits.LAYERS:
            raise mistake(f"too many layers; the limit is {limits.LAYERS:,}. Write periodic ones as a `repeat` block")
        parts = [part for layers in lists for part in layers]
        level = [part.get("layers") if isinstance(part, Mapping) else getattr(part, "layers", None) for part in parts]
    raise mistake(f"blocks are nested too deeply; the limit is {limits.NESTING} levels")


class Repeat(Part):
    """`repeat` copies of `layers`, each moved by `shift` against the one above."""

    repeat: Number
    layers: Annotated[Sequence["Layer | Repeat"], check(stack_of)]
    shift: Pair = (0, 0)
