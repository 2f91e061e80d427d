"""Particles that are given by their response: a T-matrix or polarizabilities."""

import os
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import StrictBool

from metasweep._study.model import values
from metasweep._study.model.solids import Particle
from metasweep._study.model.values import (
    OptionalNumber,
    Tensor,
    check,
    list_of,
    one_of,
    optional,
)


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
