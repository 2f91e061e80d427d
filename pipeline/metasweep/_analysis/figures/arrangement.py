"""Which dimension of a result goes where in a figure."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from metasweep._analysis.ellipsometry import STOKES_DIMS
from metasweep._analysis.selection import require_dimension
from metasweep._errors import InputError
from metasweep._study.grid import SPECTRAL_NAMES

MOST_LINES = 8
# The dimension of a figure of one number.
NO_AXIS = "_nothing"
_MOST_PANELS_IN_ONE_FACET = 9
_MOST_PANELS_IN_TWO_FACETS = (4, 3)
_PANELS_OF_A_LONG_AXIS = 6


@dataclass(frozen=True)
class Arrangement:
    """A map of `x` and `y`, or lines against `x`, one for each `hue`; in panels along up to two `facets`.

    `shown` gives the indices that are kept of each dimension that has no room for all its values. `scattered` points
    differ in more than `x`, so no line joins them.
    """

    x: str
    y: str | None
    hue: str | None
    facets: tuple[str, ...]
    shown: dict[str, int | list[int]]
    scattered: bool = False

    def panels(self, array: xr.DataArray) -> tuple[tuple[int, int], list[dict[str, int]]]:
        """The rows and columns of the figure, and the indices of each panel in reading order."""
        sizes = [array.sizes[dim] for dim in self.facets]
        indices = [dict(zip(self.facets[::-1], index, strict=True)) for index in np.ndindex(*sizes[::-1])]
        columns = sizes[0] if len(sizes) == 2 else 2 if len(indices) == 4 else min(len(indices), 3)
        return (-(-len(indices) // columns), columns), indices


def is_numeric(array: xr.Dataset | xr.DataArray, dim: str) -> bool:
    """Whether values between those of the dimension mean something."""
    return array[dim].dtype.kind in "fiu" and dim not in ("layer", "band")


def arrange(
    array: xr.DataArray,
    x: str | None,
    y: str | None,
    *,
    hue: str | None = None,
    lines: bool = False,
    cloud: str | None = None,
) -> Arrangement:
    """The spectral axis, or else the longest, runs along x. A second long axis makes a map, and a short one lines.

    A `hue`, or `lines`, rules out a map. `cloud` is a coordinate along x that takes the place of y. The entries of a
    Mueller matrix get a panel each.
    """
    for chosen in filter(None, (x, y)):
        require_dimension(array, chosen)
    if y is not None and (x == y or array.ndim < 2 or not is_numeric(array, y)):
        raise InputError(f"y = {y!r} cannot be the second axis of a map; choose an axis of numbers other than x")

    def priority(dim: str) -> tuple[bool, bool, int]:
        return is_numeric(array, dim), dim in SPECTRAL_NAMES and array.sizes[dim] > MOST_LINES, array.sizes[dim]

    free = [str(dim) for dim in array.dims if dim not in (x, y, hue)]
    matrix = STOKES_DIMS[::-1] if set(STOKES_DIMS) <= set(free) and array.ndim > 2 + (y is not None) else ()
    rest = sorted((dim for dim in free if dim not in matrix), key=priority, reverse=True)
    x = x or rest.pop(0)
    if y is not None and not is_numeric(array, x):
        raise InputError(f"x = {x!r} holds labels, so it cannot be an axis of a map; choose an axis of numbers")
    long = [dim for dim in rest if is_numeric(array, dim) and array.sizes[dim] > MOST_LINES]
    if not (y or hue or lines or cloud) and long and is_numeric(array, x):
        y = long[0]
        rest.remove(y)
    y = y or cloud
    hue = hue or (rest.pop(0) if rest and y is None else None)

    rest = [*matrix, *rest]
    room = dict(zip(rest, _MOST_PANELS_IN_TWO_FACETS if len(rest) > 1 else [_MOST_PANELS_IN_ONE_FACET], strict=False))
    room = {} if matrix else room
    shown: dict[str, int | list[int]] = dict.fromkeys(rest[2:], 0)
    for dim, limit in (room | ({hue: MOST_LINES} if hue else {})).items():
        if array.sizes[dim] > limit:
            shown[dim] = _thinned(array, dim, min(limit, _PANELS_OF_A_LONG_AXIS))
    return Arrangement(x, y, hue, tuple(rest[:2]), shown)


def _thinned(array: xr.DataArray, dim: str, count: int) -> list[int]:
    """Evenly spaced numbers, or the first labels."""
    last = array.sizes[dim] - 1 if is_numeric(array, dim) else count - 1
    return np.linspace(0, last, count).round().astype(int).tolist()
