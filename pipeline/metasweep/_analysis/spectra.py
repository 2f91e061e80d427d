"""The spectral axis of a result, the solar spectra, and the weights that integrate one against the other."""

import functools
import importlib.util
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from metasweep._analysis.selection import dimension_of
from metasweep._errors import InputError
from metasweep._study.grid import SPECTRAL_NAMES
from metasweep._units import PER_METRE, convert

Labelled = xr.Dataset | xr.DataArray
# A name of SOLAR_SPECTRA; or, per unit wavelength and over wavelengths in the study's length unit, a function,
# a DataArray or a pair (wavelengths, values).
Spectrum = str | Callable[[np.ndarray], ArrayLike] | xr.DataArray | tuple[ArrayLike, ArrayLike]

SOLAR_SPECTRA = {"am1.5d": "direct", "am1.5g": "global"}

_NANOMETRES = {unit: PER_METRE["nm"] / per_metre for unit, per_metre in PER_METRE.items()}
_SAMPLES_OF_A_FUNCTION = 8193


def spectral_name(data: Labelled) -> str | None:
    """Which of wavelength, frequency and energy the data has as a coordinate."""
    return next((name for name in SPECTRAL_NAMES if name in data.coords), None)


def length_unit(data: Labelled) -> str:
    """The study's length unit. A lone variable knows it only from its wavelengths, and is otherwise in nm."""
    of_wavelengths = data["wavelength"].attrs.get("units") if "wavelength" in data.coords else None
    unit = of_wavelengths or data.attrs.get("length_unit", "nm")
    if unit not in _NANOMETRES:
        raise InputError(f"wavelength has the units {unit!r}; use one of nm, um, mm, m")
    return str(unit)


def spectral_unit(data: Labelled) -> str:
    return {"frequency": "THz", "energy": "eV"}.get(str(spectral_name(data))) or length_unit(data)


def wavelengths(data: Labelled) -> xr.DataArray:
    """The vacuum wavelength along the spectral coordinate, in the length unit."""
    name = spectral_name(data)
    if name is None:
        raise InputError("this data has no wavelength, frequency or energy; it may have been averaged already")
    values = data[name].reset_coords(drop=True).astype(float)
    return values.copy(data=convert(values.values, spectral_unit(data), length_unit(data)))


@functools.cache
def solar_spectrum(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths in nm and the irradiance in W/m²/nm of ASTM G173-03, from the table that pvlib ships."""
    if name.lower() not in SOLAR_SPECTRA:
        raise InputError(f"spectrum = {name!r} is not known; use 'am1.5d' (direct) or 'am1.5g' (global)")
    # Importing pvlib takes over a second, and only its file is needed.
    package = importlib.util.find_spec("pvlib")
    if package is None or package.origin is None:
        raise InputError("the AM1.5 spectra come with pvlib, which is missing; pip install pvlib")
    table = np.genfromtxt(
        Path(package.origin).parent / "data" / "ASTMG173.csv", delimiter=",", skip_header=1, names=True
    )
    return table["wavelength"], table[SOLAR_SPECTRA[name.lower()]]


def integration_weights(data: Labelled, spectrum: Spectrum, *, photons: bool = False) -> xr.DataArray:
    """Weights w along the spectral axis such that Σ wᵢ fᵢ = ∫ f(λ) S(λ) dλ over the axis' range, with λ in nm.

    f is taken as linear in λ between the points, and S keeps its own resolution, so a coarse axis does not fall
    into the spectrum's absorption lines. S is 0 outside its table. With `photons`, S is divided by the photon
    energy in eV.
    """
    axis = wavelengths(data)
    nanometres = _NANOMETRES[length_unit(data)]
    nodes, node_of_point, repeats = np.unique(axis.values * nanometres, return_inverse=True, return_counts=True)
    if axis.ndim != 1 or len(nodes) < 2:
        raise InputError(f"an integral over the spectrum needs {spectral_name(data)} as an axis of two or more values")
    dim = dimension_of(data, str(spectral_name(data)))
    samples, density = _tabulate(spectrum, nodes, nanometres)
    edges = np.union1d(nodes, samples)
    edges = edges[(edges >= max(nodes[0], samples[0])) & (edges <= min(nodes[-1], samples[-1]))]

    # Between edges the integrand is at most cubic, so two Gauss points are exact.
    widths = np.diff(edges)
    points = (edges[:-1] + widths * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3))).ravel()
    power = np.interp(points, samples, density) * np.tile(widths, 2) / 2
    if photons:
        power /= convert(points, "nm", "eV")
    if not power.sum() > 0:
        raise InputError(
            f"the spectrum, given from {samples[0]:g} to {samples[-1]:g} nm, has no weight between "
            f"{nodes[0]:g} and {nodes[-1]:g} nm; give its wavelengths in {length_unit(data)}"
        )
    left = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
    share = (points - nodes[left]) / np.diff(nodes)[left]
    weights = np.bincount(left, power * (1 - share), len(nodes)) + np.bincount(left + 1, power * share, len(nodes))
    return xr.DataArray((weights / repeats)[node_of_point], dims=dim)


def _tabulate(spectrum: Spectrum, nodes: np.ndarray, nanometres: float) -> tuple[np.ndarray, np.ndarray]:
    """Ascending wavelengths in nm, and the spectrum there."""
    if isinstance(spectrum, str):
        return solar_spectrum(spectrum)
    if isinstance(spectrum, xr.DataArray):
        if spectrum.dims != ("wavelength",) or "wavelength" not in spectrum.coords:
            raise InputError(f"the spectrum has the dimensions {spectrum.dims}; give it the one coordinate wavelength")
        unit = _NANOMETRES.get(spectrum["wavelength"].attrs.get("units", ""), nanometres)
        samples, values = spectrum["wavelength"].values * unit, spectrum.values
    elif callable(spectrum):
        samples = np.union1d(nodes, np.linspace(nodes[0], nodes[-1], _SAMPLES_OF_A_FUNCTION))
        values = np.broadcast_to(spectrum(samples / nanometres), samples.shape)
    elif _is_table(spectrum):
        samples, values = np.asarray(spectrum[0], float) * nanometres, np.asarray(spectrum[1], float)
    else:
        raise InputError(
            "a spectrum is 'am1.5d', 'am1.5g', a function of wavelength, a DataArray over wavelength, "
            "or a pair (wavelengths, values) of equal lengths"
        )
    if not (np.isfinite(samples).all() and np.isfinite(values).all() and (values >= 0).all()):
        raise InputError("the spectrum has values that are negative or not finite; weights must be 0 or more")
    ascending = np.argsort(samples)
    return samples[ascending], values[ascending]


def _is_table(spectrum: object) -> bool:
    shapes = [np.shape(column) for column in spectrum] if np.iterable(spectrum) else []
    return len(shapes) == 2 and shapes[0] == shapes[1] and len(shapes[0]) == 1 and shapes[0][0] > 1
