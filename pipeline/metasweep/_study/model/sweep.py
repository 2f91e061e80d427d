"""The entries of `[sweep]`."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from metasweep._study import limits
from metasweep._study.model import values
from metasweep._study.model.base import Part, exactly_one, mistake
from metasweep._study.model.values import check, list_of, optional, table_of

# Steps that miss `stop` by less than this part of one step have reached it.
_REACHED = Decimal("1e-6")
# Values of joined ranges that differ by less than this part of a range's ends are one value, rounded differently.
_SAME = 1e-13


class Range(Part):
    """An axis from `start` to `stop`: `num` evenly spaced values with both ends, or values that are `step` apart.

    Steps never go beyond `stop`, and include it if they reach it.
    """

    start: Annotated[float, check(values.real)]
    stop: Annotated[float, check(values.real)]
    num: Annotated[int | None, check(optional(values.whole(1, limits.AXIS_LENGTH)))] = None
    step: Annotated[float | None, check(optional(values.real))] = None

    hints: ClassVar = dict.fromkeys(("count", "points", "n"), "give the number of values as `num`")

    @model_validator(mode="after")
    def _check_spacing(self) -> Self:
        exactly_one(self, "num", "step")
        if self.step is not None:
            if self.step == 0 or (self.step < 0 and self.start < self.stop):
                raise mistake(f"{self.step} does not lead from {self.start} to {self.stop}; make it positive", "step")
            if length_of(self) > limits.AXIS_LENGTH:
                raise mistake(f"{self.step} gives too many values; the limit is {limits.AXIS_LENGTH:,}", "step")
        return self


def _as_written(number: float | None) -> Decimal:
    return Decimal(repr(number))


def length_of(span: Range) -> int:
    if span.num is not None:
        return span.num
    return int(abs((_as_written(span.stop) - _as_written(span.start)) / _as_written(span.step)) + _REACHED) + 1


def values_of(span: Range) -> np.ndarray:
    """Steps are taken in decimal, so that three of 0.1 give the number that is written 0.3."""
    if span.step is None:
        return np.linspace(float(span.start), float(span.stop), length_of(span))
    steps = np.arange(length_of(span)) * (1.0 if span.stop >= span.start else -1.0)
    start, step = _as_written(span.start), abs(_as_written(span.step))
    scale = 10 ** max(-int(start.as_tuple().exponent), -int(step.as_tuple().exponent), 0)
    if scale <= 10**22 and (abs(start) + step * len(steps)) * scale < 2**53:
        found = (float(start * scale) + steps * float(step * scale)) / float(scale)
    else:
        found = float(start) + steps * float(step)
    if len(found) > 1 and math.isclose(found[-1], span.stop, rel_tol=0, abs_tol=float(_REACHED * step)):
        found[-1] = span.stop
    return found


def joined(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Each value once: piece after piece, or in ascending order if one piece reaches into the span of another."""
    every = np.concatenate(pieces)
    slack = np.concatenate([np.full(len(piece), _SAME * np.abs(piece).max()) for piece in pieces])
    owner = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    order = np.argsort(every, kind="stable")
    apart = np.diff(every[order]) > np.maximum(slack[order][1:], slack[order][:-1])
    starts = np.flatnonzero(np.append(True, apart | (np.diff(owner[order]) == 0)))
    first = np.minimum.reduceat(order, starts)
    # Where no piece reaches into another, each is one run among the sorted values.
    runs = 1 + np.count_nonzero(np.diff(owner[first]))
    return every[first if runs > len(np.unique(owner[first])) else np.sort(first)]


def is_joined(entry: Any) -> bool:
    """Whether an entry is a list with ranges in it."""
    return isinstance(entry, list | tuple) and any(isinstance(piece, Range | Mapping) for piece in entry)


def _piece(value: Any) -> Any:
    return Range.model_validate(value) if isinstance(value, Range | Mapping) else values.real(value)


def sweep_entry(value: Any) -> Any:
    """A scalar, a `Range`, a tuple of values or of ranges and numbers, or labelled rows."""
    if isinstance(value, Range):
        return value
    if is_joined(value):
        return list_of(_piece)(value)
    if not isinstance(value, Mapping):
        return list_of(values.number)(value) if values.is_list(value) else values.number(value)
    if any(isinstance(row, Mapping) for row in value.values()):
        return table_of(table_of(values.number))(value)
    return Range.model_validate(value)
