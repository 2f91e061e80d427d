"""From the T-matrices that a study gives, as files or arrays, to the kernel's shapes."""

import functools
import glob
from pathlib import Path
from typing import Any

import numpy as np

import metasweep_solver as kernel
from metasweep._errors import InputError
from metasweep._files import checksum, locate
from metasweep._spelling import brief
from metasweep._study import limits, model
from metasweep._study.fields import Blueprint, Components, Field, combine, constant, survey
from metasweep._study.scope import Scope, blame
from metasweep._tmatrix_files.series import Series, Source, degree_of, from_standard_order
from metasweep._units import convert

# Files round their embedding, and often hold it in single precision.
_EMBEDDING_TOLERANCE = 1e-4


class FromFiles(Blueprint):
    """A tabulated shape whose waves are centred at `origin` in the frame of its `source`; None is the frame's own."""

    source: Source
    origin: tuple[Field, ...] | None = None

    def offset(self, rotation: Components) -> tuple[Field, ...] | None:
        """The way from the particle's `position` to the centre of its waves, in the frame of the stack."""
        if self.origin is None:
            return None
        return tuple(combine(functools.partial(_turned, i), *rotation.entries, *self.origin) for i in range(3))


class GivenTMatrices:
    """Reads each set of files once."""

    def __init__(self, folder: Path, scope: Scope) -> None:
        self.checksums: dict[str, str] = {}
        self._folder = folder
        self._scope = scope
        self._read: dict[Any, tuple[Series, Source, np.ndarray]] = {}

    def from_array(self, key: str, particle: model.ArrayParticle) -> Blueprint:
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
        elif len(particle.wavelengths) != len(matrices) or min(particle.wavelengths) <= 0:
            raise InputError(f"{key}.wavelengths: expected {len(matrices)} positive values, one for each matrix")
        else:
            with blame(f"{key}.wavelengths"):
                wavelengths = convert(np.array(particle.wavelengths, float), grid.length_unit, "m")
                unknown = np.full((len(matrices), 3), np.nan)
                series = Series.joined([Series(wavelengths, matrices, unknown, np.zeros_like(unknown))])
                matrices = series.at(grid.spectrum("m"), particle.interpolate, grid.units[grid.spectral]).matrices
        if (lmax := degree_of(matrices.shape[-1])) > limits.LMAX:
            raise InputError(f"{key}: the T-matrix has lmax {lmax}; the limit is {limits.LMAX}")
        radius = self._scope.size(f"{key}.radius", particle.radius or 0, zero=True)
        return Blueprint(kernel.Tabulated, matrices=matrices, index=self._rows(len(matrices)), radius=radius)

    def from_files(self, key: str, particle: model.FileParticle, host: Blueprint) -> FromFiles:
        if (request := (particle.file, particle.interpolate)) not in self._read:
            self._read[request] = self._load(f"{key}.file", particle)
        series, source, matrices = self._read[request]
        variant = self._variant(f"{key}.index", particle.index, series.parameters)
        index = combine(functools.partial(_row, series.variants), self._rows(len(series.wavelengths)), variant)
        with blame(f"{key}.file"):
            _check_embedding([_lookup(values, index) for values in series.embedding.reshape(-1, 3).T], host)
        if particle.radius is None:
            radius = _lookup(self._lengths(series.radius), variant)
        else:
            radius = self._scope.size(f"{key}.radius", particle.radius, zero=True)
        shape = FromFiles(kernel.Tabulated, matrices=matrices, index=index, radius=radius)
        shape.source = source
        if series.origins.any():
            shape.origin = tuple(_lookup(self._lengths(values), index) for values in series.origins.reshape(-1, 3).T)
        return shape

    def _load(self, key: str, particle: model.FileParticle) -> tuple[Series, Source, np.ndarray]:
        """The series at the sweep's wavelengths, where it is from, and its matrices in one stack."""
        from metasweep._tmatrix_files.reader import read_tmat

        grid = self._scope.grid
        with blame(key):
            paths = self._expand(particle.file)
            parts = [read_tmat(path, limits.LMAX) for path in paths.values()]
            self.checksums |= {written: checksum(path) for written, path in paths.items()}
            names = ", ".join(list(paths)[:3]) + ", ..." * (len(paths) > 3)
            joined = Series.joined(parts)
            with blame(names):
                series = joined.at(grid.spectrum("m"), particle.interpolate, grid.units[grid.spectral])
        # The files of a set tend to share their faults, so each is told once, with the first file that has it.
        doubts = {doubt: name for name, part in reversed(list(zip(paths, parts, strict=True))) for doubt in part.doubts}
        doubts |= dict.fromkeys(series.doubts, names)
        self._scope.advice += [f"{key}: {name}: {doubt}" for doubt, name in list(doubts.items())[:8]]
        own = parts[0].wavelengths if len(parts) == 1 else None
        source = Source(tuple(paths.values()), bool(series.parameters), own)
        return series, source, series.matrices.reshape(-1, *series.matrices.shape[-2:])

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

    def _rows(self, count: int) -> Field:
        """The place of each point's wavelength among `count`, which are those of the sweep, or one for all."""
        return self._scope.spectral(np.arange(count, dtype=np.int64))

    def _variant(self, key: str, index: Any, parameters: tuple[int, ...]) -> Field:
        """The flat place along a file's further axes."""
        sizes = parameters or (1,)
        given = index if isinstance(index, tuple) else (index,)
        if index is None and not parameters:
            given = (0,)
        elif index is None or len(given) != len(sizes):
            example = 0 if len(sizes) == 1 else [0] * len(sizes)
            raise InputError(
                f"{key}: {'this key is missing' if index is None else f'{brief(list(given))} does not fit'}: the file "
                f"has {' × '.join(map(str, sizes))} T-matrices at each frequency; pick one, as in index = {example}, "
                "or name an axis of [sweep] to sweep it"
            )
        flat: Field | None = None
        for axis, (value, size) in enumerate(zip(given, sizes, strict=True)):
            place = self._scope.whole(f"{key}[{axis}]" if isinstance(index, tuple) else key, value, 0, size - 1)
            flat = place if flat is None else combine(functools.partial(_row, size), flat, place)
        assert flat is not None
        return flat

    def _lengths(self, metres: Any) -> np.ndarray:
        lengths = convert(np.ravel(metres), "m", self._scope.grid.length_unit)
        # Rounding undoes the change of unit, so that a particle that touches an interface does not cross it.
        return np.array([float(f"{length:.14g}") for length in lengths])


