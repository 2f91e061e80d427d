"""Units of length, and the ways to name a colour of light."""

import numpy as np

SPEED_OF_LIGHT = 299_792_458.0  # m/s
PHOTON_ENERGY_TIMES_WAVELENGTH = 6.626_070_15e-34 * SPEED_OF_LIGHT / 1.602_176_634e-19  # eV m

PER_METRE = {"angstrom": 1e10, "nm": 1e9, "um": 1e6, "mm": 1e3, "cm": 1e2, "m": 1.0}

# The vacuum wavelength in metres is this number over the value.
_RECIPROCAL = {
    "eV": PHOTON_ENERGY_TIMES_WAVELENGTH,
    "meV": PHOTON_ENERGY_TIMES_WAVELENGTH * 1e3,
    "THz": SPEED_OF_LIGHT / 1e12,
    "GHz": SPEED_OF_LIGHT / 1e9,
    "Hz": SPEED_OF_LIGHT,
    "1/cm": 1e-2,
    "rad/s": 2 * np.pi * SPEED_OF_LIGHT,
}
SPECTRAL_UNITS = (*PER_METRE, *_RECIPROCAL)


def convert(values: np.ndarray, unit: str, target: str) -> np.ndarray:
    """Lengths, or vacuum wavelengths, photon energies and frequencies, in another of `SPECTRAL_UNITS`."""
    if unit == target:
        return values
    if unit in PER_METRE and target in PER_METRE:
        old, new = PER_METRE[unit], PER_METRE[target]
        return values * (new / old) if new > old else values / (old / new)
    if unit in _RECIPROCAL and target in _RECIPROCAL:
        return values * (_RECIPROCAL[target] / _RECIPROCAL[unit])
    length, other = (unit, target) if unit in PER_METRE else (target, unit)
    return _RECIPROCAL[other] * PER_METRE[length] / values


def span(values: np.ndarray, unit: str) -> str:
    """The range of the values in words."""
    low, high = np.min(values), np.max(values)
    return f"{low:.7g} {unit}" if low == high else f"{low:.7g} to {high:.7g} {unit}"
