"""From materials, and the axes that choose among them, to ε, μ and κ over the grid."""

import numpy as np

from metasweep._errors import InputError
from metasweep._files import checksum, locate
from metasweep._materials import Dispersion, read_database, read_file
from metasweep._spelling import brief, suggest
from metasweep._study.fields import Blueprint, Field, Table, choose, combine, survey
from metasweep._study.model import Material, Study
from metasweep._study.scope import Scope, blame
from metasweep._units import span
from metasweep_solver import Medium


class Media:
    """Every material is read, but only those in use have to cover the sweep's wavelengths."""

    def __init__(self, study: Study, scope: Scope) -> None:
        self.checksums: dict[str, str] = {}
        self._study = study
        self._scope = scope
        self._tables = {name: self._read(f"materials.{name}", material) for name, material in study.materials.items()}
        self._media = {
            name: self._evaluate(name, material)
            for name, material in study.materials.items()
            if self._tables[name] is None
        }

    def named(self, key: str, name: str) -> Blueprint:
        """The medium that a layer or a particle means by a material's name or by the name of an axis of them."""
        grid, materials = self._scope.grid, self._study.materials
        choices = [column for column, content in grid.columns.items() if content.values.dtype.kind == "U"]
        if name in materials and name in choices:
            raise InputError(f"{key}: {name!r} is both a material and a name in [sweep]; rename one of them")
        if name not in materials and name not in choices:
            raise InputError(f"{key}: {brief(name)} is not in [materials]; {suggest(name, [*materials, *choices])}")
        if name not in self._media:
            self._media[name] = self._evaluate(name, materials[name]) if name in materials else self._choice(name)
        return self._media[name]

    def _choice(self, name: str) -> Blueprint:
        self._scope.used.add(name)
        column = self._scope.grid.columns[name]
        labels = column.values.ravel().tolist()
        for label in labels:
            if label not in self._study.materials:
                remedy = suggest(label, self._study.materials)
                raise InputError(f"sweep.{name}: {brief(label)} is not in [materials]; {remedy}")
        options = [self.named(f"sweep.{name}", label).parts for label in labels]
        position = Table(self._scope.grid.along(column.axis, np.arange(len(labels))))
        return Blueprint(
            Medium, **{part: choose(position, [option[part] for option in options]) for part in options[0]}
        )

    def _read(self, key: str, material: Material) -> Dispersion | None:
        if material.database is not None:
            with blame(f"{key}.database"):
                table = read_database(material.database)
            self.checksums[material.database] = table.checksum()
            return table
        if material.file is None:
            return None
        paths = {name: locate(name, self._study.folder) for name in _files(material)}
        first, *second = (paths[name] for name in _files(material))
        loss_sign = material.loss_sign or ("positive" if material.gain else None)
        with blame(f"{key}.file"):
            source = [first, *second] if second else first
            table = read_file(source, material.unit, material.columns, loss_sign, material.sheet)
        self.checksums |= {name: checksum(path) for name, path in paths.items()}
        return table

    def _evaluate(self, name: str, material: Material) -> Blueprint:
        key, scope = f"materials.{name}", self._scope
        mu = scope.complex(f"{key}.mu", material.mu)
        if table := self._tables[name]:
            index = scope.spectral(self._interpolate(key, material.database or " and ".join(_files(material)), table))
            epsilon = combine(_square, index) if table.from_permittivity else combine(_permittivity, index, mu)
        elif material.index is not None:
            given = scope.complex(f"{key}.index", material.index)
            if material.mu == 1 and np.any(survey(given).real < 0):
                raise InputError(f"{key}.index: has a negative real part; give `epsilon` and `mu` for such a material")
            epsilon = combine(_permittivity, given, mu)
        else:
            epsilon = self._with_poles(key, material)
        for part, field in (("mu", mu), ("epsilon" if material.index is None else "index", epsilon)):
            if not scope.somewhere(_is_not_zero, field):
                raise InputError(f"{key}.{part}: must not be zero")
        return Blueprint(Medium, epsilon=epsilon, mu=mu, kappa=scope.complex(f"{key}.kappa", material.kappa))

    def _interpolate(self, key: str, source: str, table: Dispersion) -> np.ndarray:
        grid = self._scope.grid
        wavelengths = grid.spectrum("um")
        if not table.covers(wavelengths):
            unit = grid.units[grid.spectral]
            raise InputError(
                f"{key}: the sweep's {grid.spectral}, {span(grid.spectrum(unit), unit)}, goes outside the range of "
                f"{source}, {span(table.limits(unit), unit)}; data are never extrapolated, so narrow the sweep, "
                "take other data, or check the units"
            )
        with blame(f"{key}: {source}"):
            return table.index(wavelengths)

    def _with_poles(self, key: str, material: Material) -> Field:
        scope, unit = self._scope, material.unit or "eV"
        epsilon = scope.complex(f"{key}.epsilon", 1 if material.epsilon is None else material.epsilon)
        energy = scope.spectral(scope.grid.spectrum(unit))
        for kind, add_term in (("drude", _add_drude), ("lorentz", _add_lorentz)):
            for position, term in enumerate(getattr(material, kind)):
                where = f"{key}.{kind}[{position}]"
                fields = {
                    name: scope.real(f"{where}.{name}", value, None if name == "strength" else unit)
                    for name, value in term
                }
                if np.any(survey(fields["damping"]) < 0):
                    raise InputError(f"{where}.damping: must not be negative; for gain, use a negative strength")
                epsilon = combine(add_term, epsilon, energy, *fields.values())
        return epsilon


def _files(material: Material) -> list[str]:
    return [str(name) for name in (material.file if isinstance(material.file, tuple) else [material.file])]


def _is_not_zero(values: np.ndarray) -> np.ndarray:
    return values != 0


def _square(index: np.ndarray) -> np.ndarray:
    return index * index + 0j


def _permittivity(index: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return index * index / mu + 0j


def _add_drude(epsilon: np.ndarray, energy: np.ndarray, plasma: np.ndarray, damping: np.ndarray) -> np.ndarray:
    return epsilon - plasma**2 / (energy**2 + 1j * damping * energy)


def _add_lorentz(
    epsilon: np.ndarray, energy: np.ndarray, strength: np.ndarray, resonance: np.ndarray, damping: np.ndarray
) -> np.ndarray:
    return epsilon + strength * resonance**2 / (resonance**2 - energy**2 - 1j * damping * energy)
