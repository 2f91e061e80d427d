"""One particle of a study on its own: its T-matrix and cross sections over the spectral axis."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import metasweep_solver as kernel
from metasweep._errors import AccuracyWarning, InputError
from metasweep._spelling import brief, listing
from metasweep._study import Resolved, StudyLike, limits, resolve
from metasweep._study.fields import Blueprint, varying_axes
from metasweep._tmatrix_files.series import degree_of, require_room, standard_modes, to_standard_order
from metasweep._tmatrix_files.writer import Scatterer, write_tmat
from metasweep_solver import (
    far_field_lmax,
    half_widths,
    is_lossless,
    isolated_tmatrices,
    mean_cross_sections,
    media_of,
    wavenumbers,
)

_HELICITIES = ["plus", "minus"]


def tmatrix(
    study: StudyLike, layer: int | None = None, particle: int = 0, lmax: int | None = None, **selection: Any
) -> xr.DataArray:
    """A particle's T-matrix in its layer's medium, turned by its `rotation`, over the spectral axis.

    `layer` is an index into the study's layers, by default that of the only one with particles; `particle` counts
    through that layer or block. `selection` picks a value of every other axis that the particle depends on. `lmax`
    defaults to the study's, or else follows from the size. The basis is helicity, in the order of `.tmat.h5` files.
    """
    return isolate(study, layer, particle, lmax, selection).labelled()


def cross_sections(
    study: StudyLike, layer: int | None = None, particle: int = 0, lmax: int | None = None, **selection: Any
) -> xr.Dataset:
    """A particle's extinction, scattering and absorption, averaged over orientations, for each incident helicity.

    The arguments are those of `tmatrix`.
    """
    return isolate(study, layer, particle, lmax, selection).cross_sections()


def write_tmatrix(
    study: StudyLike,
    path: str | os.PathLike[str],
    layer: int | None = None,
    particle: int = 0,
    lmax: int | None = None,
    *,
    overwrite: bool = False,
    **selection: Any,
) -> None:
    """Write a particle's T-matrices to a `.tmat.h5` file. The other arguments are those of `tmatrix`."""
    check_target(Path(path), overwrite)
    isolate(study, layer, particle, lmax, selection).write(Path(path))


def check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file, such as particle.tmat.h5")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite (in Python, overwrite=True) to replace it")


