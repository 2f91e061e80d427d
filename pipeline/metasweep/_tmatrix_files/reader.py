"""Reading `.tmat.h5` files in all their spellings. The format is at github.com/tfp-photonics/tmatrix_data_format."""

import contextlib
import math
import re
from pathlib import Path

import h5py
import numpy as np

from metasweep._errors import InputError
from metasweep._files import require_file
from metasweep._spelling import brief, listing
from metasweep._tmatrix_files.conventions import doubts_about
from metasweep._tmatrix_files.datasets import Axes, in_si, numbers, open_file, read, reals, text
from metasweep._tmatrix_files.geometry import read_origins, read_radius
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

# label: (basis, place within the pair)
_POLARIZATIONS = {
    **dict.fromkeys(("electric", "tm", "n"), ("parity", 0)),
    **dict.fromkeys(("magnetic", "te", "m"), ("parity", 1)),
    **dict.fromkeys(("positive", "plus"), ("helicity", 0)),
    **dict.fromkeys(("negative", "minus"), ("helicity", 1)),
}
_SIDES = ("scattered", "incident")
_PLAUSIBLE_WAVELENGTHS = (1e-10, 30.0)  # m


def read_tmat(path: Path, max_degree: int) -> Series:
    """The T-matrices of a file in the order that it has them. Modes that it does not list do not scatter."""
    require_file(path, 4 * MAX_BYTES)
    try:
        with open_file(path) as file:
            return _series(file, max_degree)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path.name} is damaged, or is not a .tmat.h5 file (HDF5): {error}") from None


