"""The entries of `[materials]`."""

import os
from collections.abc import Mapping, Sequence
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
    header does not. `gain` says that a negative imaginary part is meant.
    """

    epsilon: OptionalDispersive = None
    index: OptionalDispersive = None
    database: Annotated[str | None, check(optional(values.name))] = None
    file: Annotated[str | os.PathLike[str] | None, check(optional(values.path))] = None
    mu: Dispersive = 1
    kappa: Dispersive = 0
    gain: StrictBool = False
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
            exactly_one(self, "epsilon", "index", "database", "file")
            if self.unit and not self.file:
                raise mistake("this key belongs to a `file`, or to drude and lorentz terms", "unit")
        for key in ("columns", "loss_sign"):
            if getattr(self, key) and not self.file:
                raise mistake("this key belongs to a `file`", key)
        return self


def material_of(value: Any) -> Material:
    if not isinstance(value, Material | Mapping):
        raise mistake(f"say what {brief(value)} is: write {{ index = ... }} or {{ epsilon = ... }}")
    return Material.model_validate(value)
