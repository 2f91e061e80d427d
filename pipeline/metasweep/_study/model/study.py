"""A whole study, and reading one from its file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr

from metasweep._errors import InputError
from metasweep._spelling import brief
from metasweep._study.model.base import Part
from metasweep._study.model.lattice import Lattice
from metasweep._study.model.layers import Layer, Repeat, stack_of
from metasweep._study.model.materials import Material, material_of
from metasweep._study.model.settings import Illumination, Numerics, Output
from metasweep._study.model.sweep import sweep_entry
from metasweep._study.model.toml_file import read_toml
from metasweep._study.model.values import (
    check,
    one_of,
    optional,
    table_of,
)


class Study(Part):
    """A stack of layers, listed from top to bottom, and the values to sweep."""

    length_unit: Annotated[Literal["nm", "um", "mm", "m"], check(one_of("nm", "um", "mm", "m"))] = "nm"
    sweep: Annotated[Mapping[str, Any], check(table_of(sweep_entry))]
    materials: Annotated[Mapping[str, Material], check(table_of(material_of))]
    lattice: Annotated[Lattice | None, check(optional(Lattice.model_validate))] = None
    layers: Annotated[Sequence[Layer | Repeat], check(stack_of)]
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