def _series(file: h5py.File, max_degree: int) -> Series:
    doubts: list[str] = []
    name, wavelengths = _spectrum(file, doubts)
    centres = _centres(file)
    (rows, basis), (columns, incident_basis) = (_modes(file, side, max_degree, doubts) for side in _SIDES)
    if basis != incident_basis:
        raise InputError("the scattered and the incident modes must both be of parity or both of helicity")
    given = numbers(file, "tmatrix")
    axes = Axes.of(given.shape[:-2], wavelengths)
    spectrum = None if axes is None else axes.spread(wavelengths)
    if axes is None or spectrum is None or given.shape[-2:] != (len(rows), len(columns)):
        expected = (wavelengths.size, len(rows), len(columns))
        raise InputError(f"`tmatrix` has the shape {given.shape}, but the frequencies and modes call for {expected}")
    if wavelengths.ndim == 1 < wavelengths.size and axes.shape.count(wavelengths.size) > 1:
        doubts.append(
            f"`{name}` fits several axes of `tmatrix`, {given.shape}, and is taken along the last; to say which, give "
            f"it the length 1 along the others, as in ({wavelengths.size}, 1) or (1, {wavelengths.size})"
        )
    lmax = math.isqrt(max(rows.max(), columns.max()) // 2 + 1)
    size = 2 * lmax * (lmax + 2)
    require_room(spectrum.size, size)
    matrices = np.zeros((*spectrum.shape, size, size), np.complex128)
    matrices[..., rows[:, None], columns] = axes.arrange(given)
    embedding = _embedding(file, axes)
    origins = read_origins(file, axes, centres, _length_unit(file, name), doubts)
    radius = read_radius(file, axes, origins, doubts)
    doubts += doubts_about(file, matrices, embedding, basis)
    wavelengths = spectrum.reshape(len(spectrum), -1)[:, 0]
    return Series(wavelengths, from_standard_order(matrices, basis), embedding, origins, radius, tuple(doubts))


def _unit(file: h5py.File, name: str) -> str:
    return text(file[name].attrs.get("unit", ""))


def _length_unit(file: h5py.File, spectral: str) -> str:
    """That of the wavelength or wavenumber, in which treams writes positions too; else its default."""
    units = re.findall(r"[^\W\d]+", _unit(file, spectral))
    return next((unit for unit in units if in_si(unit, "m")), "nm")


def _spectrum(file: h5py.File, doubts: list[str]) -> tuple[str, np.ndarray]:
    """The name of the spectral dataset, and its vacuum wavelengths in metres."""
    names = [name for name in _SPECTRAL if name in file]
    if not names:
        raise InputError(f"the frequency is missing; expected one of the datasets {listing(_SPECTRAL)}")
    name, *others = names
    wavelengths = _wavelengths(file, name)
    if "rad" in (unit := _unit(file, name)) and "angular" not in name:
        doubts.append(f"`{name}` has the unit {unit!r}, but counts cycles; if it is angular, name it `angular_{name}`")
    for other in others:
        with contextlib.suppress(ValueError):
            if not np.allclose(_wavelengths(file, other).squeeze(), wavelengths.squeeze(), rtol=1e-3, atol=0):
                doubts.append(f"`{other}` contradicts `{name}`, which is taken; remove the wrong one")
    return name, wavelengths


def _wavelengths(file: h5py.File, name: str) -> np.ndarray:
    base, power, factor = _SPECTRAL[name]
    values, unit = reals(file, name), _unit(file, name)
    example = {"m": "nm", "Hz": "THz", "1/m": "um^{-1}"}[base]
    if not unit:
        raise InputError(f"`{name}` has no `unit` attribute; add one, such as {example!r}")
    if (size := in_si(unit, base)) is None:
        raise InputError(f"`{name}` has the unit {brief(unit)}, which does not fit it; expected one like {example!r}")
    if np.any(values <= 0):
        raise InputError(f"`{name}` must be positive, not {values.min():g}")
    values = np.atleast_1d(values)
    wavelengths = factor * (values * size) ** power
    low, high = _PLAUSIBLE_WAVELENGTHS
    if (absurd := (wavelengths < low) | (wavelengths > high)).any():
        raise InputError(
            f"`{name}` = {values[absurd][0]:.7g} with the unit {unit!r} is a wavelength of "
            f"{wavelengths[absurd][0]:.3g} m, which is absurd; correct its `unit` attribute"
        )
    return wavelengths


def _of_side(file: h5py.File, name: str, side: str) -> str:
    return f"modes/{name}_{side}" if f"modes/{name}_{side}" in file else f"modes/{name}"


def _centres(file: h5py.File) -> set[int]:
    """The rows of `modes/positions` that the modes refer to."""
    centres = set()
    for side in _SIDES:
        for name in ("position_index", "pidx", "index"):
            if (dataset := _of_side(file, name, side)) in file:
                if np.ptp(rows := reals(file, dataset)):
                    raise InputError("the T-matrix is expanded about several positions; expand it about one origin")
                centres.add(int(rows.flat[0]))
        with contextlib.suppress(InputError):  # a spelling that treams reads
            centres |= set(map(int, np.unique(reals(file, _of_side(file, "positions_index", side)))))
    return centres


def _modes(file: h5py.File, side: str, max_degree: int, doubts: list[str]) -> tuple[np.ndarray, str]:
    """The place in the standard order of each listed mode, and the basis."""
    l, m = (reals(file, _of_side(file, name, side)).ravel() for name in "lm")
    stored = read(file, _of_side(file, "polarization", side))
    labels = [text(label).lower() for label in np.atleast_1d(stored.squeeze())]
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
    if m.min() == 0 < m.max():
        doubts.append(
            "`modes` has no negative m, so those waves do not scatter; if symmetry gives them, store them too"
        )
    return places, bases[0]


def _embedding(file: h5py.File, axes: Axes) -> np.ndarray:
    """ε, μ and κ for each T-matrix, (F, ..., 3)."""

    def entry(*names: str) -> np.ndarray | None:
        for name in names:
            if f"embedding/{name}" in file:
                given = numbers(file, f"embedding/{name}").astype(np.complex128)
                if (values := axes.spread(given)) is None:
                    raise InputError(
                        f"`embedding/{name}` has the shape {given.shape}, which does not fit T-matrices in the shape "
                        f"{axes.shape}; give one value, or one per frequency"
                    )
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
    return np.stack(np.broadcast_arrays(epsilon, 1 if mu is None else mu, 0 if kappa is None else kappa), axis=-1)
