"""Writing `.tmat.h5` files."""

import uuid
from pathlib import Path

import h5py
import numpy as np

from metasweep._tmatrix_files.geometry import OWN_RADIUS
from metasweep._tmatrix_files.scatterer import Scatterer, write_media, write_scatterer
from metasweep._tmatrix_files.series import degree_of, standard_modes, to_standard_order
from metasweep._units import convert
from metasweep._version import VERSION
from metasweep_solver import Medium

_LABELS = {"helicity": ["positive", "negative"], "parity": ["electric", "magnetic"]}


def write_tmat(
    path: Path,
    matrices: np.ndarray,
    basis: str,
    *,
    wavelengths: np.ndarray,
    origins: np.ndarray,
    length_unit: str,
    embedding: Medium,
    scatterer: Scatterer,
) -> None:
    """Write T-matrices (F, N, N), given in the kernel's order, at vacuum `wavelengths` (F,) and about `origins` (F, 3).

    The file appears whole or not at all.
    """
    l, m = standard_modes(degree_of(matrices.shape[-1]))
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("x+b") as stream, h5py.File(stream, "w") as file:
            file.attrs.update(name=scatterer.name, storage_format_version="v1")
            if any(np.any(medium.epsilon.imag < 0) or np.any(medium.mu.imag < 0) for medium in scatterer.media):
                file.attrs["keywords"] = "gain"
            file.create_dataset("tmatrix", data=to_standard_order(matrices, basis), compression="gzip")
            file.create_dataset("vacuum_wavelength", data=wavelengths).attrs["unit"] = length_unit
            file["modes/l"], file["modes/m"] = l, m
            file.create_dataset("modes/polarization", data=_LABELS[basis] * (len(l) // 2), dtype=h5py.string_dtype())
            if origins.any():
                positions = origins[:, None] if np.ptp(origins, axis=0).any() else origins[:1]
                file.create_dataset("modes/positions", data=positions).attrs["unit"] = length_unit
            write_media(file.create_group("embedding"), (embedding,))
            file.create_group("computation").attrs.update(
                method=scatterer.method, software=f"metasweep={VERSION}", keywords="semi-analytical"
            )
            if scatterer.radius and not scatterer.shape:
                file.create_dataset(OWN_RADIUS, data=scatterer.radius).attrs["unit"] = length_unit
            write_scatterer(file, scatterer, length_unit, convert(wavelengths, length_unit, "m"))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
