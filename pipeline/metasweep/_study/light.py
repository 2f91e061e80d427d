"""The direction of the incident light over the grid, from angles, from k∥ or as a cone."""

import numpy as np

from metasweep._errors import InputError
from metasweep._study.fields import Blueprint, Field, combine, survey
from metasweep._study.model import Illumination
from metasweep._study.scope import Scope


def direction(light: Illumination, medium: Blueprint, k0: Field, scope: Scope) -> dict[str, Field]:
    """The kernel's `theta` and `phi`, and its `numerical_aperture` if there is one. Call it last of all."""
    if light.k_parallel is not None:
        return _from_wave_vector(light, medium, k0, scope)
    angles = {name: combine(np.radians, scope.real(f"sweep.{name}", name)) for name in ("theta", "phi")}
    if light.numerical_aperture is None:
        return angles
    key = "illumination.numerical_aperture"
    if survey(angles["theta"]).any():
        raise InputError(f"sweep.theta: the cone of {key} lies about the normal; remove one of the two")
    aperture = scope.real(key, light.numerical_aperture)
    if not scope.somewhere(lambda value: value >= 0, aperture):
        raise InputError(f"{key}: must be zero or positive, not {light.numerical_aperture!r}")
    sine = combine(_sine, aperture, medium.parts["epsilon"], medium.parts["mu"])
    if not scope.somewhere(lambda value: np.abs(value) <= 1, sine):
        raise InputError(
            f"{key}: {light.numerical_aperture!r} is {survey(sine).min():.3g} times the index of the medium that the "
            "light comes from; it is n sin θ of the cone's edge, so lower it"
        )
    return angles | {"numerical_aperture": aperture}


def _from_wave_vector(light: Illumination, medium: Blueprint, k0: Field, scope: Scope) -> dict[str, Field]:
    key, unit = "illumination.k_parallel", f"1/{scope.grid.length_unit}"
    x, y = (scope.real(f"{key}[{i}]", value, unit) for i, value in enumerate(light.k_parallel or ()))
    for name in ("theta", "phi"):
        if name in scope.used or name not in scope.grid.defaulted:
            raise InputError(f"{key}: it takes the place of theta and phi; remove {name} from the study")
    sine = combine(_sine, combine(np.divide, combine(np.hypot, x, y), k0), medium.parts["epsilon"], medium.parts["mu"])
    return {"theta": combine(_polar_angle, sine), "phi": combine(_azimuth, x, y)}


def _sine(aperture: np.ndarray, epsilon: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return aperture / (np.sqrt(epsilon + 0j) * np.sqrt(mu + 0j)).real


def _polar_angle(sine: np.ndarray) -> np.ndarray:
    """Outside the light cone it is π: no wave from the lit side has that direction."""
    return np.where(np.abs(sine) > 1 + 1e-15, np.pi, np.arcsin(np.clip(sine, -1, 1)))


def _azimuth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.arctan2(y + 0.0, x + 0.0)
