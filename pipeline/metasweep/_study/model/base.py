"""What all parts of a study share: immutability, messages that name the key, and a short repr."""

import functools
import inspect
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from metasweep._errors import InputError
from metasweep._spelling import brief, listing, suggest

Location = tuple[str | int, ...]


class Mistakes(InputError):
    """What is wrong in one part of a study, by key. The enclosing part puts its own key in front."""

    def __init__(self, found: list[tuple[Location, str]]) -> None:
        self.found = found
        lines = [f"{_key(location)}: {message}" if location else message for location, message in found[:8]]
        super().__init__("\n".join(lines))

    def __reduce__(self) -> tuple[Any, ...]:
        return Mistakes, (self.found,)


def mistake(message: str, *location: str | int) -> Mistakes:
    return Mistakes([(location, message)])


def _key(location: Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location).lstrip(".")


class Part(BaseModel):
    """A table of the study file."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)

    # Remedies for keys that people expect here and that no spelling check would find.
    hints: ClassVar[Mapping[str, str]] = {}

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise self._explain(error) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Show the keys in `help` and in editors, those that must be given first."""
        super().__pydantic_init_subclass__(**options)
        kind = inspect.Parameter
        keys = [
            kind(name, kind.KEYWORD_ONLY, default=kind.empty if field.is_required() else _default(field))
            for name, field in sorted(cls.model_fields.items(), key=lambda item: not item[1].is_required())
        ]

        def __init__(self: Part, /, **keys: Any) -> None:
            Part.__init__(self, **keys)

        # When pydantic builds the class at its first use, it takes the signature from `__init__` again.
        vars(__init__)["__signature__"] = inspect.Signature([kind("self", kind.POSITIONAL_ONLY), *keys])
        listed = textwrap.fill(f"Keys: {', '.join(map(str, keys))}.", 100, subsequent_indent="    ")
        described = f"{inspect.cleandoc(cls.__doc__ or '')}\n\n{listed}"
        for name, value in {
            "__init__": __init__,
            "__signature__": inspect.Signature(keys),
            "__doc__": described,
        }.items():
            setattr(cls, name, value)

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        """Build from a mapping with the structure of the file. A mistake raises `InputError`."""
        if isinstance(obj, Mapping):
            obj = {str(key): value for key, value in obj.items()}
        try:
            return super().model_validate(obj, **options)
        except ValidationError as error:
            raise cls._explain(error) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        copy = type(self)(**(self.__dict__ | changes))
        object.__setattr__(copy, "__pydantic_private__", self.__pydantic_private__)
        return copy

    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        defaults = _defaults(type(self))
        return {
            name: value
            for name, value in self.__dict__.items()
            if isinstance(value, np.ndarray) or value != defaults[name]
        }

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(value, getattr(other, name))
            if isinstance(value, np.ndarray)
            else value == getattr(other, name)
            for name, value in self.__dict__.items()
        )

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        return ((name, _shortened(value)) for name, value in self.given().items())

    @classmethod
    def _explain(cls, error: ValidationError) -> Mistakes:
        found: list[tuple[Location, str]] = []
        # A misspelled key is also a missing one, and its message is the more useful.
        for detail in sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden"):
            location, kind, value = detail["loc"], detail["type"], detail["input"]
            cause = detail.get("ctx", {}).get("error")
            if isinstance(cause, Mistakes):
                found += [((*location, *inner), message) for inner, message in cause.found]
            elif cause is not None:
                found.append((location, str(cause)))
            elif kind == "extra_forbidden":
                key = str(location[-1])
                found.append((location, f"unknown key; {cls.hints.get(key) or suggest(key, cls.model_fields)}"))
            elif kind == "missing":
                found.append((location, "this key is missing"))
            elif kind in ("model_type", "dict_type"):
                found.append((location, f"expected a table of keys and values, not {brief(value)}"))
            elif kind == "tuple_type":
                found.append((location, f"expected a list, not {brief(value)}"))
            else:
                found.append((location, f"{detail['msg'].lower()}, not {brief(value)}"))
        return Mistakes(found)


@functools.cache
def _defaults(kind: type[Part]) -> dict[str, Any]:
    return {name: field.get_default(call_default_factory=True) for name, field in kind.model_fields.items()}


def _default(field: FieldInfo) -> Any:
    """A table's default is shown without making one, which would build its class."""
    return _Text(f"{function_name(field.default_factory)}()") if field.default_factory else field.default


def exactly_one(part: Part, *keys: str) -> str:
    present = [key for key in keys if getattr(part, key) is not None]
    if len(present) != 1:
        raise mistake(f"give exactly one of {listing(keys)}" + (f", not {' and '.join(present)}" if present else ""))
    return present[0]


class _Text(str):
    """Shown without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _shortened(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _Text(f"<array {' × '.join(map(str, value.shape))}>")
    if isinstance(value, tuple):
        if len(value) > 8 and not isinstance(value[0], Part):
            return _Text(f"<{len(value)} values from {value[0]!r} to {value[-1]!r}>")
        rest = [_Text(f"<{len(value) - 12} more>")] if len(value) > 12 else []
        return [_shortened(item) for item in value[:12]] + rest
    if isinstance(value, dict):
        return {name: _shortened(item) for name, item in value.items()}
    if callable(value):
        return _Text(f"<function {function_name(value)}>")
    return value


def function_name(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__).strip("<>")
