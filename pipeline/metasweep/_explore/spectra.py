"""A study as a family of spectra, one for each combination of its other axes, each at any wavenumbers."""

import math

import numpy as np

from metasweep._errors import InputError
from metasweep._study import Resolved, Study, resolve
from metasweep._study.resolved import HIDDEN_DIM
from metasweep._units import convert


class Spectra:
    """`settings` has, for each other axis, its value (S,) in each of the S spectra. They are in C order of `axes`.

    `low` and `high` bound the vacuum wavenumber, and `grid` (F,) has that of each value of the spectral axis.
    """

    def __init__(self, study: Resolved, call: str) -> None:
        if len(study.wavelengths) < 2:
            raise InputError(
                f"sweep.{study.spectral}: {call} works within the range of this axis, so give it at least two values"
            )
        self.study = study
        self.axes = {name: size for name, size in study.axes.items() if name != study.spectral}
        self.count = math.prod(self.axes.values())
        places = np.indices(tuple(self.axes.values())).reshape(len(self.axes), self.count)
        self.settings = {name: study.coords[name].values[place] for name, place in zip(self.axes, places, strict=True)}
        self.grid = 2 * np.pi / study.wavelengths
        self.low, self.high = float(self.grid.min()), float(self.grid.max())

    def on_axis(self, k: np.ndarray) -> np.ndarray:
        """Wavenumbers as values of the spectral axis."""
        axis = self.study.coords[self.study.spectral]
        return convert(2 * np.pi / k, self.study.study.length_unit, axis.attrs["units"])

    def at(self, k: np.ndarray, settings: dict[str, np.ndarray], study: Study | None = None) -> Resolved:
        """The study, or a variant of it, at wavenumbers (P,) that each have their `settings` (P,)."""
        own = self.study.coords[self.study.spectral].values
        # Rounding must not lead outside the range, where a material may have no data.
        at = {self.study.spectral: np.clip(self.on_axis(k), own.min(), own.max())} | settings
        return resolve(study or self.study.study, at=at, dim=HIDDEN_DIM)


def rows_of(settings: dict[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[rows] for name, values in settings.items()}
