"""Reading `.tmat.h5` files in all their spellings. The format is at github.com/tfp-photonics/tmatrix_data_format."""

import math
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from metasweep._errors import InputError
from metasweep._files import require_file
from metasweep._spelling import brief, listing
from metasweep._tmatrix_files.series import MAX_BYTES, Series, from_standard_order, require_room
from metasweep._units import SPEED_OF_LIGHT

# dataset: (SI unit, the power of the value in the vacuum wavelength, the factor in front)
_SPECTRAL = {
    "vacuum_wavelength": ("m", 1, 1.0),
    "frequency": ("Hz", -1, SPEED_OF_LIGHT),
    "angular_frequency": ("Hz", -1, 2 * math.pi * SPEED_OF_LIGHT),
    "vacuum_wavenumber": ("1/m", -1, 1.0),
    "angular_vacuum_wavenumber": ("1/m", -1, 2 * math.pi),
}
_PREFIXES = dict(zip("qryzafpnum kMGTPEZYRQ", range(-30, 31, 3), strict=True))
_PREFIXES |= {"": _PREFIXES.pop(" "), "µ": -6, "μ": -6, "c": -2, "d": -1, "da": 1, "h": 2}

# label: (basis, place within the pair)
_POLARIZATIONS = {
    **dict.fromkeys(("electric", "tm", "n"), ("parity", 0)),
    **dict.fromkeys(("magnetic", "te", "m"), ("parity", 1)),
    **dict.fromkeys(("positive", "plus"), ("helicity", 0)),
    **dict.fromkeys(("negative", "minus"), ("helicity", 1)),
}
_PLAUSIBLE_WAVELENGTHS = (1e-10, 30.0)  # m


def read_tmat(path: Path, max_degree: int) -> Series:
    """The T-matrices of a file in the order that it has them. Modes that it does not list do not scatter."""
    require_file(path, 4 * MAX_BYTES)
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _series(file, max_degree)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path.name} is damaged, or is not a .tmat.h5 file (HDF5): {error}") from None


def _series(file: h5py.File, max_degree: int) -> Series:
    wavelengths = _wavelengths(file)
    (rows, basis), (columns, incident_basis) = (_modes(file, side, max_degree) for side in ("scattered", "incident"))
    if basis != incident_basis:
        raise InputError("the scattered and the incident modes must both be of parity or both of helicity")
    given = _numbers(file, "tmatrix")
    expected = (len(wavelengths), len(rows), len(columns))
    if given.shape[-2:] != expected[1:] or given.size != math.prod(expected):
        raise InputError(f"`tmatrix` has the shape {given.shape}, but the frequencies and modes call for {expected}")
    lmax = math.isqrt(max(rows.max(), columns.max()) // 2 + 1)
    size = 2 * lmax * (lmax + 2)
    require_room(len(wavelengths), size)
    matrices = np.zeros((len(wavelengths), size, size), np.complex128)
    matrices[:, rows[:, None], columns] = given.reshape(expected)
    return Series(wavelengths, from_standard_order(matrices, basis), _embedding(file, len(wavelengths)), _radius(file))


def _read(group: h5py.Group, name: str) -> np.ndarray:
    dataset = group.get(name)
    if not isinstance(dataset, h5py.Dataset) or not dataset.size:
        raise InputError(f"the dataset `{name}` is missing or empty")
    if dataset.nbytes > (limit := MAX_BYTES if name == "tmatrix" else 2**22):
        raise InputError(f"`{name}`, of shape {dataset.shape}, is too large; the limit is {limit >> 20} MB")
    if dataset.external or dataset.is_virtual or dataset.file != group.file:
        raise InputError(f"`{name}` is stored in another file; copy it into this one")
    return np.asarray(dataset[()])


def _numbers(group: h5py.Group, name: str) -> np.ndarray:
    values = _read(group, name)
    if parts := values.dtype.names:
        if len(parts) != 2 or sorted(part[0].lower() for part in parts) != ["i", "r"]:
            raise InputError(f"`{name}` has the fields {listing(parts)}, not a real and an imaginary part")
        imaginary, real = sorted(parts, key=str.lower)
        values = values[real] + 1j * values[imaginary]
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise InputError(f"`{name}` has entries that are not finite numbers")
    return values


def _reals(group: h5py.Group, name: str) -> np.ndarray:
    values = _numbers(group, name).ravel()
    if values.imag.any():
        raise InputError(f"`{name}` must be real")
    return values.real.astype(np.float64)


def _text(value: Any) -> str:
    """A string however it is stored: as str, as bytes, or as an array of one string or of characters."""
    pieces = np.ravel(value).tolist()
    return "".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in pieces).strip("\0 ")


def _in_si(unit: str, base: str) -> float | None:
    """The size of a prefixed unit in the base unit "m", "1/m" or "Hz", or None if it is not such a unit."""
    unit = re.sub(r"[\s{}()]", "", unit)
    if inverse := re.fullmatch(r"(?:1|rad)/(\w+)|(\w+?)(?:\^-1|\*\*-1|-1|⁻¹)", unit):
        inner = {"1/m": "m", "Hz": "s"}.get(base)
        size = inner and _in_si(inverse[1] or inverse[2], inner)
        return 1 / size if size else None
    prefix = unit.removesuffix(base)
    return 10.0 ** _PREFIXES[prefix] if prefix != unit and prefix in _PREFIXES else None


