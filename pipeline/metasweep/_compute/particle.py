"""The calls that pick one particle of a study, for its T-matrix and cross sections over the spectral axis."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import metasweep_solver as kernel
from metasweep._compute.isolated import Isolated
from metasweep._errors import AccuracyWarning, InputError
from metasweep._spelling import brief, listing
from metasweep._study import Resolved, Study, StudyLike, as_study, limits, resolve
from metasweep._study.fields import Blueprint, Components, varying_axes
from metasweep._study.given_tmatrices import FromFiles
from metasweep._tmatrix_files.series import require_room
from metasweep_solver import far_field_lmax, half_widths, media_of

_WITHOUT_TMATRIX = {kernel.Box: "box", kernel.EllipticCylinder: "elliptic_cylinder", kernel.Prism: "prism"}


def tmatrix(
    study: StudyLike,
    layer: int | None = None,
    particle: int = 0,
    lmax: int | None = None,
    *,
    basis: str | None = None,
    **selection: Any,
) -> xr.DataArray:
    """A particle's T-matrix in its layer's medium, turned by its `rotation`, over the spectral axis.

    `layer` is an index into the study's layers, by default that of the only one with particles; `particle` counts
    through that layer or block. `selection` picks a value of every other axis that the particle depends on. `lmax`
    defaults to the study's, or else follows from the size. `basis` is "helicity" (default) or "parity". The modes are
    in the order of `.tmat.h5` files.
    """
    study = as_study(study)
    basis = _option(study, selection, "basis", basis)
    return isolate(study, layer, particle, lmax, selection).labelled(basis)


def cross_sections(
    study: StudyLike,
    layer: int | None = None,
    particle: int = 0,
    lmax: int | None = None,
    *,
    multipoles: bool | None = None,
    **selection: Any,
) -> xr.Dataset:
    """A particle's extinction, scattering and absorption, averaged over orientations, for each incident helicity.

    `multipoles=True` adds `multipole_extinction`, `multipole_scattering` and `multipole_absorption`, which split each
    along `multipole_type` and `degree`. The other arguments are those of `tmatrix`.
    """
    study = as_study(study)
    multipoles = _option(study, selection, "multipoles", multipoles)
    return isolate(study, layer, particle, lmax, selection).cross_sections(multipoles=bool(multipoles))


def write_tmatrix(
    study: StudyLike,
    path: str | os.PathLike[str],
    layer: int | None = None,
    particle: int = 0,
    lmax: int | None = None,
    *,
    overwrite: bool = False,
    basis: str | None = None,
    **selection: Any,
) -> None:
    """Write a particle's T-matrices to a `.tmat.h5` file.

    `basis` is by default "parity", or "helicity" in a chiral medium. The other arguments are those of `tmatrix`.
    """
    check_target(Path(path), overwrite)
    study = as_study(study)
    basis = _option(study, selection, "basis", basis)
    isolate(study, layer, particle, lmax, selection).write(Path(path), basis)


def _option(study: Study, selection: dict[str, Any], name: str, value: Any) -> Any:
    """The value of a keyword, unless the study has an axis of that name: then it joins the selection."""
    if value is None or name not in study.sweep:
        return value
    selection[name] = value
    return None


def check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file, such as particle.tmat.h5")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite (in Python, overwrite=True) to replace it")


def isolate(
    study: StudyLike, layer: int | None, particle: int, lmax: int | None, selection: Mapping[str, Any]
) -> Isolated:
    resolved = resolve(study, periodic=False)
    place = _choose(resolved.blueprint.parts["inner"], layer, particle)
    shape = place[0].parts["shape"]
    if name := _WITHOUT_TMATRIX.get(shape.kind):
        raise InputError(
            f"a particle of shape = {name!r} has no T-matrix and no cross sections, because it is solved only as part "
            "of a patterned layer; choose a sphere or a body of revolution, or give its T-matrix as a file"
        )
    for advice in resolved.advice:
        # The rest is about the stack and its light, which a particle on its own does not see.
        if re.match(r"materials\.|\S+\.particles\[\d+\]\.file:", advice):
            warnings.warn(advice, AccuracyWarning, stacklevel=3)
    region = _region(resolved, place, lmax is None, selection)
    (body, host), k0 = resolved.evaluate((place, resolved.blueprint.parts["k0"]), region)
    pinned, _, tolerance = resolved.numerics(region)
    if lmax is None and pinned is not None:
        lmax = int(pinned.max())
    _check(body, host, k0, lmax)
    source = shape.source if isinstance(shape, FromFiles) else None
    offset = shape.offset(place[0].parts["rotation"]) if isinstance(shape, FromFiles) else None
    origins = resolved.evaluate(Components(offset, (3,)), region) if offset else np.zeros((len(k0), 3))
    name, coordinate = resolved.spectral, resolved.coords[resolved.spectral]
    along = dict(zip(resolved.axes, region, strict=True)).get(name, slice(None))
    spectrum = xr.DataArray(np.atleast_1d(coordinate.values)[along], dims=name, name=name, attrs=coordinate.attrs)
    if name in selection or name not in resolved.axes:
        spectrum = spectrum.squeeze()
    wavelengths, unit = resolved.wavelengths[along], resolved.study.length_unit
    return Isolated(body, host, k0, lmax, tolerance, wavelengths, spectrum, unit, origins, source)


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
    if media_of(shape) and not _has_volume(shape):
        raise InputError("the particle's sizes must be positive, and its radii increase, at the selected point")
    if lmax is None:
        if not media_of(shape):
            return
        if (lmax := far_field_lmax(shape, host, k0)) > limits.LMAX:
            raise InputError(f"the particle is so large that it needs lmax {lmax}, and the limit is {limits.LMAX}")
    if lmax not in range(1, limits.LMAX + 1):
        raise InputError(f"lmax must be a whole number from 1 to the limit {limits.LMAX}, not {brief(lmax)}")
    require_room(len(k0), 2 * lmax * (lmax + 2))


def _has_volume(shape: Any) -> bool:
    match shape:
        case kernel.Sphere():
            return bool(np.diff(shape.radii, axis=0, prepend=0).min() > 0)
        case kernel.Cone() if np.minimum(shape.radius_bottom, shape.radius_top).min() < 0:
            return False
        case kernel.Ring() if np.any((shape.inner_radius < 0) | (shape.inner_radius >= shape.radius)):
            return False
    return bool(np.min(half_widths(shape)) > 0)
