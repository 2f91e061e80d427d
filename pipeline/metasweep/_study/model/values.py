"""The kinds of value in a study. Each check turns what Python users pass into what a study file would hold."""

import cmath
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from metasweep._spelling import brief, suggest
from metasweep._study import limits
from metasweep._study.model.base import Mistakes, mistake


def check(function: Callable[[Any], Any]) -> Any:
    """An annotation that leaves a key's validation to the function alone."""
    return _Check(function)


class _Check(BeforeValidator):
    def __get_pydantic_core_schema__(self, source_type: Any, handler: Any) -> Any:
        return super().__get_pydantic_core_schema__(Any, handler)


def number(value: Any) -> int | float | str:
    """A finite real number, or an expression. A complex number becomes the expression that spells it."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, int | float | complex):
        remedy = "; to sweep it, name the values in [sweep] and put that name here" if is_list(value) else ""
        raise mistake(f"expected a number or an expression in quotes, not {brief(value)}{remedy}")
    if isinstance(value, int):
        if abs(value) >= 2**63:
            raise mistake("this integer is too large")
        return value
    if not cmath.isfinite(value):
        raise mistake(f"expected a finite number, not {value}")
    return f"{value.real!r}{value.imag:+}j" if value.imag else value.real


def whole(low: int, high: int) -> Callable[[Any], int]:
    def validate(value: Any) -> int:
        value = number(value)
        if isinstance(value, str) or value != int(value) or value < low:
            raise mistake(f"expected a whole number of at least {low}, not {brief(value)}")
        if value > high:
            raise mistake(f"{value} is too large; the limit is {high:,}")
        return int(value)

    return validate


def real(value: Any) -> int | float:
    value = number(value)
    if isinstance(value, str):
        raise mistake(f"expected a real number without quotes, not {brief(value)}")
    return value


def name(value: Any) -> str:
    if not isinstance(value, str):
        raise mistake(f"expected a name in quotes, not {brief(value)}")
    return str(value)


def material_name(value: Any) -> str:
    if not isinstance(value, str):
        raise mistake(f"expected the name of a material, not {brief(value)}; define it in [materials] and name it here")
    return str(value)


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise mistake(f"expected a path, not {brief(value)}")
    if not (text := os.fspath(value)).isprintable():
        raise mistake(f"{brief(text)} holds a control character; write the path with / or in 'single quotes'")
    return text


def one_of(*choices: str) -> Callable[[Any], str]:
    def validate(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise mistake(f"{brief(value)} is unknown; {suggest(value, choices)}")
        return str(value)

    return validate


def is_list(value: Any) -> bool:
    return (isinstance(value, Sequence) and not isinstance(value, str | bytes)) or getattr(value, "ndim", 0) > 0


def within(key: str | int, validate: Callable[[Any], Any], value: Any) -> Any:
    """Validate an entry of a list or table, so that a mistake names its key."""
    try:
        return validate(value)
    except Mistakes as error:
        raise Mistakes([((key, *location), message) for location, message in error.found]) from None


def list_of(
    validate: Callable[[Any], Any], *, length: int | None = None, least: int = 1, most: int = limits.AXIS_LENGTH
) -> Callable[[Any], tuple[Any, ...]]:
    def validate_all(value: Any) -> tuple[Any, ...]:
        if not is_list(value) or (length is not None and len(value) != length):
            raise mistake(f"expected a list{f' of {length} entries' if length else ''}, not {brief(value)}")
        if len(value) < least:
            raise mistake("the list is empty" if least == 1 else f"expected at least {least} entries, not {len(value)}")
        if len(value) > most:
            raise mistake(f"{len(value):,} entries are too many; the limit is {most:,}")
        if hasattr(value, "__array__"):
            value = np.asarray(value).tolist()
        return tuple(within(position, validate, item) for position, item in enumerate(value))

    return validate_all


def table_of(validate: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    def validate_all(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise mistake(f"expected a table of keys and values, not {brief(value)}")
        return {name(key): within(key, validate, item) for key, item in value.items()}

    return validate_all


def optional(validate: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else validate(value)


def _dispersive(value: Any) -> Any:
    return value if callable(value) else number(value)


def _tensor(value: Any) -> Any:
    if not is_list(value):
        return _dispersive(value)
    entry = list_of(number, length=3) if len(value) == 3 and any(map(is_list, value)) else number
    return list_of(entry, length=3)(value)


def matrices(value: Any) -> np.ndarray:
    """A read-only copy of one T-matrix or a stack of them."""
    try:
        array = np.array(value, dtype=np.complex128)
    except (TypeError, ValueError):
        raise mistake(f"expected an array of complex numbers, not {brief(value)}") from None
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or not array.size:
        raise mistake(f"expected the shape (N, N) or (wavelengths, N, N), not {array.shape}")
    if not np.isfinite(array).all():
        raise mistake("the T-matrix has entries that are not finite")
    array.flags.writeable = False
    return array


Value = float | complex | str
Function = Callable[[Any], Any]

Number = Annotated[Value, check(number)]
OptionalNumber = Annotated[Value | None, check(optional(number))]
Dispersive = Annotated[Value | Function, check(_dispersive)]
OptionalDispersive = Annotated[Value | Function | None, check(optional(_dispersive))]
Tensor = Annotated[Value | Function | Sequence[Any] | np.ndarray, check(_tensor)]
Pair = Annotated[Sequence[Value], check(list_of(number, length=2))]
Triple = Annotated[Sequence[Value], check(list_of(number, length=3))]
MaterialName = Annotated[str, check(material_name)]
