"""The entries of `[sweep]`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from metasweep._study import limits
from metasweep._study.model import values
from metasweep._study.model.base import Part
from metasweep._study.model.values import (
    check,
    list_of,
    table_of,
)


class Range(Part):
    """An axis of `num` evenly spaced values, both ends included."""

    start: Annotated[float, check(values.real)]
    stop: Annotated[float, check(values.real)]
    num: Annotated[int, check(values.whole(1, limits.AXIS_LENGTH))]

    hints: ClassVar = dict.fromkeys(("step", "count", "points", "n"), "give the number of values as `num`")


def sweep_entry(value: Any) -> Any:
    """A scalar, a tuple, a `Range` or labelled rows."""
    if isinstance(value, Range):
        return value
    if not isinstance(value, Mapping):
        return list_of(values.number)(value) if values.is_list(value) else values.number(value)
    if any(isinstance(row, Mapping) for row in value.values()):
        return table_of(table_of(values.number))(value)
    return Range.model_validate(value)