def _row(width: int, outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return outer * width + inner


def _lookup(values: np.ndarray, index: Field) -> Field:
    if np.all(values == values[0]):
        return constant(values[0].item())
    return combine(functools.partial(np.take, values), index)


def _turned(component: int, *arguments: np.ndarray) -> np.ndarray:
    """A component of Rz(α) Ry(β) Rz(γ) (x, y, z), for the arguments α, β, γ, x, y and z."""
    (alpha, beta, gamma), (x, y, z) = arguments[:3], arguments[3:]
    x, y = _in_plane(x, y, gamma)
    z, x = _in_plane(z, x, beta)
    return (*_in_plane(x, y, alpha), z)[component]


def _in_plane(first: np.ndarray, second: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Quarter turns are exact, so that the structure keeps its symmetry.
    cos, sin = (np.where(np.abs(value) < 1e-15, 0, value) for value in (np.cos(angle), np.sin(angle)))
    return cos * first - sin * second, sin * first + cos * second


def _check_embedding(embedding: list[Field], host: Blueprint) -> None:
    for (name, of_layer), of_file in zip(host.parts.items(), embedding, strict=True):
        differs = survey(combine(_differs, of_file, of_layer))
        if differs.any():
            pairs = ((of_file, of_layer), (of_layer, of_file))
            first, second = (_show(survey(combine(_first, *fields))[differs][0]) for fields in pairs)
            raise InputError(
                f"the file's embedding has {name} = {first}, but the layer has {second}; "
                "a T-matrix holds only in the medium that it was computed for"
            )


def _differs(of_file: np.ndarray, of_layer: np.ndarray) -> np.ndarray:
    return np.abs(of_file - of_layer) > _EMBEDDING_TOLERANCE * np.abs(of_file) + 1e-9


def _first(first: np.ndarray, _: np.ndarray) -> np.ndarray:
    return first


def _show(value: complex) -> str:
    return f"{value:.7g}" if value.imag else f"{value.real:.7g}"
