"""The entries of `[materials]`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import StrictBool, model_validator

from metasweep._spelling import brief
from metasweep._study import limits
from metasweep._study.model import values
from metasweep._study.model.base import Part, exactly_one, mistake
from metasweep._study.model.values import (
    Dispersive,
    Number,
    OptionalDispersive,
    check,
    list_of,
    one_of,
    optional,
)
from metasweep._units import SPECTRAL_UNITS


class Drude(Part):
    """Free carriers: adds -plasma² / (E² + i damping E) to the permittivity at photon energy E.

    Keys:
        plasma, damping: in the material's `unit`, by default eV.
    """

    plasma: Number
    damping: Number


class Lorentz(Part):
    """An oscillator: adds strength resonance² / (resonance² - E² - i damping E) to the permittivity.

    Keys:
        strength: what it adds to the static permittivity.
        resonance, damping: in the material's `unit`, by default eV.
    """

    strength: Number
    resonance: Number
    damping: Number


def _one_or_two(validate: Callable[[Any], str]) -> Any:
    def validate_all(value: Any) -> Any:
        if not values.is_list(value):
            return validate(value)
        if len(value) != 2:
            raise mistake(f"expected one name, or a list of two, for n and then k; not a list of {len(value)}")
        return list_of(validate)(value)

    return check(optional(validate_all))


def _terms(kind: type[Part]) -> Any:
    validate = list_of(kind.model_validate, least=0, most=limits.OSCILLATORS)
    return check(lambda value: validate(value if values.is_list(value) else [value]))


class Material(Part):
    """An isotropic material, by one of `epsilon`, `index`, `database` and `file`. Loss is a positive imaginary part.

    Keys:
        epsilon: the relative permittivity.
        index: n + ik = √(εμ).
        database: "shelf/book/page" of refractiveindex.info, such as "main/Au/Johnson".
        file: a table, an Excel workbook, a YAML file of refractiveindex.info, or a .MAT or .nk file of SOPRA; or a
            list of two, for n and then k.
        mu: the relative permeability. Default 1.
        kappa: the chirality, with k± = k₀ (√(εμ) ± κ). Default 0.
        gain: True says that a negative imaginary part is meant.
        drude, lorentz: a `Drude` or `Lorentz` term, or a list of them, to add to `epsilon`.
        unit: of a table's spectral column, or of the terms (default "eV").
        columns: the names of a table's columns, such as ["wavelength", "n", "skip", "k"], if no header gives them.
        loss_sign: "negative" if a table counts loss as negative; "positive" keeps its negative values.
        sheet: the name of a workbook's sheet, if several hold tables; or a list of two, for n and then k.

    `epsilon`, `index`, `mu` and `kappa` are each a number, an expression of the names in the sweep, or a function of
    the vacuum wavelength in the study's length unit.
    """

    epsilon: OptionalDispersive = None
    index: OptionalDispersive = None
    database: Annotated[str | None, check(optional(values.name))] = None
    file: Annotated[str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None, _one_or_two(values.path)] = None
    mu: Dispersive = 1
    kappa: Dispersive = 0
    gain: StrictBool = False
    drude: Annotated[Sequence[Drude], _terms(Drude)] = ()
    lorentz: Annotated[Sequence[Lorentz], _terms(Lorentz)] = ()
    unit: Annotated[str | None, check(optional(one_of(*SPECTRAL_UNITS)))] = None
    columns: Annotated[Sequence[str] | None, check(optional(list_of(values.name)))] = None
    loss_sign: Annotated[Literal["positive", "negative"] | None, check(optional(one_of("positive", "negative")))] = None
    sheet: Annotated[str | Sequence[str] | None, _one_or_two(values.name)] = None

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
            exactly_one(self, "epsilon", "index", "database", "file")
            if self.unit and not self.file:
                raise mistake("this key belongs to a `file`, or to drude and lorentz terms", "unit")
        for key in ("columns", "loss_sign", "sheet"):
            if getattr(self, key) and not self.file:
                raise mistake("this key belongs to a `file`", key)
        return self


def material_of(value: Any) -> Material:
    if not isinstance(value, Material | Mapping):
        raise mistake(f"say what {brief(value)} is: write {{ index = ... }} or {{ epsilon = ... }}")
    return Material.model_validate(value)