@dataclass(frozen=True, eq=False)
class Isolated:
    """`matrices` (F, N, N), in the kernel's order, at the vacuum `wavelengths` (F,) that `spectrum` labels."""

    particle: kernel.Particle
    host: kernel.Medium
    k0: np.ndarray
    matrices: np.ndarray
    wavelengths: np.ndarray
    spectrum: xr.DataArray
    length_unit: str

    def labelled(self) -> xr.DataArray:
        lmax = degree_of(self.matrices.shape[-1])
        l, m = standard_modes(lmax)
        labels = {"l": l, "m": m, "polarization": np.tile(_HELICITIES, len(l) // 2)}
        sides = ("scattered", "incident")
        coords = {f"{name}_{side}": (side, values) for side in sides for name, values in labels.items()}
        values = self._over_spectrum(to_standard_order(self.matrices, "helicity"), sides, "1")
        return values.assign_coords(coords).assign_attrs(basis="helicity", lmax=lmax).rename("tmatrix")

    @property
    def has_cross_sections(self) -> bool:
        return bool(is_lossless(self.host).all() and np.all(wavenumbers(self.host, self.k0).real > 0))

    def cross_sections(self) -> xr.Dataset:
        if not self.has_cross_sections:
            raise InputError(
                "cross sections are defined only in a transparent medium, and the particle's layer absorbs"
            )
        extinction, scattering = mean_cross_sections(self.matrices, self.host, self.k0)
        areas = {"extinction": extinction, "scattering": scattering, "absorption": extinction - scattering}
        unit = f"{self.length_unit}^2"
        variables = {name: self._over_spectrum(area, ("polarization",), unit) for name, area in areas.items()}
        return xr.Dataset(variables, coords={"polarization": _HELICITIES})

    def write(self, path: Path) -> None:
        write_tmat(path, self.matrices, self.wavelengths, self.length_unit, self.host, _scatterer(self.particle))

    def _over_spectrum(self, values: np.ndarray, dims: tuple[str, ...], unit: str) -> xr.DataArray:
        return xr.DataArray(
            values.reshape(self.spectrum.shape + values.shape[1:]),
            dims=(*self.spectrum.dims, *dims),
            coords={self.spectrum.name: self.spectrum},
            attrs={"units": unit},
        )


def isolate(
    study: StudyLike, layer: int | None, particle: int, lmax: int | None, selection: Mapping[str, Any]
) -> Isolated:
    resolved = resolve(study, periodic=False)
    place = _choose(resolved.blueprint.parts["inner"], layer, particle)
    region = _region(resolved, place, lmax is None, selection)
    (body, host), k0 = resolved.evaluate((place, resolved.blueprint.parts["k0"]), region)
    pinned, _, tolerance = resolved.numerics(region)
    if lmax is None and pinned is not None:
        lmax = int(pinned.max())
    _check(body, host, k0, lmax)
    matrices, errors = isolated_tmatrices(body, host, k0, lmax)
    if not np.isfinite(matrices).all():
        raise InputError("the particle has no finite T-matrix here; check its size and materials, or lower lmax")
    if np.any(errors > tolerance):
        message = f"the T-matrix converged only to {errors.max():.1e} of its largest entry"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    name, coordinate = resolved.spectral, resolved.coords[resolved.spectral]
    along = dict(zip(resolved.axes, region, strict=True)).get(name, slice(None))
    spectrum = xr.DataArray(np.atleast_1d(coordinate.values)[along], dims=name, name=name, attrs=coordinate.attrs)
    if name in selection or name not in resolved.axes:
        spectrum = spectrum.squeeze()
    return Isolated(body, host, k0, matrices, resolved.wavelengths[along], spectrum, resolved.study.length_unit)


def _particles(part: Blueprint) -> Iterator[tuple[Blueprint, Blueprint]]:
    """The particles of a layer or a block from the top down, each with its host."""
    for inner in part.parts.get("layers", ()):
        yield from _particles(inner)
    for particle in part.parts.get("particles", ()):
        yield particle, part.parts["medium"]


def _choose(inner: tuple[Blueprint, ...], layer: int | None, particle: int) -> tuple[Blueprint, Blueprint]:
    filled = {number: found for number, part in enumerate(inner, 1) if (found := list(_particles(part)))}
    if not filled:
        raise InputError("the study has no particles")
    if layer is None and len(filled) == 1:
        (layer,) = filled
    if layer is None or layer not in filled:
        raise InputError(f"choose a layer with particles, counted from 0 at the top: {listing(filled)}")
    if particle not in (choices := range(len(filled[layer]))):
        raise InputError(f"layer {layer} has no particle {brief(particle)}; choose from {listing(choices)}")
    return filled[layer][int(particle)]


def _region(
    resolved: Resolved, place: tuple[Blueprint, Blueprint], needs_lmax: bool, selection: Mapping[str, Any]
) -> tuple[slice, ...]:
    """The selected points along the spectral axis, at the first value of each axis that does not matter."""
    body, host = place
    inputs = (host, body.parts["shape"], body.parts["rotation"], resolved.truncation[0] if needs_lmax else None)
    names = list(resolved.axes)
    relevant = {names[axis] for axis in varying_axes(inputs)} | {resolved.spectral}
    defaults = {name: resolved.coords[name].values[0] for name in names if name not in relevant}
    return resolved.region_of(defaults | dict(selection), keep=(resolved.spectral,))


def _check(body: kernel.Particle, host: kernel.Medium, k0: np.ndarray, lmax: int | None) -> None:
    shape = body.shape
    if not all(np.isfinite(array).all() for array in kernel.arrays_of((body, host))):
        raise InputError("a size or a material of the particle is not finite at the selected point")
    if media_of(shape):
        sizes = np.diff(shape.radii, axis=0, prepend=0) if isinstance(shape, kernel.Sphere) else half_widths(shape)
        if np.min(sizes) <= 0:
            raise InputError("the particle's sizes must be positive, and its radii increase, at the selected point")
    if lmax is None:
        if not media_of(shape):
            return
        if (lmax := far_field_lmax(shape, host, k0)) > limits.LMAX:
            raise InputError(f"the particle is so large that it needs lmax {lmax}, and the limit is {limits.LMAX}")
    if lmax not in range(1, limits.LMAX + 1):
        raise InputError(f"lmax must be a whole number from 1 to the limit {limits.LMAX}, not {brief(lmax)}")
    require_room(len(k0), 2 * lmax * (lmax + 2))


def _scatterer(particle: kernel.Particle) -> Scatterer:
    shape = particle.shape
    angles = np.degrees(particle.rotation[0])
    turned = f", turned by the Euler angles {listing(f'{angle:g}' for angle in angles)} (degrees)" * bool(angles.any())
    match shape:
        case kernel.Sphere():
            name, method, lengths = "sphere", "Mie theory", {"radius": np.stack(shape.radii, axis=1)}
        case kernel.Cylinder():
            name, method, lengths = "cylinder", "EBCM", {"radius": shape.radius, "height": shape.height}
        case kernel.Spheroid():
            name, method, lengths = "spheroid", "EBCM", {"radiusxy": shape.radius_xy, "radiusz": shape.radius_z}
        case kernel.Molecule():
            return Scatterer(f"molecule{turned}", "dipole polarizabilities")
        case _:
            return Scatterer(f"particle{turned}", "given T-matrix")
    constant = {key: (value[0] if np.all(value == value[0]) else value).squeeze() for key, value in lengths.items()}
    return Scatterer(name + turned, method, name, constant, media_of(shape))
