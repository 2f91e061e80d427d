"""What a written file says its T-matrix is of: the group `scatterer`."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

import metasweep_solver as kernel
from metasweep._spelling import listing
from metasweep._tmatrix_files.datasets import open_file, scatterers
from metasweep._tmatrix_files.series import Source

# The format calls κ `chirality`, and treams looks for `chirality_parameter`.
_CONSTANTS = {
    "relative_permittivity": "epsilon",
    "relative_permeability": "mu",
    "chirality": "kappa",
    "chirality_parameter": "kappa",
}
_NOTES = {
    "cone": "The origin is at half the height.",
    "ring": "radius_major is the outer radius, and radius_minor that of the hole.",
    "body of revolution": "The polygon `outline`, of corners (rho, z), is turned about z.",
}
_TURN = "Turned by Rz(alpha) Ry(beta) Rz(gamma)."


@dataclass(frozen=True, eq=False)
class Scatterer:
    """A body by the format's names: `shape` if it is one of the format's, and `lengths` such as `radiusxy`.

    `media` run from the core out, and `rotation` (3,) is in radians. `radius` is of the circumscribing sphere, or 0.
    """

    kind: str
    method: str
    rotation: np.ndarray
    radius: float
    shape: str | None = None
    lengths: Mapping[str, Any] = field(default_factory=dict)
    media: tuple[kernel.Medium, ...] = ()
    source: Source | None = None

    @property
    def name(self) -> str:
        angles = listing(f"{angle:g}" for angle in np.degrees(self.rotation))
        return self.kind + f", turned by the Euler angles {angles} (degrees)" * bool(self.rotation.any())


def describe(particle: kernel.Particle, source: Source | None) -> Scatterer:
    shape, method = particle.shape, "axisymmetric FEM"
    match shape:
        case kernel.Sphere():
            kind, method, lengths = "sphere", "Mie theory", {"radius": np.stack(shape.radii, axis=1)}
        case kernel.Cylinder():
            kind, method, lengths = "cylinder", "EBCM", {"radius": shape.radius, "height": shape.height}
        case kernel.Spheroid():
            kind, method, lengths = "spheroid", "EBCM", {"radiusxy": shape.radius_xy, "radiusz": shape.radius_z}
        case kernel.Cone():
            kind, lengths = "cone", {name: getattr(shape, name) for name in ("radius_bottom", "radius_top", "height")}
        case kernel.Ring():
            kind = "ring"
            lengths = {"radius_major": shape.radius, "radius_minor": shape.inner_radius, "height": shape.height}
        case kernel.Revolution():
            kind, lengths = "body of revolution", {"outline": shape.outline}
        case kernel.Molecule():
            kind, method, lengths = "molecule", "dipole polarizabilities", {}
        case _:
            kind, method, lengths = "particle", "given T-matrix", {}
    return Scatterer(
        kind,
        method,
        particle.rotation[0],
        float(kernel.circumscribing_radius(shape).max()),
        kind if lengths and "outline" not in lengths else None,
        {key: (value[0] if np.all(value == value[0]) else value).squeeze() for key, value in lengths.items()},
        kernel.media_of(shape),
        source,
    )


def write_scatterer(file: h5py.File, scatterer: Scatterer, length_unit: str, wavelengths: np.ndarray) -> None:
    """For T-matrices at the vacuum `wavelengths`, in metres."""
    if scatterer.source:
        _copy(scatterer.source, file, wavelengths, is_turned=bool(scatterer.rotation.any()))
    for group in scatterers(file) or [file.create_group("scatterer")]:
        unknown = f"Not recorded: the {scatterer.kind} is known by its response alone."
        if "geometry" not in group:
            geometry = group.create_group("geometry")
            geometry.attrs.update({"shape": scatterer.shape} if scatterer.shape else {}, unit=length_unit)
            geometry.update(scatterer.lengths)
            if note := _NOTES.get(scatterer.kind) if scatterer.lengths else unknown:
                geometry.attrs["description"] = note
            if scatterer.rotation.any():
                angles = geometry.create_dataset("euler_angles", data=scatterer.rotation)
                angles.attrs.update(unit="rad", description=_TURN)
        if scatterer.media:
            write_media(group.create_group("material"), scatterer.media)
        elif "material" not in group:
            group.create_group("material").attrs["description"] = unknown
        group.attrs.setdefault("name", scatterer.name)


def _copy(source: Source, target: h5py.File, wavelengths: np.ndarray, *, is_turned: bool) -> None:
    """Carry over what still holds of the source's own description."""
    if source.has_parameters:
        return
    parts = ["geometry"] * (not is_turned) + ["material"] * (source.wavelengths is not None)
    with open_file(source.paths[0]) as file:
        for group in scatterers(file):
            copy = target.create_group(group.name)
            for part in parts:
                if isinstance(group.get(part), h5py.Group):
                    file.copy(group[part], copy, part, expand_soft=True)
            if source.wavelengths is not None and len(source.wavelengths) > 1 and "material" in copy:
                for name in list(copy["material"]):
                    with contextlib.suppress(TypeError):  # It is no array of numbers.
                        _resample(copy["material"], name, source.wavelengths, wavelengths)


def _resample(group: h5py.Group, name: str, old: np.ndarray, new: np.ndarray) -> None:
    """Take a dataset that has one entry per wavelength to other wavelengths, linearly in frequency."""
    dataset = group.get(name)
    if not isinstance(dataset, h5py.Dataset) or len(old) not in (*dataset.shape[:1], dataset.size):
        return
    given, order, attributes = dataset[()], np.argsort(1 / old), dict(dataset.attrs)
    given = given if len(given) == len(old) else given.ravel()
    values = np.apply_along_axis(lambda column: np.interp(1 / new, 1 / old[order], column[order]), 0, given)
    del group[name]
    group.create_dataset(name, data=values).attrs.update(attributes)


def write_media(group: h5py.Group, media: tuple[kernel.Medium, ...]) -> None:
    """Each constant as (F,), or (F, shells); as a scalar if it is one number throughout."""
    for name, key in _CONSTANTS.items():
        values = np.stack([getattr(medium, key) for medium in media], axis=1)
        values = values if values.imag.any() else values.real
        if key != "kappa" or values.any():
            group[name] = values.flat[0] if np.all(values == values.flat[0]) else values.squeeze()
