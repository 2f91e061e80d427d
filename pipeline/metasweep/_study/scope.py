"""From the numbers, expressions and functions of a study to checked fields over its grid."""

import contextlib
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._spelling import brief, suggest
from metasweep._study import expressions
from metasweep._study.fields import SURVEY_SIZE, Field, Table, combine, constant, survey
from metasweep._study.grid import SPECTRAL_NAMES, Grid


@contextlib.contextmanager
def blame(key: str) -> Iterator[None]:
    """Put the key in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error.__cause__


class Scope:
    """The names that a study's values can use, and a record of how they were used."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.used: set[str] = set()
        self.counts: set[str] = set()
        self.advice: list[str] = []
        self.function_checksums: dict[int, str] = {}
        self._units: defaultdict[str, set[str]] = defaultdict(set)

    @property
    def inferred_units(self) -> dict[str, str]:
        return {name: next(iter(units)) for name, units in self._units.items() if len(units) == 1}

    def somewhere(self, holds: Callable[..., np.ndarray], *fields: Field) -> bool:
        """Whether a condition on the fields' values holds at some point, so that the study is not refused for it.

        Listed points may all be impossible, so among them only a constant can fail.
        """
        if self.grid.listed and any(field.shape for field in fields):
            return True
        return bool(survey(combine(holds, *fields)).any())

    def spectral(self, values: np.ndarray) -> Table:
        """The field with the given values (F,) at those of `grid.spectrum`."""
        return Table(self.grid.along(self.grid.spectral, values))

    def complex(self, key: str, value: Any) -> Field:
        """A complex number, an expression or a function of the wavelength."""
        if callable(value):
            return combine(_as_complex, self.spectral(self.sample(key, value, vectorized=True)))
        if not isinstance(value, str):
            return constant(value + 0j)
        return combine(_as_complex, self._evaluate(key, value, None, complex_roots=True))

    def real(self, key: str, value: Any, unit: str | None = None) -> Field:
        field = self._evaluate(key, value, unit, complex_roots=False)
        if isinstance(field, Table) and field.values.dtype.kind == "f":
            return field
        if np.any(np.abs(survey(field).imag) > 0):
            raise InputError(f"{key}: must be real, but {brief(value)} is complex")
        return combine(expressions.real_or_nan, field)

    def length(self, key: str, value: Any) -> Field:
        return self.real(key, value, self.grid.length_unit)

    def size(self, key: str, value: Any, *, zero: bool = False) -> Field:
        """A length that is positive, or perhaps zero, at some point at least."""
        field = self.length(key, value)
        if not self.somewhere(lambda size: size >= 0 if zero else size > 0, field):
            shown = show(value, survey(field)[0])
            raise InputError(f"{key}: must be {'zero or ' if zero else ''}positive, not {shown}")
        return field

    def setting(self, key: str, value: Any, valid: Callable[[Any], Any], rule: str, unit: str | None = None) -> Field:
        """A real number that must be valid at every point."""
        field = self.real(key, value, unit)
        if math.prod(field.shape) > SURVEY_SIZE and not isinstance(field, Table):
            raise InputError(f"{key}: {brief(value)} varies over too many points; the limit is {SURVEY_SIZE:,}")
        values = survey(field)
        with np.errstate(invalid="ignore"):
            wrong = values[~(np.isfinite(values) & valid(values))]
        if wrong.size:
            raise InputError(f"{key}: must be {rule}, not {show(value, wrong[0])}")
        return field

    def whole(self, key: str, value: Any, low: int, high: int) -> Field:
        def valid(values: np.ndarray) -> np.ndarray:
            nearest = np.rint(values)
            return (np.abs(values - nearest) < 1e-9) & (nearest >= low) & (nearest <= high)

        field = self.setting(key, value, valid, f"a whole number from {low} to the limit {high:,}")
        if isinstance(value, str):
            self.counts.update(expressions.names_in(expressions.parse(value)))
        return combine(_as_integer, field)

    def sample(self, key: str, function: Callable[[Any], Any], *, vectorized: bool) -> np.ndarray:
        """A user's function at each wavelength: (F,) if `vectorized`, else (F, ...)."""
        wavelengths = self.grid.spectrum(self.grid.length_unit)
        values = None
        if vectorized:
            # A function written for one number at a time gets its turn below.
            with contextlib.suppress(Exception):
                values = np.array(function(wavelengths.copy()), np.complex128)
        if values is None or values.shape != wavelengths.shape:
            try:
                values = np.array([function(wavelength) for wavelength in wavelengths], np.complex128)
            except Exception as error:
                raise InputError(f"{key}: the function of wavelength failed with {error!r}") from error
        if vectorized and values.ndim > 1:
            raise InputError(f"{key}: the function must give one number per wavelength, not {values.shape[1:]}")
        if (wrong := wavelengths[~np.isfinite(values).reshape(len(values), -1).all(axis=1)]).size:
            raise InputError(f"{key}: the function is not finite at wavelength {wrong[0]:g} {self.grid.length_unit}")
        self.function_checksums[id(function)] = hashlib.sha256(values.tobytes()).hexdigest()
        return values

    def _evaluate(self, key: str, value: Any, unit: str | None, *, complex_roots: bool) -> Field:
        if not isinstance(value, str):
            return constant(value)
        with blame(f"{key} = {brief(value)}"):
            tree = expressions.parse(value)
            field = expressions.evaluate(tree, self._lookup, complex_roots=complex_roots)
            if not self.somewhere(np.isfinite, field):
                raise InputError(
                    "the value is not finite: too large, a division by zero, or outside a function's range"
                )
        for name, its_unit in expressions.units_of_names(tree, unit):
            self._units[name].add(its_unit)
        return field

    def _lookup(self, name: str) -> Field:
        grid = self.grid
        self.used.add(name)
        if name in SPECTRAL_NAMES:
            return self.spectral(grid.spectrum(grid.units[name]))
        if members := [column for column in grid.columns if column.startswith(f"{name}.")]:
            raise InputError(f"{name!r} is an axis of labelled rows; {suggest('', members)}")
        if name in grid.columns:
            column = grid.columns[name]
            return Table(grid.along(column.axis, _numbers(name, column.values)))
        if name in expressions.CONSTANTS:
            return constant(expressions.CONSTANTS[name])
        if name in ("i", "j"):
            raise InputError('write the imaginary unit as a suffix, as in "2.5+0.1j" or "1j * loss"')
        raise InputError(f"{brief(name)} is not a name in [sweep]; {suggest(name, grid.columns)}")


def _numbers(name: str, values: np.ndarray) -> np.ndarray:
    """A column as numbers. Text in it must be constant arithmetic, such as a complex number."""
    if values.dtype.kind != "U":
        return values.astype(np.float64)

    def lookup(word: str) -> Field:
        if word not in expressions.CONSTANTS:
            raise InputError("expected a number, and entries of [sweep] cannot use other names")
        return constant(expressions.CONSTANTS[word])

    def read(text: str) -> complex:
        with blame(f"sweep.{name} holds {brief(text)}"):
            tree = expressions.parse(text)
            return survey(expressions.evaluate(tree, lookup, complex_roots=False))[0]

    return np.array([read(text) for text in values.ravel().tolist()])


def show(written: Any, value: float) -> str:
    """A value for a message, with the expression that gave it."""
    return f"{value:.10g} (from {brief(written)})" if isinstance(written, str) else f"{value:.10g}"


def _as_complex(values: np.ndarray) -> np.ndarray:
    return values + 0j


def _as_integer(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int64)
