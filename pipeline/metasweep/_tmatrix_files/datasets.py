"""Opening HDF5 files, and their numbers, texts and units, however a program has stored them."""

import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from metasweep._errors import InputError
from metasweep._spelling import listing
from metasweep._tmatrix_files.series import MAX_BYTES

_PREFIXES = dict(zip("qryzafpnum kMGTPEZYRQ", range(-30, 31, 3), strict=True))
_PREFIXES |= {"": _PREFIXES.pop(" "), "µ": -6, "μ": -6, "c": -2, "d": -1, "da": 1, "h": 2}


def open_file(path: Path) -> h5py.File:
    """A file for reading, also if this process has it open already. What it has written there so far counts."""
    errors = []
    # HDF5 shares an open file only with those who ask for the same locking and the same kind of access.
    for swmr, locking in itertools.product((False, True), (False, None, True, "best-effort")):
        try:
            file = h5py.File(path, "r", locking=locking, swmr=swmr)
        except OSError as error:
            errors.append(error)
            continue
        if file.mode != "r":
            file.flush()  # so that the checksum is of what is read
        return file
    if "already open for write" in str(errors[0]):
        raise InputError("another program is writing the file, or died while it did; close it there, or run h5clear -s")
    raise errors[0]


def read(group: h5py.Group, name: str) -> np.ndarray:
    dataset = group.get(name)
    if not isinstance(dataset, h5py.Dataset) or not dataset.size:
        raise InputError(f"the dataset `{name}` is missing or empty")
    if dataset.nbytes > (limit := MAX_BYTES if name == "tmatrix" else 2**22):
        raise InputError(f"`{name}`, of shape {dataset.shape}, is too large; the limit is {limit >> 20} MB")
    if dataset.external or dataset.is_virtual or dataset.file != group.file:
        raise InputError(f"`{name}` is stored in another file; copy it into this one")
    return np.asarray(dataset[()])


def numbers(group: h5py.Group, name: str) -> np.ndarray:
    values = read(group, name)
    if parts := values.dtype.names:
        if len(parts) != 2 or sorted(part[0].lower() for part in parts) != ["i", "r"]:
            raise InputError(f"`{name}` has the fields {listing(parts)}, not a real and an imaginary part")
        imaginary, real = sorted(parts, key=str.lower)
        values = np.asarray(values[real] + 1j * values[imaginary])
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise InputError(f"`{name}` has entries that are not finite numbers")
    return values


def reals(group: h5py.Group, name: str) -> np.ndarray:
    values = numbers(group, name)
    if values.imag.any():
        raise InputError(f"`{name}` must be real")
    return values.real.astype(np.float64)


def text(value: Any) -> str:
    """A string however it is stored: as str, as bytes, or as an array of one string or of characters."""
    pieces = np.ravel(value).tolist()
    return "".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in pieces).strip("\0 ")


def in_si(unit: str, base: str) -> float | None:
    """The size of a prefixed unit in the base unit "m", "1/m" or "Hz", or None if it is not such a unit."""
    unit = re.sub(r"[\s{}()]", "", unit)
    if inverse := re.fullmatch(r"(?:1|rad)/(\w+)|(\w+?)(?:\^-1|\*\*-1|-1|⁻¹)", unit):
        inner = {"1/m": "m", "Hz": "s"}.get(base)
        size = inner and in_si(inverse[1] or inverse[2], inner)
        return 1 / size if size else None
    prefix = unit.removesuffix(base)
    return 10.0 ** _PREFIXES[prefix] if prefix != unit and prefix in _PREFIXES else None


def scatterers(file: h5py.File) -> list[h5py.Group]:
    groups = (file.get(name) for name in file if name.startswith("scatterer"))
    return [group for group in groups if isinstance(group, h5py.Group) and group.file == file]


@dataclass(frozen=True)
class Axes:
    """The leading axes of `tmatrix`: their `shape`, and the `spectral` ones, along which the frequency changes."""

    shape: tuple[int, ...]
    spectral: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], wavelengths: np.ndarray) -> Self | None:
        if (full := _spread(wavelengths, shape)) is None:
            return None
        return cls(shape, tuple(axis for axis in range(len(shape)) if np.ptp(full, axis).max() > 1e-12 * full.max()))

    @property
    def parameters(self) -> tuple[int, ...]:
        """The lengths of the further axes, but for those of length 1."""
        return tuple(size for axis, size in enumerate(self.shape) if size > 1 and axis not in self.spectral)

    def arrange(self, full: np.ndarray) -> np.ndarray:
        """An array (*shape, ...) as (frequencies, *parameters, ...)."""
        moved = np.moveaxis(full, self.spectral, range(len(self.spectral)))
        return moved.reshape(-1, *self.parameters, *full.shape[len(self.shape) :])

    def spread(self, values: np.ndarray) -> np.ndarray | None:
        """A dataset's value for each T-matrix, (frequencies, *parameters), if its shape fits."""
        full = _spread(values, self.shape)
        return None if full is None else self.arrange(full)


def _spread(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """By NumPy's rule of broadcasting; failing that, a vector goes along the one axis of its length."""
    if values.size == math.prod(shape):
        return values.reshape(shape)
    candidates = [values.reshape(()) if values.size == 1 else values]
    if values.size == max(values.shape, default=1) and shape.count(values.size) == 1:
        candidates.append(values.reshape([size if size == values.size else 1 for size in shape]))
    for candidate in candidates:
        pairs = zip(candidate.shape[::-1], shape[::-1], strict=False)
        if candidate.ndim <= len(shape) and all(own in (1, size) for own, size in pairs):
            return np.broadcast_to(candidate, shape)
    return None
