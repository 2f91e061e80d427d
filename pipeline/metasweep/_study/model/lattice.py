"""The table `[lattice]`."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from metasweep._study.model import values
from metasweep._study.model.base import Part, exactly_one, mistake
from metasweep._study.model.values import (
    OptionalNumber,
    Value,
    check,
    list_of,
    one_of,
    optional,
)


class Lattice(Part):
    """`vectors`; or `pitch` (a1, along x) or `sqrt_area`, with `aspect` (a2 over a1) and `angle` or `type`."""

    vectors: Annotated[
        Sequence[Sequence[Value]] | None, check(optional(list_of(list_of(values.number, length=2), length=2)))
    ] = None
    pitch: OptionalNumber = None
    sqrt_area: OptionalNumber = None
    aspect: OptionalNumber = None
    angle: OptionalNumber = None
    type: Annotated[Literal["square", "hexagonal"] | None, check(optional(one_of("square", "hexagonal")))] = None

    hints: ClassVar = dict.fromkeys(("period", "a", "constant", "spacing"), "did you mean 'pitch'?")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size = exactly_one(self, "vectors", "pitch", "sqrt_area")
        for key in ("aspect", "angle", "type"):
            if size == "vectors" and getattr(self, key) is not None:
                raise mistake("`vectors` fix the whole lattice; remove this key", key)
        if self.type and self.angle not in (None, self.cell_angle):
            raise mistake(f"{self.angle!r} contradicts type = {self.type!r}; remove one of them", "angle")
        return self

    @property
    def cell_angle(self) -> Value:
        """The angle between the vectors in degrees, however it was given."""
        if self.type:
            return 60 if self.type == "hexagonal" else 90
        return 90 if self.angle is None else self.angle
