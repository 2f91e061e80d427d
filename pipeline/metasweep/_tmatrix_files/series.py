"""Given T-matrices over frequency, and the change between the order of `.tmat.h5` files and that of the kernel.

Files run over l, then m, then polarization. The kernel runs over helicity, then l, then m; A± = (N ± M)/√2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from metasweep._errors import InputError
from metasweep._spelling import listing
from metasweep._units import convert, span

# Relative difference up to which two wavelengths are the same one, rounded or stored in single precision.
_SAME_WAVELENGTH = 1e-6
MAX_BYTES = 2**30


def degree_of(modes: int) -> int:
    """The lmax of a T-matrix with this many rows."""
    lmax = math.isqrt(modes // 2 + 1) - 1
    if lmax < 1 or 2 * lmax * (lmax + 2) != modes:
        raise InputError(f"{modes} modes are not 2 lmax (lmax + 2), which is 6, 16, 30, 48 and so on")
    return lmax


def standard_modes(lmax: int) -> tuple[np.ndarray, np.ndarray]:
    """l and m of every mode in the order of files, each (N,)."""
    l, m = np.array([(l, m) for l in range(1, lmax + 1) for m in range(-l, l + 1) for _ in range(2)]).T
    return l, m


def from_standard_order(matrices: np.ndarray, basis: str) -> np.ndarray:
    """T-matrices (..., N, N) in the order of files and in either basis, as the kernel takes them."""
    degree_of(modes := matrices.shape[-1])
    blocks = matrices.reshape(-1, modes // 2, 2, modes // 2, 2).transpose(0, 2, 1, 4, 3)
    return np.ascontiguousarray(_other_basis(blocks) if basis == "parity" else blocks).reshape(matrices.shape)


def to_standard_order(matrices: np.ndarray, basis: str) -> np.ndarray:
    """The inverse of `from_standard_order`."""
    count, modes, _ = matrices.shape
    blocks = matrices.reshape(count, 2, modes // 2, 2, modes // 2)
    return (_other_basis(blocks) if basis == "parity" else blocks).transpose(0, 2, 1, 4, 3).reshape(matrices.shape)


def _other_basis(blocks: np.ndarray) -> np.ndarray:
    """(electric, magnetic) to (plus, minus) or back, for blocks (F, 2, n, 2, n)."""
    rows = np.stack([blocks[:, 0] + blocks[:, 1], blocks[:, 0] - blocks[:, 1]], axis=1)
    return np.stack([rows[:, :, :, 0] + rows[:, :, :, 1], rows[:, :, :, 0] - rows[:, :, :, 1]], axis=3) / 2


def with_degree(matrices: np.ndarray, lmax: int) -> np.ndarray:
    """T-matrices (..., N, N) in the kernel's order, cut or filled with zeros to another lmax."""
    count, old, new = math.prod(matrices.shape[:-2]), matrices.shape[-1] // 2, lmax * (lmax + 2)
    if old == new:
        return matrices
    kept = slice(min(old, new))
    blocks = np.zeros((count, 2, new, 2, new), np.complex128)
    blocks[:, :, kept, :, kept] = matrices.reshape(count, 2, old, 2, old)[:, :, kept, :, kept]
    return blocks.reshape(*matrices.shape[:-2], 2 * new, 2 * new)


