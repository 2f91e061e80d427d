"""One body of revolution among films, at one frequency, and the mesh that suits it."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver.particles.revolution._mesh import Layout
from metasweep_solver.particles.revolution._outline import cleaned

SIGNS = np.array([1, -1])

# An interface that comes this close to the body's top or bottom, over the body's size, touches it.
_TOUCHING = 2e-5

# Im ρ over Re ρ far from the body.
_SLOPE = 0.7


@dataclass(frozen=True, eq=False)
class Lone:
    """The body has the `outline` (V, 2), and the interfaces lie at `heights` (S - 1,), descending; z counts from the
    centre of its multipoles. `media` (S + 1, 3) are ε, μ and κ of the slabs from the top, and then of the body."""

    k0: float
    outline: np.ndarray
    heights: np.ndarray
    media: np.ndarray

    @functools.cached_property
    def k(self) -> np.ndarray:
        """k±; (S + 1, 2)."""
        epsilon, mu, kappa = self.media.T + 0j
        return self.k0 * ((np.sqrt(epsilon) * np.sqrt(mu))[:, None] + kappa[:, None] * SIGNS)

    @functools.cached_property
    def impedance(self) -> np.ndarray:
        epsilon, mu, _ = self.media.T + 0j
        return np.sqrt(mu) / np.sqrt(epsilon)

    @functools.cached_property
    def extent(self) -> tuple[float, float]:
        """The body's lowest and highest z."""
        return float(self.outline[:, 1].min()), float(self.outline[:, 1].max())

    @functools.cached_property
    def host(self) -> int:
        """The slab that holds the body."""
        return int((self.heights > sum(self.extent) / 2).sum())

    @functools.cached_property
    def size(self) -> float:
        """The larger of the body's half widths."""
        return max(float(self.outline[:, 0].max()), (self.extent[1] - self.extent[0]) / 2)

    @functools.cached_property
    def radius(self) -> float:
        """Of the circumscribing sphere."""
        return float(np.linalg.norm(self.outline, axis=1).max())

    @property
    def is_chiral(self) -> bool:
        return bool(self.media[:, 2].any())

    @property
    def is_void(self) -> bool:
        """Whether the body has no volume or no contrast."""
        rho, z = self.outline.T
        area = abs(rho @ np.roll(z, 1) - z @ np.roll(rho, 1))
        return bool(area <= 1e-7 * self.size**2 or (self.media[-1] == self.media[self.host]).all())

    @property
    def is_lossless(self) -> bool:
        return not self.media.imag.any()

    @property
    def key(self) -> np.ndarray:
        """All its numbers in a row."""
        return np.concatenate([[self.k0], self.media.view(float).ravel(), self.heights, self.outline.ravel()]) + 0.0

    def mirrored(self) -> "Lone":
        """The image in a plane through the axis, which has at m what this has at -m and the other helicity."""
        return dataclasses.replace(self, media=self.media * [1, 1, -1] + 0.0)

    def layout(self, order: int) -> Layout:
        """The mesh for elements of this order. It changes with the frequency in few steps."""
        rings = self._layout.rings + max(order - 4, 0)
        roughness = max(15 * 10.0**-order, 2e-4)
        return dataclasses.replace(self._layout, rings=rings, roughness=roughness, damping=2.3 * order + 1)

    @functools.cached_property
    def _layout(self) -> Layout:
        outline, heights = cleaned(self.outline / self.size), self.heights / self.size
        low, high = outline[:, 1].min(), outline[:, 1].max()
        for extreme in (low, high):
            heights = np.where(np.abs(heights - extreme) < _TOUCHING, extreme, heights)
        k = np.abs(self.k).max(axis=1) * self.size
        resolved = k.copy()
        # A thin film has no room for short waves of its own.
        for i, thickness in enumerate(-np.diff(heights), 1):
            resolved[i] = k[i] if i == self.host else min(k[i], max(k[self.host], k[i] ** 2 * thickness))
        # Beyond the next film the field is weaker, and so is its effect on the body.
        resolved[:-1][np.abs(np.arange(len(k) - 1) - self.host) > 1] /= 1.4
        # In a conductor, the field hardly depends on how its skin is resolved.
        resolved = np.where(np.abs(self.k.imag).min(axis=1) * self.size > 12, 12, resolved)
        ratios = self.media[:-1, 0][max(self.host - 1, 0) : self.host + 2] / self.media[-1, 0]
        contrast = np.abs(np.log(ratios + 0j)).max()
        return Layout(
            outline=outline.tobytes(),
            heights=tuple(heights.tolist()),
            wavenumbers=tuple((2 ** (np.ceil(2 * np.log2(np.maximum(resolved, 1.9))) / 2)).tolist()),
            lowest=float(2 ** np.floor(np.log2(np.abs(self.k[:-1]).min() * self.size))),
            span=2.5,
            bend=0.55,
            roughness=0,
            rings=1 + int(contrast > 2.3) + int(contrast > 3.1),
            damping=0,
            box=(outline[:, 0].max() + 0.25, min([low - 0.25, *heights]), max([high + 0.25, *heights])),
            slope=_SLOPE if self.k[self.host].real.sum() >= 0 else -_SLOPE,
        )
