"""Where diffraction orders start to propagate, and where the light cone ends."""

import contextlib

import numpy as np
import xarray as xr

from metasweep._analysis.selection import unknown
from metasweep._analysis.spectra import spectral_name, wavelengths
from metasweep._analysis.stored_study import StoredStudy
from metasweep._errors import InputError
from metasweep_solver import reciprocal_vectors

_SIDES = ("reflection", "transmission")
# The greatest |h| and |k| in a figure, within the first Brillouin zone and at most.
_ORDERS, _MOST_ORDERS = 2, 5
# Beyond this Im n, a medium has no threshold that would show in a spectrum.
_OPAQUE = 0.05


def threshold_wavelengths(result: xr.Dataset, side: str, index: float | None, orders: int) -> xr.DataArray:
    """Over the axes that they depend on and `order`. In a dispersive medium, NaN outside the sweep's spectrum."""
    if side not in _SIDES:
        raise unknown("side", side, _SIDES)
    if not 1 <= orders <= 20 or (index is not None and not index > 0):
        raise InputError(f"orders = {orders}, index = {index}: give orders from 1 to 20 and a positive index")
    study, labels = StoredStudy(result, whole_spectrum=True), _labels(orders)
    if (lattice := study.lattice()) is None:
        raise InputError("the study has no [lattice], so it has no diffraction thresholds")
    if _is_smeared(study):
        raise InputError("illumination.numerical_aperture smears the thresholds; take them from a study without it")
    with np.errstate(all="ignore"):
        found = 1 / _onsets(study, xr.DataArray(index) if index else _index(study, side).real, lattice, labels)
    spectral = study.grid.spectral
    if spectral in found.dims:
        axis = study.grid.spectrum(study.grid.length_unit)
        found = xr.apply_ufunc(_self_consistent, found, kwargs={"axis": axis}, input_core_dims=[[spectral]])
    attrs = {"long_name": "threshold wavelength", "units": study.grid.length_unit}
    found = found.transpose(..., "_order").rename(_order="order")
    found = found.assign_coords(h=("order", labels[:, 0]), k=("order", labels[:, 1]))
    return found.rename("threshold").drop_attrs(deep=False).assign_attrs(attrs)


def margins(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """For "reflection", "transmission" and "cone", numbers (..., _order) that are positive where an order propagates.

    They are linear in the spectral coordinate, so that their zeros can be interpolated. "cone" is the incident wave
    itself, where the study gives k∥. A half space that is opaque, or whose material cannot be read again, is left out.
    """
    onsets = {}
    with contextlib.suppress(InputError):
        study = StoredStudy(result)
        lattice, k = None if _is_smeared(study) else study.lattice(), study.k_parallel()
        for side in _SIDES:
            index = _index(study, side)
            if side == "transmission" and index.imag.max() >= _OPAQUE:
                break
            found = [] if lattice is None else [_onsets(study, index.real, lattice, _labels(_reach(lattice, k)))]
            if k is not None:
                zeroth = (xr.ufuncs.hypot(*k) / (2 * np.pi)).expand_dims("_order")
                if side == "reflection":
                    onsets["cone"] = zeroth / abs(study.medium(side)[0].real)
                else:
                    found.append(zeroth / index.real)
            if found:
                onsets[side] = xr.concat(found, "_order", coords="minimal", compat="override")
    if not onsets:
        return {}
    length = wavelengths(result)
    scale = length if spectral_name(result) == "wavelength" else length.mean()
    return {name: ((1 / length - onset) * scale).reset_coords(drop=True) for name, onset in onsets.items()}


def _is_smeared(study: StoredStudy) -> bool:
    return study.illumination.get("numerical_aperture") not in (None, 0)


def _labels(orders: int) -> np.ndarray:
    """(h, k) of every order but the zeroth; (G, 2)."""
    steps = range(-orders, orders + 1)
    return np.array([(h, k) for h in steps for k in steps if h or k])


def _reach(lattice: xr.DataArray, k: tuple[xr.DataArray, xr.DataArray] | None) -> int:
    """The orders that come first are those next to -k∥."""
    if k is None:
        return _ORDERS
    turns = abs(k[0] * lattice.isel(_component=0) + k[1] * lattice.isel(_component=1)).fillna(0).max() / (2 * np.pi)
    return int(min(_ORDERS + float(turns) + 0.49, _MOST_ORDERS))


def _index(study: StoredStudy, side: str) -> xr.DataArray:
    """The complex index of a half space; in a chiral one, of the helicity whose orders propagate first."""
    index, _, kappa = study.medium(side)
    return abs(index.real) + abs(kappa.real) + 1j * abs(index.imag)


def _onsets(study: StoredStudy, index: xr.DataArray, lattice: xr.DataArray, labels: np.ndarray) -> xr.DataArray:
    """1/λ with |k∥ + g| = n k0; (..., _order).

    At a fixed k∥, λ = 2π n / |k∥ + g|. For k∥ = k0 s, λ = 2π (√((s·g)² + (n² - s²) g²) - s·g) / g².
    """
    with np.errstate(all="ignore"):
        g = xr.apply_ufunc(
            lambda cells: reciprocal_vectors(cells.reshape(-1, 2, 2), labels).reshape(*cells.shape[:-2], -1, 2),
            lattice,
            input_core_dims=[["_vector", "_component"]],
            output_core_dims=[["_order", "_component"]],
        )
        gx, gy = g.isel(_component=0), g.isel(_component=1)
        if k := study.k_parallel():
            return xr.ufuncs.hypot(k[0] + gx, k[1] + gy) / (2 * np.pi * index)
        sx, sy = study.direction()
        along, square = sx * gx + sy * gy, gx**2 + gy**2
        found = 2 * np.pi * ((along**2 + (index**2 - sx**2 - sy**2) * square) ** 0.5 - along) / square
    return 1 / found.where(found > 0)


def _self_consistent(thresholds: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The longest λ that equals the threshold for the index at λ; `thresholds` (..., F) are for those at `axis`."""
    ascending = np.argsort(axis)
    axis, margin = axis[ascending], (thresholds - axis)[..., ascending]
    crosses = (margin[..., :-1] >= 0) & (margin[..., 1:] < 0)
    last = len(axis) - 2 - crosses[..., ::-1].argmax(axis=-1)
    before, after = (np.take_along_axis(margin, last[..., None] + step, -1)[..., 0] for step in (0, 1))
    with np.errstate(invalid="ignore"):
        share = before / np.where(crosses.any(axis=-1), before - after, np.nan)
    return axis[last] + share * np.diff(axis)[last]
