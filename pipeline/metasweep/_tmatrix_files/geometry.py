"""Where a file's waves are centred, and how far its scatterers reach from there. Lengths are in metres."""

import math

import h5py
import numpy as np

from metasweep._errors import InputError
from metasweep._tmatrix_files.datasets import Axes, in_si, reals, scatterers, text

# The format has no place for the size of a body that is none of its shapes, so it is among the free parameters.
OWN_RADIUS = "computation/method_parameters/circumscribing_radius"

_POSITIONS = "modes/positions"


def read_origins(file: h5py.File, axes: Axes, centres: set[int], fallback: str, doubts: list[str]) -> np.ndarray:
    """The centre of the waves in the file's frame; (F, ..., 3). `centres` are the rows that the modes refer to.

    `fallback` is the unit for positions that have none.
    """
    nowhere = axes.arrange(np.zeros((*axes.shape, 3)))
    if len(centres) > 1:
        doubts.append(
            f"its modes refer to the positions {sorted(centres)}, but all are taken about the first; expand the "
            "T-matrix about one origin"
        )
    if _POSITIONS not in file:
        return nowhere
    try:
        given = reals(file, _POSITIONS)
        given = given.reshape(1, 3) if given.size == 3 else given
        if given.ndim < 2 or given.shape[-1] != 3:
            raise InputError(f"`{_POSITIONS}` has the shape {given.shape}, not (positions, 3)")
        count, row = given.shape[-2], min(centres, default=0)
        if count > 1 and not 0 <= row < count:
            raise InputError(f"`{_POSITIONS}` has no row {row}, counted from 0")
        parts = [axes.spread(given[..., row if count > 1 else 0, i]) for i in range(3)]
        if any(part is None for part in parts):
            raise InputError(f"`{_POSITIONS}` has the shape {given.shape}, which does not fit `tmatrix`")
    except InputError as error:
        doubts.append(f"{error}, so the waves are taken about the file's origin; correct the dataset")
        return nowhere
    if not centres and np.ptp(given, axis=-2).any():
        doubts.append(f"`{_POSITIONS}` has {count} rows and the first is taken; add `modes/index` to say which holds")
    unit = text(file[_POSITIONS].attrs.get("unit", ""))
    if (size := in_si(unit, "m")) is None and given.any():
        found = f"the unknown unit {unit!r}" if unit else "no unit"
        doubts.append(f"`{_POSITIONS}` has {found}, and is taken to be in {fallback}; set its `unit` attribute")
    return np.stack([part for part in parts if part is not None], axis=-1) * (size or in_si(fallback, "m") or 0)


def read_radius(file: h5py.File, axes: Axes, origins: np.ndarray, doubts: list[str]) -> np.ndarray:
    """The radius of a sphere about the centre of the waves that holds all scatterers, or 0; `axes.parameters`.

    A geometry's `position`, `euler_angles` and `expansion_center` describe what the T-matrix already contains.
    """
    reaches = []
    for scatterer in scatterers(file):
        try:
            geometry = scatterer["geometry"]
            centre = _point(geometry, "expansion_center")
            if centre is not None and centre.any() and _POSITIONS not in file:
                stored = reals(geometry, "expansion_center").ravel().tolist()
                doubts.append(
                    f"`{geometry.name[1:]}/expansion_center` is {stored}, "
                    "and the particle's `position` places that point, not the origin of the geometry; to place the "
                    f"origin, store the point as `{_POSITIONS}` too, or else store [[0, 0, 0]] there"
                )
            place = _point(geometry, "position")
            if place is None:
                offset = 0.0 if centre is None else np.linalg.norm(centre)
            else:
                offset = np.linalg.norm(place - (origins if centre is None else centre), axis=-1)
            reach = _own_radius(geometry, axes) + offset
        except (InputError, KeyError, TypeError, ValueError, AttributeError):
            reach = np.array(math.nan)
        reaches.append(np.broadcast_to(reach, origins.shape[:-1]))
    radius = np.max(reaches, axis=(0, 1)) if reaches else np.zeros(axes.parameters)
    if isinstance(own := file.get(OWN_RADIUS), h5py.Dataset) and own.shape == () and own.dtype.kind == "f":
        radius = np.full(axes.parameters, _lengths(own.parent, own.name))
    return np.where(radius > 0, radius, 0.0)[()]


def _lengths(group: h5py.Group, name: str) -> np.ndarray:
    """NaN if the unit is unknown."""
    values = reals(group, name)
    size = in_si(text(group[name].attrs.get("unit", group.attrs.get("unit", ""))), "m")
    return np.where(values == 0, 0, values * (size or math.nan))


def _point(geometry: h5py.Group, name: str) -> np.ndarray | None:
    if name not in geometry:
        return None
    point = _lengths(geometry, name)
    return point.reshape(3) if point.any() else np.zeros(3)


def _own_radius(geometry: h5py.Group, axes: Axes) -> np.ndarray:
    """The circumscribing radius of one of the format's simple shapes, about its own centre; else NaN."""

    def largest(*names: str) -> np.ndarray:
        lengths = [_lengths(geometry, name) for name in names]
        each = [axes.spread(values) if axes.parameters else None for values in lengths]
        spread = [values.max() if own is None else own for values, own in zip(lengths, each, strict=True)]
        return np.max(np.broadcast_arrays(*spread), axis=0)

    match text(geometry.attrs.get("shape", "")).lower():
        case "sphere":
            return largest("radius")
        case "spheroid":
            return largest("radiusxy", "radiusz")
        case "ellipsoid":
            return largest("radiusx", "radiusy", "radiusz")
        case "cylinder":
            return np.hypot(largest("radius"), largest("height") / 2)
        case "cone":
            return np.hypot(largest("radius_bottom", "radius_top"), largest("height") / 2)
        case "ring":
            return np.hypot(largest("radius_major"), largest("height") / 2)
        case "torus":
            return largest("radius_major") + largest("radius_minor")
        case "cube":
            return largest("length") * math.sqrt(3) / 2
        case "rectangular_cuboid":
            return np.hypot(np.hypot(largest("lengthx"), largest("lengthy")), largest("lengthz")) / 2
    return np.array(math.nan)
