"""The complex refractive index n + ik over the vacuum wavelength in µm, from samples or a formula."""

import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from metasweep._errors import InputError
from metasweep._materials.formulas import refractive_index
from metasweep._units import convert, span

# The end of a range must not be lost to the rounding in a change of unit.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Samples:
    """Values that are linear in wavelength between ascending `wavelengths`."""

    wavelengths: np.ndarray
    values: np.ndarray

    @classmethod
    def in_any_order(cls, wavelengths: np.ndarray, values: np.ndarray) -> Self:
        order = np.argsort(wavelengths, kind="stable")
        return cls(wavelengths[order], values[order])

    @property
    def limits(self) -> tuple[float, float]:
        return self.wavelengths[0], self.wavelengths[-1]

    @property
    def numbers(self) -> np.ndarray:
        return np.concatenate([self.wavelengths, self.values])

    def __call__(self, wavelengths: np.ndarray) -> np.ndarray:
        return np.interp(wavelengths, self.wavelengths, self.values)


@dataclass(frozen=True)
class Formula:
    """One of the nine formulas of refractiveindex.info, valid within `limits`."""

    number: int
    coefficients: tuple[float, ...]
    limits: tuple[float, float]

    @property
    def numbers(self) -> np.ndarray:
        return np.array([self.number, *self.limits, *self.coefficients], np.float64)

    def __call__(self, wavelengths: np.ndarray) -> np.ndarray:
        return refractive_index(self.number, self.coefficients, wavelengths)


@dataclass(frozen=True, eq=False)
class Dispersion:
    """n and k, which may have different samples. `from_permittivity` marks n + ik as √ε, whatever μ is."""

    n: Samples | Formula
    k: Samples | None = None
    from_permittivity: bool = False

    def __post_init__(self) -> None:
        low, high = self.limits("um")
        if self.k and low > high:
            ranges = (span(np.array(curve.limits), "um") for curve in (self.n, self.k))
            raise InputError("n covers {} and k covers {}, so no wavelength has both".format(*ranges))

    @property
    def _curves(self) -> tuple[Samples | Formula, ...]:
        return (self.n, self.k) if self.k else (self.n,)

    def limits(self, unit: str) -> np.ndarray:
        """The shortest and the longest wavelength that have both n and k, in any spectral unit."""
        lows, highs = zip(*(curve.limits for curve in self._curves), strict=True)
        return convert(np.array([max(lows), min(highs)]), "um", unit)

    def covers(self, wavelengths: np.ndarray) -> bool:
        low, high = self.limits("um")
        return low * (1 - _SLACK) <= wavelengths.min() and wavelengths.max() <= high * (1 + _SLACK)

    def index(self, wavelengths: np.ndarray) -> np.ndarray:
        """n + ik at wavelengths that are covered."""
        index = self.n(wavelengths) + 1j * (self.k(wavelengths) if self.k else 0.0)
        if (wrong := wavelengths[~np.isfinite(index)]).size:
            raise InputError(f"its formula gives no finite index at {wrong[0]:.7g} um")
        return index

    def checksum(self) -> str:
        return hashlib.sha256(b"".join(curve.numbers.astype("<f8").tobytes() for curve in self._curves)).hexdigest()


def positive_loss(name: str, samples: Samples, sign: str | None) -> Samples:
    """k or ε₂ with loss counted as positive, given the sign that loss has in the samples, if that is known."""
    if sign is None and (lowest := samples.values.min()) < 0:
        raise InputError(
            f"{name} is negative ({lowest:g}), so the sign of loss is unclear: here loss is positive. Add "
            'loss_sign = "negative" to the material if the table counts loss as negative, or loss_sign = "positive" '
            "to keep the values, as gain or noise"
        )
    return Samples(samples.wavelengths, 0.0 - samples.values) if sign == "negative" else samples
