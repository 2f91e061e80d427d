"""The wavelengths at which diffraction orders start to propagate, from the study that a result carries."""

import json
from typing import Any

import numpy as np
import xarray as xr

from metasweep._analysis.selection import unknown
from metasweep._analysis.spectra import wavelengths
from metasweep._errors import InputError
from metasweep._study import Lattice, Material, Study
from metasweep._study.fields import Components, Field, combine, constant, varying_axes
from metasweep._study.grid import Grid
from metasweep._study.lattice import lattice_field
from metasweep._study.media import Media
from metasweep._study.model.sweep import sweep_entry
from metasweep._study.scope import Scope
from metasweep_solver import reciprocal_vectors

_SIDES = ("reflection", "transmission")
_RANKS = 6
# Beyond this Im n, a medium has no threshold that would show in a spectrum.
_OPAQUE = 0.05


def threshold_wavelengths(result: xr.Dataset, side: str, index: float | None, orders: int) -> xr.DataArray:
    """Over the axes that they depend on and `order`. In a dispersive medium, NaN outside the sweep's spectrum."""
    if side not in _SIDES:
        raise unknown("side", side, _SIDES)
    if not 1 <= orders <= 20 or (index is not None and not index > 0):
        raise InputError(f"orders = {orders}, index = {index}: give orders from 1 to 20 and a positive index")
    study, labels = _StoredStudy(result, whole_spectrum=True), _labels(orders)
    found = study.thresholds(xr.DataArray(index) if index else study.index(side).real, labels)
    spectral = study.grid.spectral
    if spectral in found.dims:
        axis = study.grid.spectrum(study.grid.length_unit)
        found = xr.apply_ufunc(_self_consistent, found, kwargs={"axis": axis}, input_core_dims=[[spectral]])
    attrs = {"long_name": "threshold wavelength", "units": study.grid.length_unit}
    found = found.transpose(..., "_order").rename(_order="order")
    found = found.assign_coords(h=("order", labels[:, 0]), k=("order", labels[:, 1]))
    return found.rename("threshold").drop_attrs(deep=False).assign_attrs(attrs)


def threshold_margins(result: xr.Dataset) -> xr.DataArray | None:
    """(_side, _rank, ...): the longest few thresholds over each point's wavelength, less 1; None if there are none.

    A half space that is opaque, or whose material cannot be read again, is left out.
    """
    margins = {}
    for side in _SIDES:
        try:
            study = _StoredStudy(result, whole_spectrum=False)
            index = study.index(side)
            if side == "reflection" or index.imag.max() < _OPAQUE:
                found = study.thresholds(index.real, _labels(2))
                longest = found.copy(data=-np.sort(-found.values)).isel(_order=slice(_RANKS)).rename(_order="_rank")
                margins[side] = longest.reset_coords(drop=True) / wavelengths(result) - 1
        except InputError:
            continue
    if not margins:
        return None
    sides = xr.concat(xr.broadcast(*margins.values()), "_side").assign_coords(_side=list(margins))
    return sides.transpose("_side", "_rank", ...)


def _labels(orders: int) -> np.ndarray:
    """(h, k) of every order but the zeroth; (G, 2)."""
    steps = range(-orders, orders + 1)
    return np.array([(h, k) for h in steps for k in steps if h or k])


