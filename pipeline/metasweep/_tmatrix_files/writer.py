"""Writing `.tmat.h5` files."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from metasweep._tmatrix_files.series import degree_of, standard_modes, to_standard_order
from metasweep._version import VERSION
from metasweep_solver import Medium

# The format calls κ `chirality`, and treams looks for `chirality_parameter`.
_CONSTANTS = {
    "relative_permittivity": "epsilon",
    "relative_permeability": "mu",
    "chirality": "kappa",
    "chirality_parameter": "kappa",
}


@dataclass(frozen=True)
class Scatterer:
    """What the T-matrix is of. `lengths` have the format's names, such as `radiusxy`; `media` run from the core out."""

    name: str
    method: str
    shape: str | None = None
    lengths: Mapping[str, Any] = field(default_factory=dict)
    media: tuple[Medium, ...] = ()


def write_tmat(
    path: Path,
    matrices: np.ndarray,
    wavelengths: np.ndarray,
    length_unit: str,
    embedding: Medium,
    scatterer: Scatterer,
) -> None:
    """Write T-matrices (F, N, N), given in the kernel's order, at vacuum `wavelengths` (F,).

    The basis is parity, or helicity in a chiral embedding, where parity modes do not exist. The file appears whole or
    not at all.
    """
    chiral = bool(np.any(embedding.kappa))
    l, m = standard_modes(degree_of(matrices.shape[-1]))
    labels = ["positive", "negative"] if chiral else ["electric", "magnetic"]
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("x+b") as stream, h5py.File(stream, "w") as file:
            file.attrs.update(name=scatterer.name, storage_format_version="v1")
            stored = to_standard_order(matrices, "helicity" if chiral else "parity")
            file.create_dataset("tmatrix", data=stored, compression="gzip")
            file.create_dataset("vacuum_wavelength", data=wavelengths).attrs["unit"] = length_unit
            file["modes/l"], file["modes/m"] = l, m
            file.create_dataset("modes/polarization", data=labels * (len(l) // 2), dtype=h5py.string_dtype())
            _write_media(file.create_group("embedding"), (embedding,))
            file.create_group("computation").attrs.update(
                method=scatterer.method, software=f"metasweep={VERSION}", keywords="semi-analytical"
            )
            if scatterer.shape:
                geometry = file.create_group("scatterer/geometry")
                geometry.attrs.update(shape=scatterer.shape, unit=length_unit)
                geometry.update(scatterer.lengths)
                _write_media(file.create_group("scatterer/material"), scatterer.media)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _write_media(group: h5py.Group, media: tuple[Medium, ...]) -> None:
    """Each constant as (F,), or (F, shells); as a scalar if it is one number throughout."""
    for name, key in _CONSTANTS.items():
        values = np.stack([getattr(medium, key) for medium in media], axis=1)
        values = values if values.imag.any() else values.real
        if key != "kappa" or values.any():
            group[name] = values.flat[0] if np.all(values == values.flat[0]) else values.squeeze()
