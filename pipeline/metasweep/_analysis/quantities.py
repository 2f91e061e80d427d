"""What `--variable`, `--sel`, `--mean` and `--weights` make of a result, for figures, exports and objectives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from metasweep._analysis import ellipsometry, means
from metasweep._analysis.selection import select, variable_of
from metasweep._analysis.spectra import Spectrum
from metasweep._errors import InputError

# The variables that follow from the amplitudes.
_DERIVED: dict[str, Callable[[xr.Dataset], xr.DataArray]] = {
    "psi": lambda result: ellipsometry.angles(result, "reflected")[0],
    "delta": lambda result: ellipsometry.angles(result, "reflected")[1],
    "reflection_phase": lambda result: ellipsometry.phase(variable_of(result, "reflection_amplitude")),
    "transmission_phase": lambda result: ellipsometry.phase(variable_of(result, "transmission_amplitude")),
    "reflection_mueller": lambda result: ellipsometry.mueller(result, "reflected", False),
    "transmission_mueller": lambda result: ellipsometry.mueller(result, "transmitted", False),
    "reflection_mueller_normalized": lambda result: ellipsometry.mueller(result, "reflected", True),
    "transmission_mueller_normalized": lambda result: ellipsometry.mueller(result, "transmitted", True),
}
_MATRIX_DIMS = (*ellipsometry.JONES_DIMS, *ellipsometry.STOKES_DIMS)


def reduced(
    result: xr.Dataset,
    variables: Sequence[str],
    sel: Mapping[str, Any] | None = None,
    mean: Sequence[str] = (),
    weights: Spectrum | None = None,
) -> xr.Dataset:
    """The `variables` in their order and then `status`, or else all, selected and averaged. It is lazy."""
    result, names = selected(result, variables, sel or {})
    for name in names:
        if mean or weights is not None:
            means.require_a_mean(result[name])
        elif is_wrapped_phase(result[name]):
            result = result.assign({name: ellipsometry.unwrapped(result[name], None)})
    if names:
        result = result[list(dict.fromkeys([*names, *["status"] * ("status" in result)]))]
    return means.reduce(result, mean, weights)


def selected(result: xr.Dataset, variables: Sequence[str], sel: Mapping[str, Any]) -> tuple[xr.Dataset, list[str]]:
    """The selected points, with those of `variables` added that are derived, and the names that they all have there."""
    # An entry of a matrix is picked last, as a derived variable needs the others too.
    last = {name: choice for name, choice in sel.items() if name in _MATRIX_DIMS}
    result = select(result, {name: choice for name, choice in sel.items() if name not in last})
    names = []
    for name in variables:
        derive = None if name in result.data_vars else _DERIVED.get(name.removeprefix("ellipsometric_"))
        array = derive(result) if derive else variable_of(result, name, also=_DERIVED)
        if array.name in result.coords:
            raise InputError(f"{name} is also an axis of the study; in Python, rename that axis first")
        result = result.assign({array.name: array})
        names.append(str(array.name))
    return select(result, last), names


def is_wrapped_phase(array: xr.DataArray) -> bool:
    return "period" in array.attrs and str(array.name).endswith("phase")
