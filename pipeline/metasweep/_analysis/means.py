"""Means and optima over a result's dimensions. A mean over a NaN is NaN, and it keeps the worst status."""

import functools
import operator
from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from metasweep._analysis.selection import POINT, dimension_of
from metasweep._analysis.spectra import Spectrum, integration_weights, spectral_name
from metasweep._errors import InputError
from metasweep._layout import FAILED, NOT_COMPUTED
from metasweep._reasons import REASONS

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

_ORTHOGONAL_PAIRS = ({"plus", "minus"}, {"te", "tm"})
_TRUNCATION = ("lmax_used", "g_max_used")
_DIRECTIONS = ("order_theta_reflected", "order_theta_transmitted", "order_phi")
# The bits of each variable of flags.
_FLAGS = {"reason": tuple(REASONS), "method_used": (1, 2)}
_MOST_BYTES_LOADED = 2**28


def reduce(data: Data, dims: Sequence[str], spectrum: Spectrum | None) -> Data:
    """The mean over each of `dims`, and over the spectral axis if a `spectrum` weights it."""
    if spectrum is not None:
        weights: xr.DataArray = integration_weights(data, spectrum)
        dims = [dim for dim in dims if dim not in (spectral_name(data), *weights.dims)]
        data = _average(data, weights)
    for dim in dict.fromkeys(dims):
        data = mean(data, dim)
    return data


def mean(data: Data, dim: str) -> Data:
    """The arithmetic mean over a dimension; over polarization and phi, as `unpolarized` and `azimuthal_mean`.

    An axis that is marked as uneven is dense where the result changes most, so it takes the trapezoid rule.
    """
    if dim == "polarization":
        return unpolarized(data)
    if dim == "phi":
        return azimuthal_mean(data)
    along = dimension_of(data, dim)
    weights = np.ones(data.sizes[along])
    if along == dim and data[dim].attrs.get("spacing") == "uneven" and len(weights) > 1:
        ascending = np.argsort(data[dim].values)
        weights[ascending] = np.convolve(np.diff(data[dim].values[ascending]), [0.5, 0.5])
    return _average(data, xr.DataArray(weights, dims=along))


def require_a_mean(array: xr.DataArray) -> None:
    if "period" in array.attrs:
        raise InputError(f"{array.name} wraps around at 360°, so it has no mean; select points instead")


def unpolarized(data: Data) -> Data:
    """The mean over the pairs of orthogonal polarizations that the data holds."""
    if "polarization" not in data.coords:
        return data
    labels = np.atleast_1d(data["polarization"].values).tolist()
    complete = set().union(*(pair for pair in _ORTHOGONAL_PAIRS if pair <= set(labels)))
    if not complete:
        raise InputError(f"unpolarized light needs plus and minus, or te and tm, but only {labels} is selected")
    return _average(data, xr.DataArray([float(label in complete) for label in labels], dims="polarization"))


def azimuthal_mean(data: Data) -> Data:
    """The arithmetic mean over phi, in which a direction that comes twice, such as 0° and 360°, counts once."""
    if "phi" not in data.dims and ("phi" not in data.coords or not np.ptp(data["phi"].values)):
        return data
    dim = dimension_of(data, "phi")
    directions = np.round(data["phi"].values.astype(float), 9) % 360
    _, which, repeats = np.unique(directions, return_inverse=True, return_counts=True)
    return _average(data, xr.DataArray(1 / repeats[which], dims=dim))


def weighted_mean(data: Data, spectrum: Spectrum, *, photons: bool = False) -> Data:
    """∫ f S dλ / ∫ S dλ over the range of the spectral axis."""
    return _average(data, integration_weights(data, spectrum, photons=photons))


def photocurrent(collected: xr.DataArray, spectrum: Spectrum) -> xr.DataArray:
    """J = e ∫ f S λ / (h c) dλ in mA/cm², for the fraction f of the light that is collected and S in W/m²/nm."""
    amperes_per_square_metre = _weighted_sum(collected, integration_weights(collected, spectrum, photons=True))
    current = (amperes_per_square_metre / 10).rename("photocurrent")
    current.attrs = {"long_name": "photocurrent", "units": "mA/cm²"}
    return current


def best(data: Data, merit: xr.DataArray, over: str | Sequence[str] | None, maximize: bool) -> Data:
    """The data where `merit` is least, or greatest, along `over`. Points that are NaN do not compete.

    What is found is read into memory unless it is large.
    """
    if "polarization" in merit.dims and "polarization" not in np.atleast_1d(over or ()):
        merit = unpolarized(merit)
    asked: Sequence[Hashable] = merit.dims if over is None else [over] if isinstance(over, str) else over
    dims: list[str] = list(dict.fromkeys(dimension_of(merit, str(name), alone=False) for name in asked))
    if not dims:
        return _loaded(data)
    cost = (-merit if maximize else merit).fillna(np.inf).reset_coords(drop=True)
    search = xr.Dataset({**dict(cost.argmin(dims)), "_found": cost.min(dims) < np.inf}).compute()
    found = search["_found"]
    if not found.any():
        raise InputError(f"{merit.name} is NaN at every point, so none is best; see `metasweep status`")
    chosen = data.isel({dim: search[dim].variable for dim in dims})
    if not found.all():
        names: list[Hashable] = [
            name for name, each in data.coords.items() if name in dims or (POINT in dims and each.dims == (POINT,))
        ]
        chosen = chosen.assign_coords({name: chosen[name].variable.where(found.variable) for name in names})
    return _loaded(chosen)


def _loaded(data: Data) -> Data:
    return data.compute() if data.nbytes <= _MOST_BYTES_LOADED else data


def _weighted_sum(array: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    (dim,) = weights.dims
    used = {dim: np.flatnonzero(weights.values)} if not weights.all() else {}
    return (array.isel(used) * weights.isel(used)).sum([dim], skipna=False)


def _average(data: Data, weights: xr.DataArray) -> Data:
    """Along the dimension of `weights`. Amplitudes, bands and angles that wrap have no mean, and are left out."""
    if isinstance(data, xr.DataArray):
        require_a_mean(data)
        return _average_variable(data, weights)
    (dim,) = weights.dims
    averaged = {
        name: _average_variable(array, weights)
        for name, array in data.data_vars.items()
        if dim in array.dims and array.dtype.kind != "c" and name not in _DIRECTIONS and "period" not in array.attrs
    }
    result = data.drop_dims([dim]).assign(averaged)
    return result[[name for name in data.data_vars if name in result]]


def _average_variable(array: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    dim = weights.dims
    if array.name == "status":
        worst = array.max(dim)
        result = worst.where((worst == FAILED) | (array.min(dim) != NOT_COMPUTED), NOT_COMPUTED)
    elif array.name in _FLAGS:
        result = functools.reduce(operator.or_, ((array & bit).max(dim) for bit in _FLAGS[str(array.name)]))
    elif array.name in _TRUNCATION:
        result = array.max(dim, skipna=False)
    else:
        result = _weighted_sum(array, weights / weights.sum())
    result.attrs = dict(array.attrs)
    return result.rename(array.name)
