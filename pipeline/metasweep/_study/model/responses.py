"""Particles that are given by their response: a T-matrix or polarizabilities."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import StrictBool, model_validator

from metasweep._study.model import values
from metasweep._study.model.base import mistake
from metasweep._study.model.solids import Particle
from metasweep._study.model.values import (
    OptionalNumber,
    Tensor,
    Value,
    check,
    list_of,
    one_of,
    optional,
)


def _paths(value: Any) -> Any:
    return list_of(values.path)(value) if values.is_list(value) else values.path(value)


def _index(value: Any) -> Any:
    return list_of(values.number, most=32)(value) if values.is_list(value) else values.number(value)


class FileParticle(Particle):
    """A particle whose T-matrices are in `.tmat.h5` files.

    Keys:
        file: a path, a list of paths, or a pattern such as "run/*.tmat.h5". Their frequencies are joined.
        index: the place, from 0, along a further axis of the file; a list if it has several. May be an expression.
        interpolate: True makes the entries linear in frequency between those of the files.
        radius: of the circumscribing sphere about the centre of the waves. Default: from the file's geometry.
        position: [x, y, z] of the file's origin, from the layer's mid-plane.
        rotation: Euler angles (z, y, z) in degrees, about the file's origin.
    """

    shape: Literal["file"] = "file"
    file: Annotated[str | os.PathLike[str] | Sequence[str | os.PathLike[str]], check(_paths)]
    index: Annotated[Value | Sequence[Value] | None, check(optional(_index))] = None
    interpolate: StrictBool = False
    radius: OptionalNumber = None


class ArrayParticle(Particle):
    """A particle whose T-matrices are an array.

    Keys:
        tmatrix: (N, N), or (F, N, N) with one per wavelength, as [scattered, incident]. Modes run over l, within that
            over m, and within that over the two polarizations.
        basis: "parity" for (electric, magnetic), or "helicity" for (plus, minus).
        wavelengths: those of the F matrices, in the study's length unit. Default: the spectral axis.
        interpolate: True makes the entries linear in frequency between `wavelengths`.
        radius: of the circumscribing sphere. Default 0, for a point.
        position: [x, y, z] from the layer's mid-plane.
        rotation: Euler angles (z, y, z) in degrees.
    """

    shape: Literal["tmatrix"] = "tmatrix"
    tmatrix: Annotated[np.ndarray, check(values.matrices)]
    basis: Annotated[Literal["helicity", "parity"], check(one_of("helicity", "parity"))]
    wavelengths: Annotated[Sequence[float] | np.ndarray | None, check(optional(list_of(values.real)))] = None
    interpolate: StrictBool = False
    radius: OptionalNumber = None

    @model_validator(mode="before")
    @classmethod
    def _agrees_with_its_label(cls, keys: Any) -> Any:
        is_helicity = isinstance(keys, Mapping) and str(keys.get("basis")) == "helicity"
        if is_helicity and getattr(keys.get("tmatrix"), "attrs", {}).get("basis") == "parity":
            raise mistake("'helicity' contradicts the array, which is labelled 'parity'; say 'parity'", "basis")
        return keys


class Molecule(Particle):
    """A point with dipole polarizabilities, as volumes.

    With H' = Z0 Z H: p / (ε0 ε) = electric E + i mixed H', and Z0 Z m = -i mixedᵀ E + magnetic H'.

    Keys:
        electric, magnetic, mixed: each a number, a diagonal, a 3 × 3 tensor or a function of wavelength. Default 0.
        static: True adds radiation damping to the tensors.
        position: [x, y, z] from the layer's mid-plane.
        rotation: Euler angles (z, y, z) in degrees.
    """

    shape: Literal["molecule"] = "molecule"
    electric: Tensor = 0
    magnetic: Tensor = 0
    mixed: Tensor = 0
    static: StrictBool = False
