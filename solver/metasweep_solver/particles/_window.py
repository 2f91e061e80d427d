"""The window that parts what the films return to a particle into its neighbours' images and its own.

The sum over all orders of a term F(q) is the integral of F, which is the particle's own image, plus the Fourier
transform of F at every other site. Where F is smooth, so is (1 - w) F, and its transform at the distance d is
negligible. The window w is the integral of Kaiser's kernel, which makes that transform about exp(-β) for the least
width, 2β / d.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev


@dataclass(frozen=True, eq=False)
class Window:
    """w(q) is 1 up to `flat` and 0 from `edge` on. Between them it falls with Kaiser's β, `sharpness`. All (P,)."""

    flat: np.ndarray
    edge: np.ndarray
    sharpness: np.ndarray

    def amplitudes(self, q_squared: np.ndarray) -> np.ndarray:
        """√w for orders (P, G). It weights what a sheet receives, and again what it emits."""
        place = (2 * np.sqrt(q_squared) - (self.flat + self.edge)[:, None]) / (self.edge - self.flat)[:, None]
        weights, falling = (place < 1).astype(float), np.abs(place) < 1
        for sharpness in np.unique(self.sharpness):
            chosen = falling & (self.sharpness == sharpness)[:, None]
            weights[chosen] = np.sqrt(np.maximum(descent(place[chosen], float(sharpness)), 0))
        return weights


@functools.lru_cache(maxsize=64)
def _odd_part(sharpness: float) -> Chebyshev:
    """(1/2 - w) / x as a series in 2x² - 1."""
    degree = int(sharpness / 2) + 10
    kernel = Chebyshev.interpolate(lambda x: np.i0(sharpness * np.sqrt(1 - x * x)) - 1, 2 * degree)
    integral = kernel.integ()

    def ratio(y: np.ndarray) -> np.ndarray:
        return integral(np.sqrt((y + 1) / 2)) / np.sqrt((y + 1) / 2) / (2 * integral(1))

    return Chebyshev.interpolate(ratio, degree)


def descent(place: np.ndarray, sharpness: float) -> np.ndarray:
    """w, falling from 1 to 0 as `place` goes from -1 to 1. It is a polynomial, so `place` may be complex."""
    return 0.5 - place * _odd_part(sharpness)(2 * place * place - 1)
