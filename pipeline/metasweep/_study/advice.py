"""What a study allows but is seldom meant. Each function gives sentences that name the key and the remedy."""

from collections.abc import Iterator

import numpy as np

from metasweep._study.fields import Blueprint, Field, combine, survey
from metasweep._study.grid import Grid

# Gain below this share of |ε| or |μ| is round-off.
_ROUNDING = 1e-12

# The Im n / Re n from which on light in the incident medium is no plain wave.
_ABSORBING = 0.01

# In wavelengths within the film: a spectrometer resolves the fringes of a thinner one, and not those of a thicker one.
_THICK, _VERY_THICK, _THIN = 50, 200, 2


def unmeant_gain(key: str, medium: Blueprint) -> Iterator[str]:
    for name in ("epsilon", "mu"):
        values = survey(medium.parts[name])
        if (amplifying := values[values.imag < -_ROUNDING * np.abs(values)]).size:
            worst = amplifying[np.argmin(amplifying.imag)]
            where = "" if amplifying.size == values.size else " at some points"
            yield (
                f"{key}: {name} has a negative imaginary part{where} ({worst:.4g}), so the material amplifies light. "
                "Loss is positive here, as in n + ik: change the sign or take other data, or else say gain = true"
            )
            return


def absorbing_incidence(key: str, medium: Blueprint) -> Iterator[str]:
    index = survey(_index(medium))
    if (absorbing := index[np.abs(index.imag) > _ABSORBING * np.abs(index.real)]).size:
        yield (
            f"{key}: the light comes from an absorbing medium (index {absorbing[np.argmax(absorbing.imag)]:.3g}), "
            "where incident and reflected power cannot be told apart, so R and T may exceed 1. Let it come from a "
            "transparent half space, and make this one a layer with a thickness"
        )


def coherence(key: str, layer: Blueprint, coherent: bool | None, k0: Field, grid: Grid) -> Iterator[str]:
    """On a film whose fringes the sweep does not resolve, or on an incoherent one that is too thin to be so."""
    thickness, index = layer.parts["thickness"], _index(layer.parts["medium"])
    if coherent is False:
        waves = survey(combine(_waves, thickness, index, k0)).real
        if (waves < _THIN).any():
            yield (
                f"{key}.coherent: the film is only {max(np.nanmin(waves), 0):.2g} wavelengths thick, so its passes "
                "interfere with any real light; remove coherent = false"
            )
    elif coherent is None:
        waves = survey(combine(_waves, thickness, index, k0))
        thickest = waves.real[4 * np.pi * waves.imag < 5].max(initial=0)
        if thickest <= _THICK:
            return
        wavelengths = np.sort(grid.spectrum("m"))
        steps = np.diff(wavelengths) / wavelengths[1:]
        # A fringe takes the share 1 / (2 waves) of the wavelength, and needs two samples at the least.
        if 4 * thickest * steps.min() > 1 if steps.size else thickest > _VERY_THICK:
            yield (
                f"{key}.thickness: the film is {thickest:,.0f} wavelengths thick, and the sweep does not resolve its "
                "fringes. Say coherent = false to average over them, as a spectrometer does, or coherent = true to "
                "keep them"
            )


def _index(medium: Blueprint) -> Field:
    return combine(_root_of_product, medium.parts["epsilon"], medium.parts["mu"])


def _root_of_product(epsilon: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return np.sqrt(epsilon + 0j) * np.sqrt(mu + 0j)


def _waves(thickness: np.ndarray, index: np.ndarray, k0: np.ndarray) -> np.ndarray:
    return thickness * k0 * (np.abs(index.real) + 1j * index.imag) / (2 * np.pi)
