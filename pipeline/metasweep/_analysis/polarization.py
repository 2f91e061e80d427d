"""Any incident polarization, from the stored amplitudes and flux matrices.

A Jones vector has the components te and tm. For every wave, tm = θ̂ and te = φ̂ of its own direction, so
(tm, te, k̂) is right-handed and plus = (tm + i te) / √2.
"""

import numpy as np
import xarray as xr

from metasweep._analysis.selection import unknown, variable_of
from metasweep._errors import InputError

Component = complex | xr.DataArray

_AMPLITUDES = {"reflected": "reflection_amplitude", "transmitted": "transmission_amplitude"}


def response(result: xr.Dataset, te: Component, tm: Component) -> xr.Dataset:
    """R, T and A over all orders, and the zeroth orders' Jones vectors, for the incident wave (te, tm)."""
    vector = _unit_vector(te, tm)
    matrix = variable_of(result, "flux_matrix")
    row = vector.conj().rename(polarization_in="polarization_out")
    flux = (row * matrix * vector).sum(("polarization_out", "polarization_in"), skipna=False).real
    flux = flux.transpose(*(dim for dim in matrix.dims if dim in flux.dims), ...)
    incident, reflected, transmitted = (flux.sel(wave=wave, drop=True) for wave in ("incident", *_AMPLITUDES))
    powers = {
        "reflectance": reflected / incident,
        "transmittance": transmitted / incident,
        "absorptance": 1 - (reflected + transmitted) / incident,
    }
    variables = {name: named(values, name, "1") for name, values in powers.items()}
    for wave, name in _AMPLITUDES.items():
        variables[name] = named(_outgoing(result, vector, wave), name, "1")
    variables |= {name: result[name] for name in ("status", "reason") if name in result}
    return xr.Dataset(variables, attrs=result.attrs)


def optical_rotation(result: xr.Dataset, te: Component, tm: Component, wave: str) -> xr.DataArray:
    """The turn of the ellipse's major axis in degrees, in [-90, 90), right-handed about the direction of travel.

    A reflected wave is compared with what a perfect mirror returns, which has the opposite azimuth in its own frame.
    """
    vector = _unit_vector(te, tm)
    s1_in, s2_in, _ = _stokes(vector.rename(polarization_in="polarization_out"))
    if (np.hypot(s1_in, s2_in) < 1e-12).any():
        raise InputError("circular light has no axis that could turn; give a linear polarization such as te=1, tm=0")
    s1, s2, _ = _stokes(_outgoing(result, vector, wave))
    reference = xr.ufuncs.arctan2(s2_in, s1_in) * (-1 if wave == "reflected" else 1)
    turn = xr.ufuncs.degrees(xr.ufuncs.arctan2(s2, s1) - reference) / 2
    return named((turn + 90) % 180 - 90, "optical_rotation", "degree")


def ellipticity(result: xr.Dataset, te: Component, tm: Component, wave: str) -> xr.DataArray:
    """The angle χ in degrees with tan χ = minor axis over major axis; +45 is `plus` and -45 is `minus`."""
    s1, s2, s3 = _stokes(_outgoing(result, _unit_vector(te, tm), wave))
    angle = xr.ufuncs.degrees(xr.ufuncs.arctan2(s3, xr.ufuncs.hypot(s1, s2))) / 2
    return named(angle, "ellipticity", "degree")


def amplitude_of(result: xr.Dataset, wave: str) -> xr.DataArray:
    """The Jones matrices of the "reflected" or "transmitted" zeroth order."""
    if wave not in _AMPLITUDES:
        raise unknown("wave", wave, _AMPLITUDES)
    return variable_of(result, _AMPLITUDES[wave])


def _unit_vector(te: Component, tm: Component) -> xr.DataArray:
    parts = xr.broadcast(xr.DataArray(te), xr.DataArray(tm))
    if any(part.dtype.kind not in "iufc" for part in parts):
        raise InputError(f"te = {te!r}, tm = {tm!r} is no Jones vector; give two numbers, such as te=1j, tm=1")
    vector = xr.concat(parts, "polarization_in").assign_coords(polarization_in=["te", "tm"])
    norm = (abs(vector) ** 2).sum("polarization_in", skipna=False) ** 0.5
    if not (np.isfinite(norm) & (norm > 0)).all():
        raise InputError(f"te = {te!r}, tm = {tm!r} is no Jones vector; give finite numbers that are not both 0")
    return vector / norm


def _outgoing(result: xr.Dataset, vector: xr.DataArray, wave: str) -> xr.DataArray:
    return (amplitude_of(result, wave) * vector).sum("polarization_in", skipna=False)


def _stokes(vector: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """S1, S2 and S3, with tm as the first axis and te as the second."""
    first, second = (vector.sel(polarization_out=label, drop=True) for label in ("tm", "te"))
    cross = 2 * first.conj() * second
    return abs(first) ** 2 - abs(second) ** 2, cross.real, cross.imag


def named(values: xr.DataArray, name: str, units: str) -> xr.DataArray:
    return values.rename(name).drop_attrs(deep=False).assign_attrs(long_name=name.replace("_", " "), units=units)
