"""The lattice, the light and the half spaces at a result's points, from the study that the result carries."""

import json
from typing import Any

import numpy as np
import xarray as xr

from metasweep._analysis.selection import study_keys
from metasweep._errors import InputError
from metasweep._study import Lattice, Material, Study
from metasweep._study.fields import Components, Field, varying_axes
from metasweep._study.grid import Grid
from metasweep._study.lattice import lattice_field
from metasweep._study.media import Media
from metasweep._study.model.sweep import sweep_entry
from metasweep._study.scope import Scope

_LISTED = "_point"


class StoredStudy:
    """Each quantity spans only those of the result's dimensions that it depends on.

    An axis that was averaged away counts whole, and with `whole_spectrum` so does the spectral one. Nothing else
    of the study is read, so its particles' files and Python functions may be gone.
    """

    def __init__(self, result: xr.Dataset, *, whole_spectrum: bool = False) -> None:
        self._keys = study_keys(result)
        if not self._keys:
            raise InputError("this data has lost its attribute `study`; call this method on the whole result")
        self._checksums = json.loads(result.attrs.get("checksums", "{}"))
        self.illumination: dict[str, Any] = self._keys.get("illumination", {})
        sweep = {name: sweep_entry(entry) for name, entry in self._keys["sweep"].items()}
        whole = Grid(sweep, self._keys["length_unit"])
        self._points = result.drop_vars(whole.spectral, errors="ignore") if whole_spectrum else result
        listed = _listed_coordinates(whole, self._points)
        frame = next(iter(listed.values()), xr.DataArray(0))
        self._listed = frame.copy(data=np.arange(frame.size).reshape(frame.shape))
        at = {name: np.array(values.values.ravel().tolist()) for name, values in listed.items()}
        self.grid = Grid(sweep, whole.length_unit, at, _LISTED)
        self._scope = Scope(self.grid)

    def lattice(self) -> xr.DataArray | None:
        """(..., _vector, _component)."""
        if self._keys.get("lattice") is None:
            return None
        return self._evaluate(lattice_field(Lattice.model_validate(self._keys["lattice"]), self._scope))

    def k_parallel(self) -> tuple[xr.DataArray, xr.DataArray] | None:
        """kx and ky, if the study gives them in place of angles."""
        if (given := self.illumination.get("k_parallel")) is None:
            return None
        kx, ky = (self._evaluate(self._scope.real("illumination.k_parallel", value)) for value in given)
        return kx, ky

    def direction(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The x and y of k∥ / k0."""
        if k := self.k_parallel():
            k0 = self._evaluate(self._scope.spectral(2 * np.pi / self.grid.spectrum(self.grid.length_unit)))
            return k[0] / k0, k[1] / k0
        theta, phi = (xr.ufuncs.radians(self._evaluate(self._scope.real(name, name))) for name in ("theta", "phi"))
        sine = xr.ufuncs.sin(theta)
        if sine.any():
            sine = sine * self.medium("reflection")[0].real
        return sine * xr.ufuncs.cos(phi), sine * xr.ufuncs.sin(phi)

    def medium(self, side: str) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """√(εμ), the impedance and κ of the half space of "reflection" or "transmission"."""
        from_below = self.illumination.get("side") == "bottom"
        name = self._keys["layers"][-1 if from_below == (side == "reflection") else 0]["material"]
        names = np.ravel(self.grid.columns[name].values).tolist() if name in self.grid.columns else [name]
        try:
            materials = {name: Material.model_validate(self._keys["materials"][name]) for name in names}
            media = Media(Study.model_construct(materials=materials), self._scope)
            parts = media.named("material", name).parts
            for source, checksum in media.checksums.items():
                if self._checksums.get(source, checksum) != checksum:
                    raise InputError(f"{source} has changed since the run")
        except InputError as error:
            remedy = "give its refractive index as index=, or change to the folder of the study file"
            raise InputError(f"the material {name!r} cannot be read from the result ({error}); {remedy}") from None
        epsilon, mu, kappa = (self._evaluate(parts[part]) + 0j for part in ("epsilon", "mu", "kappa"))
        electric, magnetic = xr.ufuncs.sqrt(epsilon), xr.ufuncs.sqrt(mu)
        return electric * magnetic, magnetic / electric, kappa

    def _evaluate(self, field: Field | Components) -> xr.DataArray:
        names = list(self.grid.axes)
        varying = sorted(set(varying_axes(field)))
        positions = dict(zip(varying, xr.broadcast(*(self._positions(names[axis]) for axis in varying)), strict=True))
        frame = next(iter(positions.values()), xr.DataArray(0))
        values = field.at(tuple(positions.get(axis, 0 * frame).values for axis in range(len(names))))
        own = ("_vector", "_component") if isinstance(field, Components) else ()
        return xr.DataArray(values, frame.coords, (*frame.dims, *own))

    def _positions(self, name: str) -> xr.DataArray:
        """Where the result's values of an axis lie in the grid's."""
        if name == _LISTED:
            return self._listed
        axis = self.grid.columns[name].values
        if name not in self._points.coords:
            return xr.DataArray(np.arange(len(axis)), {name: axis})
        chosen = self._points[name].reset_coords(drop=True)
        known = {value: position for position, value in enumerate(axis.tolist())}
        try:
            positions = [known[value] for value in chosen.values.tolist()]
        except KeyError as error:
            raise InputError(f"{name} = {error} is not in the study's sweep; call this before changing it") from None
        return chosen.copy(data=positions)


def _listed_coordinates(grid: Grid, points: xr.Dataset) -> dict[str, xr.DataArray]:
    """The names that are not on an axis of their own, broadcast against each other. They may lie off the grid."""
    found = {name: points[stored] for name in grid.columns if (stored := name.replace(".", "_")) in points.coords}
    shared = {dim for name, values in found.items() for dim in values.dims if dim != name.partition(".")[0]}
    listed = {name: values for name, values in found.items() if shared.issuperset(values.dims)}
    plain = (values.reset_coords(drop=True) for values in listed.values())
    return dict(zip(listed, xr.broadcast(*plain), strict=True))
