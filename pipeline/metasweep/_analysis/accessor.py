"""`.metasweep` on a result and on each of its variables. All is lazy on a store, except `best` and `plot`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

import xarray as xr

from metasweep._analysis import ellipsometry, export, means, polarization, thresholds
from metasweep._analysis.means import Data
from metasweep._analysis.measured import read_measurement
from metasweep._analysis.polarization import Component
from metasweep._analysis.selection import select, variable_of
from metasweep._analysis.spectra import Spectrum
from metasweep._errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

File = str | os.PathLike[str]


class _Common(Generic[Data]):
    """What a result and a variable share. A mean over a failed or missing point is NaN."""

    def __init__(self, data: Data) -> None:
        self._data: Data = data

    def unpolarized(self) -> Data:
        """The mean over `polarization`."""
        return means.unpolarized(self._data)

    def azimuthal_mean(self) -> Data:
        """The arithmetic mean over `phi`. A direction that comes twice, such as 0° and 360°, counts once."""
        return means.azimuthal_mean(self._data)

    def weighted_mean(self, spectrum: Spectrum = "am1.5d", *, photons: bool = False) -> Data:
        """∫ f S dλ / ∫ S dλ over the range of the spectral axis, be it wavelength, frequency or energy.

        `spectrum` is "am1.5d" (direct sunlight) or "am1.5g" (global); or your own S per unit wavelength, as a
        function of wavelength, a DataArray over wavelength or a pair (wavelengths, values), in the study's length
        unit. With `photons`, photons are counted and not power.
        """
        return means.weighted_mean(self._data, spectrum, photons=photons)

    def plot(
        self,
        variable: str | None = None,
        *,
        sel: Mapping[str, Any] | None = None,
        mean: str | Sequence[str] = (),
        weights: Spectrum | None = None,
        x: str | None = None,
        y: str | None = None,
        thresholds: bool = True,
        measured: File | Sequence[File] = (),
        measured_columns: str | Sequence[str] | None = None,
    ) -> "Figure":
        """Lines, a map or panels of either, chosen from the dimensions; or bands, multipoles or resonances.

        `sel` picks labels or nearest values, `mean` averages over dimensions, and `weights` is a spectrum for
        `weighted_mean`. `x` and `y` name the axes; giving `y` makes a map. Diffraction thresholds and marks on
        flagged points need the whole result, not one variable of it.

        `measured` names one or several tables of a measured spectrum, which is drawn on top. `measured_columns`, such
        as "wavelength (nm), R (%)", stands in for their header.
        """
        from metasweep._analysis.figures import plots  # Matplotlib is slow to import.

        data: xr.Dataset | xr.DataArray = self._data
        result = data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "value")
        dims = [mean] if isinstance(mean, str) else mean
        files = [measured] if isinstance(measured, str | os.PathLike) else measured
        curves = [curve for file in files for curve in read_measurement(Path(file), measured_columns)]
        return plots.plot(result, plots.View(variable, sel or {}, dims, weights, x, y, thresholds, curves))


@xr.register_dataarray_accessor("metasweep")
class VariableAccessor(_Common[xr.DataArray]):
    """The analysis of one variable, such as `result.reflectance.metasweep.unpolarized()`."""

    def photocurrent(self, spectrum: Spectrum = "am1.5g") -> xr.DataArray:
        """The current in mA/cm² if this fraction of the photons gives one electron each; `spectrum` in W/m²/nm."""
        return means.photocurrent(self._data, spectrum)

    def best(self, *, over: str | Sequence[str] | None = None, maximize: bool = False) -> xr.DataArray:
        """The least value, or the greatest, with its coordinates; see `ResultAccessor.best`."""
        return means.best(self._data, self._data, over, maximize)

    def phase(self, along: str | None = None) -> xr.DataArray:
        """The unwrapped phase of this complex variable in degrees; see `ResultAccessor.phase`."""
        return ellipsometry.unwrapped(ellipsometry.phase(self._data), along)


@xr.register_dataset_accessor("metasweep")
class ResultAccessor(_Common[xr.Dataset]):
    """The analysis of a result, such as `result.metasweep.unpolarized()`. Means keep the worst `status`."""

    def photocurrent(self, spectrum: Spectrum = "am1.5g", *, layer: int | None = None) -> xr.DataArray:
        """The current in mA/cm² of the beam's cross section, if each collected photon gives one electron.

        Collected is what enters the far half space, or what `layer` absorbs (its index in `[[layers]]`).
        Your own `spectrum` is in W/m²/nm. For another fraction, use `result.absorptance.metasweep.photocurrent()`.
        """
        if layer is None:
            return means.photocurrent(variable_of(self._data, "transmittance"), spectrum)
        absorbed = variable_of(self._data, "layer_absorptance")
        if layer not in absorbed["layer"]:
            raise InputError(f"layer = {layer!r} has no absorptance; choose from {absorbed['layer'].values.tolist()}")
        return means.photocurrent(absorbed.sel(layer=layer), spectrum)

    def best(
        self, variable: str = "reflectance", *, over: str | Sequence[str] | None = None, maximize: bool = False
    ) -> xr.Dataset:
        """The result at the point where `variable` is least, or greatest.

        The search runs along `over`, by default all axes, and leaves the other dimensions. Unless a polarization
        is selected, unpolarized light decides. Points without a value do not compete.
        """
        return means.best(self._data, variable_of(self._data, variable), over, maximize)

    def jones(self, te: Component, tm: Component) -> xr.Dataset:
        """R, T, A and the outgoing zeroth-order Jones vectors for any incident one. Needs the output `amplitudes`.

        (te, tm) = (1j, 1) is `plus`. The vector is normalized for you; DataArrays as components add dimensions.
        """
        return polarization.response(self._data, te, tm)

    def optical_rotation(self, te: Component = 1, tm: Component = 0, *, wave: str = "transmitted") -> xr.DataArray:
        """By how many degrees the polarization of the zeroth order turns, right-handed about its direction."""
        return polarization.optical_rotation(self._data, te, tm, wave)

    def ellipticity(self, te: Component = 1, tm: Component = 0, *, wave: str = "transmitted") -> xr.DataArray:
        """The ellipticity angle of the "transmitted" or "reflected" zeroth order, from -45° (minus) to 45° (plus)."""
        return polarization.ellipticity(self._data, te, tm, wave)

    def ellipsometry(self, wave: str = "reflected") -> xr.Dataset:
        """`psi` and `delta` in degrees as ellipsometers report them, with tan Ψ exp(iΔ) = r_p / r_s for exp(+iωt).

        Bare glass has Δ = 180° below Brewster's angle. In a study with an axis called psi or delta, the variables
        are `ellipsometric_psi` and `ellipsometric_delta`.
        """
        flags = {name: self._data[name] for name in ("status", "reason") if name in self._data}
        angles = {angle.name: angle for angle in ellipsometry.angles(self._data, wave)}
        return xr.Dataset(angles | flags, attrs=self._data.attrs)

    def mueller(
        self, wave: str = "reflected", *, normalize: bool = False, index: complex | None = None
    ) -> xr.DataArray:
        """The zeroth order's Mueller matrix over `stokes_out` and `stokes_in`, each I, Q, U and V.

        Its first entry is that order's share of unpolarized light's power, and `normalize` divides all by it. Q is
        tm less te, and V is minus less plus. `index` is the far half space's, if its material cannot be read again.
        """
        return ellipsometry.mueller(self._data, wave, normalize, index)

    def phase(self, wave: str = "transmitted", *, along: str | None = None) -> xr.DataArray:
        """The phase of the zeroth order's Jones matrix in degrees, between the stack's faces. A delay is positive.

        It is unwrapped `along` an axis, by default the spectral one, or the longest if that has few values.
        """
        return ellipsometry.unwrapped(ellipsometry.phase(polarization.amplitude_of(self._data, wave)), along)

    def thresholds(self, side: str = "reflection", *, index: float | None = None, orders: int = 2) -> xr.DataArray:
        """The vacuum wavelength below which each diffraction order (h, k) propagates, for |h|, |k| ≤ `orders`.

        `side` is "reflection" or "transmission"; or give the refractive `index` of any other medium.
        """
        return thresholds.threshold_wavelengths(self._data, side, index, orders)

    def export(self, path: File, *, sel: Mapping[str, Any] | None = None) -> None:
        """Write a .csv table or a NetCDF .nc file."""
        export.export(select(self._data, sel or {}), path)