def _self_consistent(thresholds: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The longest λ that equals the threshold for the index at λ; `thresholds` (..., F) are for those at `axis`."""
    ascending = np.argsort(axis)
    axis, margin = axis[ascending], (thresholds - axis)[..., ascending]
    crosses = (margin[..., :-1] >= 0) & (margin[..., 1:] < 0)
    last = len(axis) - 2 - crosses[..., ::-1].argmax(axis=-1)
    before, after = (np.take_along_axis(margin, last[..., None] + step, -1)[..., 0] for step in (0, 1))
    share = before / np.where(crosses.any(axis=-1), before - after, np.nan)
    return axis[last] + share * np.diff(axis)[last]


class _StoredStudy:
    """The lattice, the light and the half spaces at a result's points. An axis that was averaged away counts whole.

    Nothing else of the study is read, so its particles' files and Python functions may be gone.
    """

    def __init__(self, result: xr.Dataset, whole_spectrum: bool) -> None:
        if "study" not in result.attrs:
            raise InputError("this data has lost its attribute `study`; take the thresholds from the whole result")
        self._keys: dict[str, Any] = json.loads(result.attrs["study"])
        if self._keys.get("lattice") is None:
            raise InputError("the study has no [lattice], so it has no diffraction thresholds")
        sweep = {name: sweep_entry(entry) for name, entry in self._keys["sweep"].items()}
        self.grid = Grid(sweep, self._keys["length_unit"])
        self._scope = Scope(self.grid)
        self._points = result.drop_vars(self.grid.spectral, errors="ignore") if whole_spectrum else result

    def index(self, side: str) -> xr.DataArray:
        """The complex index of a half space; in a chiral one, of the helicity whose orders propagate first."""
        medium = self._medium(side)
        return self._evaluate(combine(_greater_index, medium["epsilon"], medium["mu"], medium["kappa"]))

    def thresholds(self, index: xr.DataArray, labels: np.ndarray) -> xr.DataArray:
        """λ with |k∥ + g| = n k0. For k∥ = k0 s, that is 2π (√((s·g)² + (n² - s²) g²) - s·g) / g²."""
        lattice = self._evaluate(lattice_field(Lattice.model_validate(self._keys["lattice"]), self._scope))
        theta, phi = (xr.ufuncs.radians(self._evaluate(self._scope.real(name, name))) for name in ("theta", "phi"))
        sine = xr.ufuncs.sin(theta)
        if sine.any():
            medium = self._medium("reflection")
            sine = sine * self._evaluate(combine(_greater_index, medium["epsilon"], medium["mu"], constant(0))).real
        with np.errstate(all="ignore"):
            g = xr.apply_ufunc(
                lambda cells: reciprocal_vectors(cells.reshape(-1, 2, 2), labels).reshape(*cells.shape[:-2], -1, 2),
                lattice,
                input_core_dims=[["_vector", "_component"]],
                output_core_dims=[["_order", "_component"]],
            )
            gx, gy = g.isel(_component=0), g.isel(_component=1)
            along, square = sine * (gx * xr.ufuncs.cos(phi) + gy * xr.ufuncs.sin(phi)), gx**2 + gy**2
            found = 2 * np.pi * ((along**2 + (index**2 - sine**2) * square) ** 0.5 - along) / square
        return found.where(found > 0).transpose(..., "_order")

    def _medium(self, side: str) -> dict[str, Field]:
        from_below = self._keys.get("illumination", {}).get("side") == "bottom"
        name = self._keys["layers"][-1 if from_below == (side == "reflection") else 0]["material"]
        names = np.ravel(self.grid.columns[name].values).tolist() if name in self.grid.columns else [name]
        try:
            materials = {name: Material.model_validate(self._keys["materials"][name]) for name in names}
            study = Study.model_construct(materials=materials)
            return Media(study, self._scope).named("material", name).parts
        except InputError as error:
            remedy = "give its refractive index as index=, or change to the folder of the study file"
            raise InputError(f"the material {name!r} cannot be read from the result ({error}); {remedy}") from None

    def _evaluate(self, field: Field | Components) -> xr.DataArray:
        """At the result's points, over only those of its dimensions that the field depends on."""
        names = list(self.grid.axes)
        varying = sorted(set(varying_axes(field)))
        positions = dict(zip(varying, xr.broadcast(*(self._positions(names[axis]) for axis in varying)), strict=True))
        frame = next(iter(positions.values()), xr.DataArray(0))
        values = field.at(tuple(positions.get(axis, 0 * frame).values for axis in range(len(names))))
        own = ("_vector", "_component") if isinstance(field, Components) else ()
        return xr.DataArray(values, frame.coords, (*frame.dims, *own))

    def _positions(self, name: str) -> xr.DataArray:
        """Where the result's values of an axis lie in the study's."""
        axis = self.grid.columns[name].values
        if name not in self._points.coords:
            return xr.DataArray(np.arange(len(axis)), {name: axis})
        chosen = self._points[name].reset_coords(drop=True)
        known = {value: position for position, value in enumerate(axis.tolist())}
        try:
            positions = [known[value] for value in chosen.values.ravel().tolist()]
        except KeyError as error:
            raise InputError(
                f"{name} = {error} is not in the study's sweep; take thresholds before changing it"
            ) from None
        return xr.DataArray(np.reshape(positions, chosen.shape), chosen.coords, chosen.dims)


def _greater_index(epsilon: np.ndarray, mu: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    index = np.sqrt(epsilon * mu)
    return index.real + np.abs(kappa.real) + 1j * np.abs(index.imag)
