"""The tables `[numerics]`, `[output]` and `[illumination]`."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from metasweep._study import limits
from metasweep._study.model import values
from metasweep._study.model.base import Part
from metasweep._study.model.values import (
    Number,
    OptionalNumber,
    check,
    list_of,
    one_of,
)

QUANTITIES = ("orders", "amplitudes", "layer_absorptance", "helicity_density", "bands")


class Numerics(Part):
    """The truncation. What is omitted is chosen to meet `tolerance`, which is absolute, in R and T."""

    lmax: OptionalNumber = None
    g_max: OptionalNumber = None
    tolerance: Number = 1e-3


class Output(Part):
    """Results beyond R, T and A, and how many `bands` to keep."""

    quantities: Annotated[Sequence[str], check(list_of(one_of(*QUANTITIES), least=0))] = ()
    band_count: Annotated[int, check(values.whole(1, limits.BANDS))] = 8


class Illumination(Part):
    """The half space that the light comes from."""

    side: Annotated[Literal["top", "bottom"], check(one_of("top", "bottom"))] = "top"

    hints: ClassVar = dict.fromkeys(("theta", "phi", "wavelength"), "it belongs in [sweep]") | {
        "polarization": "every result holds plus, minus, te and tm"
    }
