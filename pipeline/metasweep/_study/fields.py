"""Quantities over the grid of a sweep, held without allocating the grid.

A field that depends on few points is a table, computed once. Any other is a recipe that is followed for the points
that are asked for.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

_TABLE_SIZE = 2**12
SURVEY_SIZE = 2**20

# Positions along every axis, as integer arrays that broadcast against each other.
Index = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has length 1 along the axes that it does not depend on. A constant has no dimensions."""

    values: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def at(self, index: Index) -> np.ndarray:
        if self.values.size == 1:
            return self.values.reshape(())
        return self.values[tuple(along if size > 1 else 0 for along, size in zip(index, self.shape, strict=True))]


@dataclass(frozen=True, eq=False)
class Recipe:
    """An elementwise function of other fields. The function is defined at module level, so that it pickles."""

    function: Callable[..., Any]
    arguments: tuple["Field", ...]
    shape: tuple[int, ...]

    def at(self, index: Index) -> np.ndarray:
        values = [argument.at(index) for argument in self.arguments]
        return _apply(self.function, values, _common_shape(values))


Field = Table | Recipe


def constant(value: complex) -> Table:
    return Table(np.asarray(value, np.complex128 if isinstance(value, complex) else np.float64))


def combine(function: Callable[..., Any], *arguments: Field) -> Field:
    """The field whose value at each point is the function of the arguments' values there."""
    shape = _common_shape(arguments)
    tables = [argument.values for argument in arguments if isinstance(argument, Table)]
    if len(tables) == len(arguments) and math.prod(shape) <= max(_TABLE_SIZE, *(table.size for table in tables)):
        return Table(_apply(function, tables, shape))
    return Recipe(function, arguments, shape)


def _common_shape(arguments: Iterable[Field | np.ndarray]) -> tuple[int, ...]:
    shapes = {argument.shape for argument in arguments} - {()}
    return np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())


@np.errstate(all="ignore")
def _apply(function: Callable[..., Any], arguments: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    # NumPy's loops for scalars, strided and contiguous arrays can differ in the last bit, so only one is ever used.
    size = math.prod(shape)
    flat = [
        each.repeat(max(size, 2)) if each.size == 1 else np.broadcast_to(each, shape).flatten() for each in arguments
    ]
    return function(*flat)[:size].reshape(shape)


def choose(position: Table, options: list[Field]) -> Field:
    """The field that is `options[i]` where `position`, which varies along one axis, is i."""
    tables = [option.values for option in options if isinstance(option, Table)]
    if len(tables) == len(options):
        if all(np.array_equal(table, tables[0]) for table in tables):
            return options[0]
        shape = np.broadcast_shapes((1,) * len(position.shape), *(table.shape for table in tables))
        axis = int(np.argmax(position.shape))
        if shape[axis] == 1 and math.prod(shape) * position.values.size <= 16 * SURVEY_SIZE:
            every = np.concatenate([np.broadcast_to(table, shape) for table in tables], axis)
            return Table(every.take(position.values.ravel(), axis))
    return combine(_pick, position, *options)


def _pick(position: np.ndarray, *options: np.ndarray) -> np.ndarray:
    return np.stack(options)[position, np.arange(len(position))]


def survey(field: Field) -> np.ndarray:
    """The field's values, flat: all of them, or a fixed sample with the grid's corners if they are too many."""
    if isinstance(field, Table):
        return field.values.ravel()
    if math.prod(field.shape) <= SURVEY_SIZE:
        return field.at(np.ix_(*map(np.arange, field.shape))).ravel()
    random = np.random.default_rng(0)
    count = SURVEY_SIZE // 16
    index = (np.append(random.integers(size, size=count), random.choice([0, size - 1], 1024)) for size in field.shape)
    return field.at(tuple(index))


@dataclass(frozen=True, eq=False)
class Components:
    """A small vector or matrix at every point, by its entries in C order."""

    entries: tuple[Field, ...]
    shape: tuple[int, ...]

    def at(self, index: Index) -> np.ndarray:
        entries = [entry.at(index) for entry in self.entries]
        if not (shape := _common_shape(entries)):
            return np.array(entries).reshape(self.shape)
        return np.stack(np.broadcast_arrays(*entries), axis=-1).reshape(shape + self.shape)


class Blueprint:
    """One of the kernel's input types, with fields in the place of its per-point arrays."""

    def __init__(self, kind: type, **parts: Any) -> None:
        self.kind = kind
        self.parts = parts


def build(blueprint: Any, index: Index, shape: tuple[int, ...]) -> Any:
    """The blueprint with arrays (P, ...) for the indexed points, which form `shape`. Shared parts stay shared."""
    size = math.prod(shape)
    built: dict[int, Any] = {}

    def visit(part: Any) -> Any:
        if id(part) not in built:
            built[id(part)] = make(part)
        return built[id(part)]

    def make(part: Any) -> Any:
        if isinstance(part, Blueprint):
            return part.kind(**{name: visit(inner) for name, inner in part.parts.items()})
        if isinstance(part, tuple):
            return tuple(map(visit, part))
        if not isinstance(part, Field | Components):
            return part
        values = part.at(index)
        trailing = part.shape if isinstance(part, Components) else ()
        if values.size == math.prod(trailing) and size > 1:
            return np.broadcast_to(values.reshape(trailing), (size, *trailing))
        spread = np.empty(shape + trailing, values.dtype)
        spread[...] = values
        return spread.reshape(size, *trailing)

    return visit(blueprint)


def varying_axes(part: Any) -> Iterator[int]:
    """The positions of the axes along which anything in a blueprint varies, with repeats."""
    if isinstance(part, Field):
        yield from (axis for axis, size in enumerate(part.shape) if size > 1)
    elif isinstance(part, Components):
        yield from varying_axes(part.entries)
    elif isinstance(part, Blueprint):
        yield from varying_axes(tuple(part.parts.values()))
    elif isinstance(part, tuple | list):
        for inner in part:
            yield from varying_axes(inner)
