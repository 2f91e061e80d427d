"""Points that are listed one by one, in the place of some of a study's axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._spelling import brief, listing
from metasweep._study.model import ArrayParticle, Layer, Repeat, Study, values
from metasweep._study.model.base import mistake


def listed_values(at: Any) -> dict[str, np.ndarray]:
    """The lists of `at=` as arrays (P,) of real numbers or of strings. A single value holds for every point."""
    if not hasattr(at, "items") or not (given := dict(at.items())):
        raise InputError(f'at: expected names with their values, such as {{"wavelength": [500, 510]}}, not {brief(at)}')
    found: Mapping[str, np.ndarray] = values.within("at", values.table_of(_column), given)
    lengths = {name: len(column) for name, column in found.items() if column.ndim}
    if len(set(lengths.values())) > 1:
        sizes = listing(f"{size} of {name}" for name, size in lengths.items())
        raise InputError(f"at: each point takes one value from every list, so they must be equally long, not {sizes}")
    return {name: np.broadcast_to(column, max(lengths.values(), default=1)) for name, column in found.items()}


def _column(value: Any) -> np.ndarray:
    if not values.is_list(value):
        return np.array(values.number(value))
    if hasattr(value, "__array__"):
        array = np.array(value)
        if array.dtype.kind in "fi" and array.ndim == 1 and array.size and np.isfinite(array).all():
            return array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
        if array.ndim > 1:
            raise mistake(f"expected a flat list, not the shape {array.shape}; ravel it")
    return np.array(values.list_of(values.number)(value))


def with_own_wavelengths(study: Study, wavelengths: np.ndarray) -> Study:
    """The study with each stack of T-matrices that follows its spectral axis tied to that axis' `wavelengths`."""

    def tied(part: Any) -> Any:
        if isinstance(part, ArrayParticle):
            follows = part.wavelengths is None and part.tmatrix.shape[:-2] == wavelengths.shape
            return part.model_copy(update={"wavelengths": tuple(wavelengths.tolist())}) if follows else part
        if isinstance(part, Study | Repeat):
            return part.model_copy(update={"layers": tuple(map(tied, part.layers))})
        if isinstance(part, Layer) and part.particles:
            return part.model_copy(update={"particles": tuple(map(tied, part.particles))})
        return part

    return tied(study)
