"""A study as typed objects, with the structure of the study file.

These classes check the form of each table. What needs the whole study, such as names and ranges, is checked when it
is resolved.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, StrictBool, model_validator

from metasweep._errors import InputError
from metasweep._spelling import brief, listing
from metasweep._study import limits, values
from metasweep._study.base import Part, mistake
from metasweep._study.toml_file import read_toml
from metasweep._study.values import (
    Dispersive,
    MaterialName,
    Number,
    OptionalDispersive,
    OptionalNumber,
    Pair,
    Tensor,
    Triple,
    Value,
    check,
    list_of,
    one_of,
    optional,
    table_of,
)
from metasweep._units import SPECTRAL_UNITS

QUANTITIES = ("orders", "amplitudes", "layer_absorptance", "helicity_density", "bands")


def _exactly_one(part: Part, *keys: str) -> str:
    present = [key for key in keys if getattr(part, key) is not None]
    if len(present) != 1:
        raise mistake(f"give exactly one of {listing(keys)}" + (f", not {' and '.join(present)}" if present else ""))
    return present[0]


class Range(Part):
    """An axis of `num` evenly spaced values, both ends included."""

    start: Annotated[float, check(values.real)]
    stop: Annotated[float, check(values.real)]
    num: Annotated[int, check(values.whole(1, limits.AXIS_LENGTH))]

    hints: ClassVar = dict.fromkeys(("step", "count", "points", "n"), "give the number of values as `num`")


def sweep_entry(value: Any) -> Any:
    """A scalar, a tuple, a `Range` or labelled rows."""
    if isinstance(value, Range):
        return value
    if not isinstance(value, Mapping):
        return list_of(values.number)(value) if values.is_list(value) else values.number(value)
    if any(isinstance(row, Mapping) for row in value.values()):
        return table_of(table_of(values.number))(value)
    return Range.model_validate(value)


class Drude(Part):
    """Free carriers: adds -plasma² / (E² + i damping E) to the permittivity at photon energy E."""

    plasma: Number
    damping: Number


class Lorentz(Part):
    """An oscillator: adds strength resonance² / (resonance² - E² - i damping E) to the permittivity."""

    strength: Number
    resonance: Number
    damping: Number


def _terms(kind: type[Part]) -> Any:
    validate = list_of(kind.model_validate, least=0, most=limits.OSCILLATORS)
    return check(lambda value: validate(value if values.is_list(value) else [value]))


class Material(Part):
    """One of `epsilon`, `index`, `database` and `file`; optionally `mu` and `kappa`.

    Each constant may be a function of the vacuum wavelength in the study's length unit. `drude` and `lorentz` terms
    add to `epsilon`, and are in `unit` (default eV). For a table, `unit`, `columns` and `loss_sign` say what its
    header does not.
    """

    epsilon: OptionalDispersive = None
    index: OptionalDispersive = None
    database: Annotated[str | None, check(optional(values.name))] = None
    file: Annotated[str | os.PathLike[str] | None, check(optional(values.path))] = None
    mu: Dispersive = 1
    kappa: Dispersive = 0
    drude: Annotated[Sequence[Drude], _terms(Drude)] = ()
    lorentz: Annotated[Sequence[Lorentz], _terms(Lorentz)] = ()
    unit: Annotated[str | None, check(optional(one_of(*SPECTRAL_UNITS)))] = None
    columns: Annotated[Sequence[str] | None, check(optional(list_of(values.name)))] = None
    loss_sign: Annotated[Literal["positive", "negative"] | None, check(optional(one_of("positive", "negative")))] = None

    hints: ClassVar = {
        "n": "did you mean 'index'?",
        "k": 'write loss into the index, as in index = "1.5+0.1j"',
        "eps": "did you mean 'epsilon'?",
        "permittivity": "did you mean 'epsilon'?",
        "permeability": "did you mean 'mu'?",
        "chirality": "did you mean 'kappa'?",
    }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.drude or self.lorentz:
            if (self.index, self.database, self.file) != (None, None, None):
                raise mistake("drude and lorentz terms add to `epsilon`; remove index, database and file")
            if self.unit not in (None, "eV", "meV", "THz", "GHz", "Hz", "1/cm", "rad/s"):
                raise mistake(f"drude and lorentz terms need an energy or a frequency, not {self.unit!r}", "unit")
        else:
            _exactly_one(self, "epsilon", "index", "database", "file")
            if self.unit and not self.file:
                raise mistake("this key belongs to a `file`, or to drude and lorentz terms", "unit")
        for key in ("columns", "loss_sign"):
            if getattr(self, key) and not self.file:
                raise mistake("this key belongs to a `file`", key)
        return self


def _material(value: Any) -> Material:
    if not isinstance(value, Material | Mapping):
        raise mistake(f"say what {brief(value)} is: write {{ index = ... }} or {{ epsilon = ... }}")
    return Material.model_validate(value)


class Lattice(Part):
    """`vectors`; or `pitch` (a1, along x) or `sqrt_area`, with `aspect` (a2 over a1) and `angle` or `type`."""

    vectors: Annotated[
        Sequence[Sequence[Value]] | None, check(optional(list_of(list_of(values.number, length=2), length=2)))
    ] = None
    pitch: OptionalNumber = None
    sqrt_area: OptionalNumber = None
    aspect: OptionalNumber = None
    angle: OptionalNumber = None
    type: Annotated[Literal["square", "hexagonal"] | None, check(optional(one_of("square", "hexagonal")))] = None

    hints: ClassVar = dict.fromkeys(("period", "a", "constant", "spacing"), "did you mean 'pitch'?")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size = _exactly_one(self, "vectors", "pitch", "sqrt_area")
        for key in ("aspect", "angle", "type"):
            if size == "vectors" and getattr(self, key) is not None:
                raise mistake("`vectors` fix the whole lattice; remove this key", key)
        if self.type and self.angle not in (None, self.cell_angle):
            raise mistake(f"{self.angle!r} contradicts type = {self.type!r}; remove one of them", "angle")
        return self

    @property
    def cell_angle(self) -> Value:
        """The angle between the vectors in degrees, however it was given."""
        if self.type:
            return 60 if self.type == "hexagonal" else 90
        return 90 if self.angle is None else self.angle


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
        keys = _exactly_one(self, "radius", "radii"), _exactly_one(self, "material", "materials")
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


def _paths(value: Any) -> Any:
    return list_of(values.path)(value) if values.is_list(value) else values.path(value)


class FileParticle(Particle):
    """T-matrices from a `.tmat.h5` file, or a list or glob of them. `radius` is of the circumscribing sphere."""

    shape: Literal["file"] = "file"
    file: Annotated[str | os.PathLike[str] | Sequence[str | os.PathLike[str]], check(_paths)]
    interpolate: StrictBool = False
    radius: OptionalNumber = None


class ArrayParticle(Particle):
    """A T-matrix (N, N), or one for each of `wavelengths` (by default, of the spectral axis), as [scattered, incident].

    Modes run over l, within that over m, and within that over (electric, magnetic) or (plus, minus).
    """

    shape: Literal["tmatrix"] = "tmatrix"
    tmatrix: Annotated[np.ndarray, check(values.matrices)]
    basis: Annotated[Literal["helicity", "parity"], check(one_of("helicity", "parity"))]
    wavelengths: Annotated[Sequence[float] | np.ndarray | None, check(optional(list_of(values.real)))] = None
    interpolate: StrictBool = False
    radius: OptionalNumber = None


class Molecule(Particle):
    """Dipole polarizabilities, as volumes: each a number, a diagonal, a 3 × 3 tensor or a function of wavelength.

    With H' = Z0 Z H: p / (ε0 ε) = electric E + i mixed H', and Z0 Z m = -i mixedᵀ E + magnetic H'. Radiation damping
    is added to `static` tensors.
    """

    shape: Literal["molecule"] = "molecule"
    electric: Tensor = 0
    magnetic: Tensor = 0
    mixed: Tensor = 0
    static: StrictBool = False


_SHAPES: Mapping[str, type[Particle]] = {
    "sphere": Sphere,
    "cylinder": Cylinder,
    "spheroid": Spheroid,
    "file": FileParticle,
    "tmatrix": ArrayParticle,
    "molecule": Molecule,
}


def _particle(value: Any) -> Particle:
    if isinstance(value, Particle) and type(value) is not Particle:
        return value
    if not isinstance(value, Mapping) or "shape" not in value:
        raise mistake(f"expected a table with a `shape` ({listing(_SHAPES)}), not {brief(value)}")
    return _SHAPES[values.within("shape", one_of(*_SHAPES), value["shape"])].model_validate(value)


class Layer(Part):
    """A film with the particles of one unit cell, or a half space, which has only a material."""

    material: MaterialName
    thickness: OptionalNumber = None
    particles: Annotated[Sequence[Particle], check(list_of(_particle, least=0, most=limits.PARTICLES))] = ()


def _layer_or_block(value: Any) -> "Layer | Repeat":
    if isinstance(value, Repeat) or (isinstance(value, Mapping) and {"repeat", "layers"} & value.keys()):
        return Repeat.model_validate(value)
    return Layer.model_validate(value)


def _stack(value: Any) -> tuple["Layer | Repeat", ...]:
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
    layers: Annotated[Sequence["Layer | Repeat"], check(_stack)]
    shift: Pair = (0, 0)


class Numerics(Part):
    """The truncation. What is omitted is chosen to meet `tolerance`, which is absolute, in R and T."""

    lmax: OptionalNumber = None
    g_max: OptionalNumber = None
    tolerance: Number = 1e-3


class Output(Part):
    """Results beyond R, T and A, and how many `bands` to keep."""

    quantities: Annotated[Sequence[str], check(list_of(one_of(*QUANTITIES), least=0))] = ()
    band_count: Annotated[int, check(values.whole(1, limits.BANDS))] = 8


class Illumination(Part):
    """The half space that the light comes from."""

    side: Annotated[Literal["top", "bottom"], check(one_of("top", "bottom"))] = "top"

    hints: ClassVar = dict.fromkeys(("theta", "phi", "wavelength"), "it belongs in [sweep]") | {
        "polarization": "every result holds plus, minus, te and tm"
    }


class Study(Part):
    """A stack of layers, listed from top to bottom, and the values to sweep."""

    length_unit: Annotated[Literal["nm", "um", "mm", "m"], check(one_of("nm", "um", "mm", "m"))] = "nm"
    sweep: Annotated[Mapping[str, Any], check(table_of(sweep_entry))]
    materials: Annotated[Mapping[str, Material], check(table_of(_material))]
    lattice: Annotated[Lattice | None, check(optional(Lattice.model_validate))] = None
    layers: Annotated[Sequence[Layer | Repeat], check(_stack)]
    illumination: Annotated[Illumination, check(Illumination.model_validate)] = Field(default_factory=Illumination)
    numerics: Annotated[Numerics, check(Numerics.model_validate)] = Field(default_factory=Numerics)
    output: Annotated[Output, check(Output.model_validate)] = Field(default_factory=Output)

    _folder: Path = PrivateAttr(default=Path())

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study file. Paths in it stay relative to its folder."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected a Study or the path of a study file, not {brief(path)}")
        study = cls.model_validate(read_toml(Path(path)))
        study._folder = Path(path).absolute().parent
        return study

    @property
    def folder(self) -> Path:
        """Where relative paths start: at the study's file, or else in the current folder."""
        return self._folder

    def __repr__(self) -> str:
        lines = []
        for name, value in self.__repr_args__():
            if isinstance(value, dict):
                lines += [f"{name}={{", *(f"    {key!r}: {item!r}," for key, item in value.items()), "},"]
            elif isinstance(value, list):
                lines += [f"{name}=[", *(f"    {item!r}," for item in value), "],"]
            else:
                lines.append(f"{name}={value!r},")
        return "\n    ".join(["Study(", *lines]) + "\n)"

    __str__ = __repr__
