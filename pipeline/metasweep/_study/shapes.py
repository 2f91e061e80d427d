"""From the particles of a study to the kernel's shapes."""

import glob
import itertools
from pathlib import Path
from typing import Any

import numpy as np

import metasweep_solver as kernel
from metasweep._errors import InputError
from metasweep._files import checksum, locate
from metasweep._study import limits, model
from metasweep._study.expressions import DEGREES
from metasweep._study.fields import Blueprint, Components, Field, combine, constant, survey
from metasweep._study.media import Media
from metasweep._study.polygons import polygon
from metasweep._study.scope import Scope, blame
from metasweep._tmatrix_files.series import Series, degree_of, from_standard_order
from metasweep._units import convert

# Files round their embedding, and often hold it in single precision.
_EMBEDDING_TOLERANCE = 1e-4


class Shapes:
    """Builds particles, and reads each T-matrix file once."""

    def __init__(self, folder: Path, scope: Scope, media: Media) -> None:
        self.checksums: dict[str, str] = {}
        self._folder = folder
        self._scope = scope
        self._media = media
        self._series: dict[Any, Series] = {}

    def particle(self, key: str, particle: model.Particle, host: Blueprint) -> Blueprint:
        scope = self._scope
        position = (scope.length(f"{key}.position[{i}]", value) for i, value in enumerate(particle.position))
        angles = (scope.real(f"{key}.rotation[{i}]", value, DEGREES) for i, value in enumerate(particle.rotation))
        return Blueprint(
            kernel.Particle,
            shape=self._shape(key, particle, host),
            position=Components(tuple(position), (3,)),
            rotation=Components(tuple(combine(np.radians, angle) for angle in angles), (3,)),
        )

    def _shape(self, key: str, particle: model.Particle, host: Blueprint) -> Blueprint:
        def solid(kind: type, material: str, **sizes: Any) -> Blueprint:
            lengths = {name: self._scope.size(f"{key}.{name}", value) for name, value in sizes.items()}
            return Blueprint(kind, medium=self._media.named(f"{key}.material", material), **lengths)

        match particle:
            case model.Sphere():
                return self._sphere(key, particle)
            case model.Cylinder():
                return solid(kernel.Cylinder, particle.material, radius=particle.radius, height=particle.height)
            case model.Spheroid():
                return solid(
                    kernel.Spheroid, particle.material, radius_xy=particle.radius_xy, radius_z=particle.radius_z
                )
            case model.Cone():
                radii = {name: getattr(particle, name) for name in ("radius_bottom", "radius_top")}
                cone = solid(kernel.Cone, particle.material, height=particle.height)
                cone.parts |= {name: self._scope.size(f"{key}.{name}", r, zero=True) for name, r in radii.items()}
                if not survey(combine(np.add, *(cone.parts[name] for name in radii))).any():
                    raise InputError(f"{key}: radius_bottom and radius_top are both 0; make one of them positive")
                return cone
            case model.Ring():
                ring = solid(kernel.Ring, particle.material, radius=particle.radius, height=particle.height)
                inner = self._scope.size(f"{key}.inner_radius", particle.inner_radius, zero=True)
                if not survey(combine(np.less, inner, ring.parts["radius"])).any():
                    raise InputError(
                        f"{key}.inner_radius: {particle.inner_radius!r} must be less than radius = {particle.radius!r}"
                    )
                ring.parts["inner_radius"] = inner
                return ring
            case model.Revolution():
                body = solid(kernel.Revolution, particle.material)
                body.parts["outline"] = polygon(f"{key}.outline", particle.outline, self._scope, radial=True)
                return body
            case model.Box():
                sizes = {name: getattr(particle, name) for name in ("size_x", "size_y", "height")}
                return solid(kernel.Box, particle.material, **sizes)
            case model.EllipticCylinder():
                sizes = {name: getattr(particle, name) for name in ("radius_x", "radius_y", "height")}
                return solid(kernel.EllipticCylinder, particle.material, **sizes)
            case model.Prism():
                prism = solid(kernel.Prism, particle.material, height=particle.height)
                prism.parts["vertices"] = polygon(f"{key}.vertices", particle.vertices, self._scope, radial=False)
                return prism
            case model.Molecule():
                names = ("electric", "magnetic", "mixed")
                tensors = {name: self._tensor(f"{key}.{name}", getattr(particle, name)) for name in names}
                return Blueprint(kernel.Molecule, static=particle.static, **tensors)
            case model.FileParticle():
                return self._from_files(key, particle, host)
            case model.ArrayParticle():
                return self._from_array(key, particle)
        raise TypeError(f"no shape for {particle!r}")

    def _sphere(self, key: str, sphere: model.Sphere) -> Blueprint:
        if sphere.radii and sphere.materials:
            radii = [self._scope.size(f"{key}.radii[{i}]", radius) for i, radius in enumerate(sphere.radii)]
            media = [self._media.named(f"{key}.materials[{i}]", name) for i, name in enumerate(sphere.materials)]
        else:
            radii = [self._scope.size(f"{key}.radius", sphere.radius)]
            media = [self._media.named(f"{key}.material", str(sphere.material))]
        if not all(survey(combine(np.less, *pair)).any() for pair in itertools.pairwise(radii)):
            raise InputError(f"{key}.radii: {list(sphere.radii or ())} must increase, from the core out")
        return Blueprint(kernel.Sphere, radii=tuple(radii), media=tuple(media))

    def _tensor(self, key: str, value: Any) -> Components:
        scope = self._scope
        entries: list[Field]
        if callable(value):
            values = scope.sample(key, value, vectorized=False)
            if values.shape[1:] not in ((), (3,), (3, 3)):
                raise InputError(f"{key}: the function must give 1, 3 or 3 × 3 numbers, not {values.shape[1:]}")
            entries = [scope.spectral(column.copy()) for column in values.reshape(len(values), -1).T]
        else:
            array = np.array(value, object)
            entries = [
                scope.complex(key + "".join(f"[{i}]" for i in place), array[place]) for place in np.ndindex(array.shape)
            ]
        if len(entries) < 9:
            entries = [entries[i % len(entries)] if i == j else constant(0j) for i in range(3) for j in range(3)]
        return Components(tuple(entries), (3, 3))

    def _from_array(self, key: str, particle: model.ArrayParticle) -> Blueprint:
        grid = self._scope.grid
        with blame(f"{key}.tmatrix"):
            matrices = from_standard_order(particle.tmatrix.reshape(-1, *particle.tmatrix.shape[-2:]), particle.basis)
        if particle.wavelengths is None:
            count = len(grid.spectrum("m"))
            if particle.tmatrix.ndim == 3 and len(matrices) != count:
                raise InputError(
                    f"{key}.tmatrix: {len(matrices)} matrices do not fit the {count} values of sweep.{grid.spectral}; "
                    "give their `wavelengths`"
                )
            return self._tabulated(key, matrices, particle.radius or 0)
        if len(particle.wavelengths) != len(matrices) or min(particle.wavelengths) <= 0:
            raise InputError(f"{key}.wavelengths: expected {len(matrices)} positive values, one for each matrix")
        with blame(f"{key}.wavelengths"):
            wavelengths = convert(np.array(particle.wavelengths, float), grid.length_unit, "m")
            series = Series.joined([Series(wavelengths, matrices, embedding=np.full((len(matrices), 3), np.nan))])
            series = series.at(grid.spectrum("m"), particle.interpolate, grid.units[grid.spectral])
        return self._tabulated(key, series.matrices, particle.radius or 0)

    def _from_files(self, key: str, particle: model.FileParticle, host: Blueprint) -> Blueprint:
        from metasweep._tmatrix_files.reader import read_tmat

        grid = self._scope.grid
        request = particle.file, particle.interpolate
        with blame(f"{key}.file"):
            if request not in self._series:
                paths = self._expand(particle.file)
                series = Series.joined([read_tmat(path, limits.LMAX) for path in paths.values()])
                self.checksums |= {written: checksum(path) for written, path in paths.items()}
                with blame(", ".join(list(paths)[:3]) + ", ..." * (len(paths) > 3)):
                    self._series[request] = series.at(grid.spectrum("m"), request[1], grid.units[grid.spectral])
            series = self._series[request]
            self._check_embedding(series, host)
        own_radius = float(convert(np.array(series.radius), "m", grid.length_unit))
        # Rounding undoes the change of unit, so that a particle that touches an interface does not cross it.
        return self._tabulated(
            key, series.matrices, float(f"{own_radius:.14g}") if particle.radius is None else particle.radius
        )

    def _expand(self, file: Any) -> dict[str, Path]:
        """The files by their names in the study, with patterns expanded."""
        paths = {}
        for written in [file] if isinstance(file, str) else file:
            path = locate(written, self._folder)
            if not set("*?[") & set(written) or path.exists():
                paths[written] = path
                continue
            matches = glob.glob(str(locate(written, Path())), root_dir=self._folder)  # noqa: PTH207
            if not matches:
                raise InputError(f"no file matches {path}")
            paths |= {match: self._folder / match for match in sorted(matches)}
        return paths

    def _check_embedding(self, series: Series, host: Blueprint) -> None:
        for (name, of_layer), values in zip(host.parts.items(), series.embedding.T, strict=True):
            of_file = self._scope.spectral(values)
            differs = survey(combine(_differs, of_file, of_layer))
            if differs.any():
                pair = [
                    survey(combine(_first, *fields))[differs][0]
                    for fields in ((of_file, of_layer), (of_layer, of_file))
                ]
                raise InputError(
                    f"the file's embedding has {name} = {_show(pair[0])}, but the layer has {_show(pair[1])}; "
                    "a T-matrix holds only in the medium that it was computed for"
                )

    def _tabulated(self, key: str, matrices: np.ndarray, radius: Any) -> Blueprint:
        if (lmax := degree_of(matrices.shape[-1])) > limits.LMAX:
            raise InputError(f"{key}: the T-matrix has lmax {lmax}; the limit is {limits.LMAX}")
        index = np.arange(len(self._scope.grid.spectrum("m")), dtype=np.int64)
        return Blueprint(
            kernel.Tabulated,
            matrices=matrices,
            index=self._scope.spectral(index if len(matrices) > 1 else 0 * index[:1]),
            radius=self._scope.size(f"{key}.radius", radius, zero=True),
        )


def _differs(of_file: np.ndarray, of_layer: np.ndarray) -> np.ndarray:
    return np.abs(of_file - of_layer) > _EMBEDDING_TOLERANCE * np.abs(of_file) + 1e-9


def _first(first: np.ndarray, _: np.ndarray) -> np.ndarray:
    return first


def _show(value: complex) -> str:
    return f"{value:.7g}" if value.imag else f"{value.real:.7g}"