def _wavelengths(file: h5py.File) -> np.ndarray:
    name = next((name for name in _SPECTRAL if name in file), None)
    if name is None:
        raise InputError(f"the frequency is missing; expected one of the datasets {listing(_SPECTRAL)}")
    base, power, factor = _SPECTRAL[name]
    values, unit = _reals(file, name), _text(file[name].attrs.get("unit", ""))
    example = {"m": "nm", "Hz": "THz", "1/m": "um^{-1}"}[base]
    if not unit:
        raise InputError(f"`{name}` has no `unit` attribute; add one, such as {example!r}")
    if (size := _in_si(unit, base)) is None:
        raise InputError(f"`{name}` has the unit {brief(unit)}, which does not fit it; expected one like {example!r}")
    if np.any(values <= 0):
        raise InputError(f"`{name}` must be positive, not {values.min():g}")
    wavelengths = factor * (values * size) ** power
    low, high = _PLAUSIBLE_WAVELENGTHS
    if (absurd := (wavelengths < low) | (wavelengths > high)).any():
        raise InputError(
            f"`{name}` = {values[absurd][0]:.7g} with the unit {unit!r} is a wavelength of "
            f"{wavelengths[absurd][0]:.3g} m, which is absurd; correct its `unit` attribute"
        )
    return wavelengths


def _modes(file: h5py.File, side: str, max_degree: int) -> tuple[np.ndarray, str]:
    """The place in the standard order of each listed mode, and the basis."""

    def dataset(name: str) -> str:
        return f"modes/{name}_{side}" if f"modes/{name}_{side}" in file else f"modes/{name}"

    for name in ("position_index", "pidx", "index"):
        if dataset(name) in file and np.ptp(_reals(file, dataset(name))):
            raise InputError("the T-matrix is expanded about several positions; expand it about one origin")
    l, m = _reals(file, dataset("l")), _reals(file, dataset("m"))
    stored = _read(file, dataset("polarization"))
    labels = [_text(label).lower() for label in np.atleast_1d(stored.squeeze())]
    if not len(l) == len(m) == len(labels):
        raise InputError(f"`modes` has {len(l)} l, {len(m)} m and {len(labels)} polarizations; these must be equal")
    if np.any((l != np.rint(l)) | (m != np.rint(m)) | (l < 1) | (np.abs(m) > l)):
        raise InputError("`modes` must have whole numbers with l ≥ 1 and |m| ≤ l")
    if l.max() > max_degree:
        raise InputError(f"`modes` go up to lmax {l.max():.0f}; the limit is {max_degree}")
    if unknown := set(labels) - _POLARIZATIONS.keys():
        raise InputError(f"the polarization {brief(min(unknown))} is unknown; expected {listing(_POLARIZATIONS)}")
    bases, within_pair = zip(*(_POLARIZATIONS[label] for label in labels), strict=True)
    if len(set(bases)) > 1:
        raise InputError("`modes` mixes polarizations of parity and of helicity")
    places = (2 * (l * (l + 1) + m - 1) + within_pair).astype(np.int64)
    if len(np.unique(places)) < len(places):
        raise InputError("`modes` lists a mode twice; the T-matrix must be expanded about one origin")
    return places, bases[0]


def _embedding(file: h5py.File, count: int) -> np.ndarray:
    """ε, μ and κ at each frequency, (F, 3)."""

    def entry(*names: str) -> np.ndarray | None:
        for name in names:
            if f"embedding/{name}" in file:
                values = _numbers(file, f"embedding/{name}").ravel().astype(np.complex128)
                if len(values) not in (1, count):
                    raise InputError(f"`embedding/{name}` has {len(values)} values for {count} frequencies")
                return values
        return None

    epsilon, mu = entry("relative_permittivity"), entry("relative_permeability")
    index, impedance = entry("refractive_index"), entry("relative_impedance")
    if epsilon is None:
        if index is None:
            raise InputError(
                "the embedding is missing; expected `embedding/relative_permittivity` or `refractive_index`"
            )
        if impedance is not None:
            mu = index * impedance
        epsilon = index**2 / (1 if mu is None else mu)
    kappa = entry("chirality", "chirality_parameter")
    constants = (epsilon, 1 if mu is None else mu, 0 if kappa is None else kappa)
    return np.stack([np.broadcast_to(constant, count) for constant in constants], axis=1)


def _radius(file: h5py.File) -> float:
    """The circumscribing radius in metres, if the file has one scatterer of a simple shape at the origin; else 0."""
    scatterers = [name for name in file if name.startswith("scatterer")]
    geometry = file.get(f"{scatterers[0]}/geometry") if len(scatterers) == 1 else None
    if not isinstance(geometry, h5py.Group):
        return 0.0

    def length(name: str) -> float:
        size = _in_si(_text(geometry[name].attrs.get("unit", geometry.attrs.get("unit", ""))), "m")
        return float(_reals(geometry, name).max()) * (size or math.nan)

    try:
        if any(name in geometry and _reals(geometry, name).any() for name in ("position", "expansion_center")):
            return 0.0
        match _text(geometry.attrs.get("shape", "")).lower():
            case "sphere":
                radius = length("radius")
            case "spheroid":
                radius = max(length("radiusxy"), length("radiusz"))
            case "ellipsoid":
                radius = max(length("radiusx"), length("radiusy"), length("radiusz"))
            case "cylinder":
                radius = math.hypot(length("radius"), length("height") / 2)
            case _:
                return 0.0
    except (InputError, KeyError):
        return 0.0
    return radius if radius > 0 else 0.0