@dataclass(frozen=True, eq=False)
class Source:
    """The files that a series was read from. If it is one file, `wavelengths` are its own, in metres."""

    paths: Sequence[Path]
    has_parameters: bool
    wavelengths: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Series:
    """`matrices` (F, ..., N, N) in the kernel's order at vacuum `wavelengths` (F,); the dots are further `parameters`.

    `embedding` (F, ..., 3) has ε, μ and κ of the host. `origins` (F, ..., 3) are the centres of the waves, and
    `radius` (...) is of the circumscribing sphere about them, 0 if unknown. Lengths are in metres. `doubts` are
    warnings about the step that made this series.
    """

    wavelengths: np.ndarray
    matrices: np.ndarray
    embedding: np.ndarray
    origins: np.ndarray
    radius: np.ndarray | float = 0.0
    doubts: tuple[str, ...] = ()

    @property
    def parameters(self) -> tuple[int, ...]:
        return self.matrices.shape[1:-2]

    @property
    def variants(self) -> int:
        return math.prod(self.parameters)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One series by ascending wavelength, at the highest degree of any part."""
        if len(shapes := {part.parameters for part in parts}) > 1:
            raise InputError(f"the files have further axes of different lengths, {listing(shapes)}; make them equal")
        lmax = max(degree_of(part.matrices.shape[-1]) for part in parts)
        wavelengths = np.concatenate([part.wavelengths for part in parts])
        require_room(len(wavelengths) * parts[0].variants, 2 * lmax * (lmax + 2))
        order = np.argsort(wavelengths)
        wavelengths = wavelengths[order]
        if (twice := wavelengths[1:][np.diff(wavelengths) < 1e-12 * wavelengths[1:]]).size:
            raise InputError(f"there are two T-matrices for the wavelength {twice[0] * 1e9:.7g} nm; keep one")
        matrices = np.concatenate([with_degree(part.matrices, lmax) for part in parts])
        embedding = np.concatenate([part.embedding for part in parts])
        origins = np.concatenate([part.origins for part in parts])
        radius = np.max([np.asarray(part.radius) for part in parts], axis=0)
        return cls(wavelengths, matrices[order], embedding[order], origins[order], radius)

    def at(self, wavelengths: np.ndarray, interpolate: bool, unit: str) -> Self:
        """An ascending series at other wavelengths, on request linear in frequency. Messages are in `unit`."""
        known = self.wavelengths
        require_room(len(wavelengths) * self.variants, self.matrices.shape[-1])
        above = np.minimum(np.searchsorted(known, wavelengths), len(known) - 1)
        below = np.maximum(above - 1, 0)
        nearest = np.where(known[above] - wavelengths < wavelengths - known[below], above, below)
        missing = np.abs(known[nearest] - wavelengths) > _SAME_WAVELENGTH * wavelengths
        outside = missing & ((wavelengths < known[0]) | (wavelengths > known[-1]))
        if outside.any() or (missing.any() and not interpolate):
            wanted = convert(wavelengths[outside if outside.any() else missing], "m", unit)
            values = listing((f"{value:.7g}" for value in wanted), 5)
            remedy = "T-matrices are never extrapolated" if outside.any() else "sweep those, or set interpolate = true"
            raise InputError(
                f"no T-matrix at the frequency or wavelength {values} {unit}; "
                f"there are {len(known)}, at {span(convert(known, 'm', unit), unit)}: {remedy}"
            )
        matrices, embedding = self.matrices[nearest], self.embedding[nearest]
        for point in np.flatnonzero(missing):
            low, high = below[point], above[point]
            weight = (1 / wavelengths[point] - 1 / known[low]) / (1 / known[high] - 1 / known[low])
            for result, source in ((matrices, self.matrices), (embedding, self.embedding)):
                result[point] = source[low] + weight * (source[high] - source[low])
        doubts = []
        if not np.allclose(self.origins[below[missing]], self.origins[above[missing]], rtol=1e-6, atol=1e-15):
            doubts.append(
                "interpolate = true mixes T-matrices whose `modes/positions` differ; expand them about one origin, or "
                "sweep only their own wavelengths"
            )
        return type(self)(wavelengths, matrices, embedding, self.origins[nearest], self.radius, tuple(doubts))


def require_room(count: int, modes: int) -> None:
    if 16 * count * modes**2 > MAX_BYTES:
        raise InputError(
            f"{count:,} T-matrices of {modes:,} modes are too large; the limit is {MAX_BYTES >> 30} GB. "
            "Take fewer wavelengths or a lower lmax"
        )
