"""The complex refractive index n + ik over the vacuum wavelength in µm, from samples or a formula."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from metasweep._errors import InputError
from metasweep._materials.formulas import refractive_index
from metasweep._units import convert, span

# The end of a range must not be lost to the rounding in a change of unit.
_SLACK = 1e-9


@dataclass(frozen=True)
class Clash:
    """Rows that give one wavelength different values, and so spoil the curve between its neighbours."""

    below: float
    above: float
    message: str


@dataclass(frozen=True, eq=False)
class Samples:
    """Values that are linear in wavelength between ascending `wavelengths`."""

    wavelengths: np.ndarray
    values: np.ndarray
    clashes: tuple[Clash, ...] = ()

    @classmethod
    def from_rows(cls, name: str, wavelengths: np.ndarray, values: np.ndarray, lines: Sequence[int]) -> Self:
        """Like `in_any_order`, but noting the rows that contradict each other. `lines` are their places in the file."""
        order = np.argsort(wavelengths, kind="stable")
        wavelengths, values, places = wavelengths[order], values[order], np.asarray(lines)[order]
        distinct, position = np.unique(wavelengths, return_inverse=True)
        neighbours = np.concatenate([[0], distinct, [np.inf]])
        clashes = {
            position[i]: Clash(
                neighbours[position[i]],
                neighbours[position[i] + 2],
                f"the duplicate rows on lines {places[i]} and {places[i + 1]} give different {name} at "
                f"{wavelengths[i]:.7g} um; keep one",
            )
            for i in np.flatnonzero((np.diff(wavelengths) == 0) & (np.diff(values) != 0))
        }
        if len(clashes) == len(distinct):
            raise InputError(clashes[0].message)
        return cls(wavelengths, values, tuple(clashes.values()))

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
        for clash in self.clashes:
            if np.any((wavelengths > clash.below * (1 + _SLACK)) & (wavelengths < clash.above * (1 - _SLACK))):
                raise InputError(clash.message)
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


# What a file gives, by the names n, k, eps1 and eps2. Only n can be a formula.
Curves = dict[str, Any]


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


def dispersion_of(curves: Curves, loss_sign: str | None) -> Dispersion:
    if "n" in curves and ("k" in curves or "eps2" not in curves):
        if isinstance(curves["n"], Samples) and (lowest := curves["n"].values.min()) < 0:
            raise InputError(f"n is negative ({lowest:g}); if the table holds the permittivity, head it eps1, eps2")
        return Dispersion(curves["n"], positive_loss("k", curves["k"], loss_sign) if "k" in curves else None)
    if "eps1" not in curves or ("k" in curves and "eps2" not in curves):
        raise InputError(
            f"the table has {' and '.join(curves)}, but needs n and k, or eps1 and eps2; if they are in two files, "
            'give both, as in file = ["n.txt", "k.txt"]'
        )
    parts = [curves["eps1"], *([positive_loss("eps2", curves["eps2"], loss_sign)] if "eps2" in curves else [])]
    wavelengths, (real, *imaginary) = _on_common_wavelengths(parts)
    index = np.sqrt(real + 0j + 1j * imaginary[0] if imaginary else real + 0j)
    # This root stays continuous where noise takes the loss of a metal below zero.
    index = np.where(index.real + index.imag < 0, -index, index)
    n = Samples(wavelengths, index.real, tuple(clash for part in parts for clash in part.clashes))
    return Dispersion(n, Samples(wavelengths, index.imag), from_permittivity=True)


def _on_common_wavelengths(parts: list[Samples]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The values of each curve at the wavelengths of all, where they overlap."""
    first, last = parts[0].wavelengths, parts[-1].wavelengths
    if np.array_equal(first, last):
        return first, [part.values for part in parts]
    both = np.union1d(first, last)
    both = both[(both >= max(first[0], last[0])) & (both <= min(first[-1], last[-1]))]
    if not both.size:
        raise InputError(
            f"eps1 covers {span(first, 'um')} and eps2 covers {span(last, 'um')}, so no wavelength has both"
        )
    return both, [np.interp(both, part.wavelengths, part.values) for part in parts]


def positive_loss(name: str, samples: Samples, sign: str | None) -> Samples:
    """k or ε₂ with loss counted as positive, given the sign that loss has in the samples, if that is known."""
    if sign is None and (lowest := samples.values.min()) < 0:
        raise InputError(
            f"{name} is negative ({lowest:g}), so the sign of loss is unclear: here loss is positive. Add "
            'loss_sign = "negative" to the material if the table counts loss as negative, gain = true if gain is '
            'meant, or loss_sign = "positive" to keep values that are noise'
        )
    return replace(samples, values=0.0 - samples.values) if sign == "negative" else samples
