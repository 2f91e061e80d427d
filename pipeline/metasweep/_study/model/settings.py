"""The tables `[numerics]`, `[output]` and `[illumination]`."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import StrictBool, model_validator

from metasweep._study import limits
from metasweep._study.model import values
from metasweep._study.model.base import Part, mistake
from metasweep._study.model.values import (
    Number,
    OptionalNumber,
    Value,
    check,
    list_of,
    one_of,
    optional,
)

QUANTITIES = ("orders", "amplitudes", "layer_absorptance", "helicity_density", "bands", "multipoles")


class Numerics(Part):
    """The truncation. What is omitted is chosen to meet `tolerance`, which is absolute, in R and T.

    Where `lmax` or `g_max` is pinned, a few points are solved again with neither, unless `spot_check` is off.
    """

    lmax: OptionalNumber = None
    g_max: OptionalNumber = None
    tolerance: Number = 1e-3
    spot_check: StrictBool = True


class Output(Part):
    """Results beyond R, T and A, and how many `bands` to keep."""

    quantities: Annotated[Sequence[str], check(list_of(one_of(*QUANTITIES), least=0))] = ()
    band_count: Annotated[int, check(values.whole(1, limits.BANDS))] = 8


class Illumination(Part):
    """The half space that the light comes from, and its direction where `theta` and `phi` do not give it.

    `k_parallel` is [kx, ky] in 1/`length_unit`. With a `numerical_aperture`, the result is the mean over a cone of
    incoherent plane waves about the normal.
    """

    side: Annotated[Literal["top", "bottom"], check(one_of("top", "bottom"))] = "top"
    k_parallel: Annotated[Sequence[Value] | None, check(optional(list_of(values.number, length=2)))] = None
    numerical_aperture: OptionalNumber = None

    hints: ClassVar = dict.fromkeys(("theta", "phi", "wavelength"), "it belongs in [sweep]") | {
        "polarization": "every result holds plus, minus, te and tm",
        "na": "did you mean 'numerical_aperture'?",
        "NA": "did you mean 'numerical_aperture'?",
    }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.k_parallel is not None and self.numerical_aperture is not None:
            raise mistake("the cone lies about the normal; remove this key or `k_parallel`", "numerical_aperture")
        return self
