"""Listed points in a figure: the dimension `point` becomes an axis of one of its coordinates."""

from collections.abc import Sequence

import xarray as xr

from metasweep._analysis.figures.arrangement import MOST_LINES, is_numeric
from metasweep._analysis.figures.style import values_label
from metasweep._analysis.selection import POINT, varying_along_points
from metasweep._analysis.spectra import spectral_name


def as_an_axis(
    result: xr.Dataset, x: str | None, y: str | None, averaged: Sequence[str | None]
) -> tuple[xr.Dataset, list[str]]:
    """The result to draw, and the names that vary beside `x` if that is a coordinate of the points.

    A coordinate that is the same at all points becomes a scalar. Points that stay a list are labelled if they are few.
    """
    along = [str(name) for name, coordinate in result.coords.items() if coordinate.dims == (POINT,) and name != POINT]
    if not along or {POINT, *along} & set(averaged):
        return result, []
    varying = varying_along_points(result)
    constant = [name for name in along if name not in (x, y) and len(set(result[name].values.tolist())) == 1]
    result = result.assign_coords({name: result[name].variable[0] for name in constant})
    numbers = [name for name in varying if is_numeric(result[name], name)]
    axes = result["status"].sizes if "status" in result else result.sizes
    has_axis = x is not None or any(axes[dim] > 1 and is_numeric(result, str(dim)) for dim in axes if dim != POINT)
    if POINT in (x, y):
        chosen = None
    elif x in along or (y in along and has_axis):
        chosen = x if x in along else y
    elif spectral_name(result) in varying and x is None and y != spectral_name(result):
        chosen = spectral_name(result)
    elif len(varying) == 1 or (numbers and not has_axis):
        chosen = next((name for name in numbers or varying if name != y), y)
    else:
        chosen = None
    if chosen is not None:
        others = [name for name in varying if name != chosen]
        return result.swap_dims({POINT: chosen}).drop_vars(POINT, errors="ignore"), others
    if varying and result.sizes[POINT] <= MOST_LINES:
        labels = [values_label(result[varying[0]].isel({POINT: i}), varying) for i in range(result.sizes[POINT])]
        if len(set(labels)) == len(labels):
            result = result.assign_coords({POINT: labels})
    return result, []
