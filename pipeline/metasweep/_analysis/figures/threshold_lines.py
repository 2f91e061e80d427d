"""Diffraction thresholds and the light cone in a panel, one line for each order.

A panel's data has them as margins, which are positive where the order propagates, so a line lies where one is 0.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from metasweep._analysis.figures.legend import Legend, key
from metasweep._analysis.thresholds import margins

_DASHES = {"cone": "-", "reflection": (0, (5, 3)), "transmission": (0, (1, 2))}
_ON_A_MAP = "#ff4d4d"
_RANKS = 6
_TIE = 1e-9


def margins_for(result: xr.Dataset, values: xr.DataArray) -> dict[str, xr.DataArray]:
    """The variables to add to a figure's data. Over an axis that was averaged, only the first threshold remains."""
    found = {}
    for name, margin in margins(result).items():
        margin = margin.squeeze([dim for dim, size in margin.sizes.items() if size == 1 and dim != "_order"], drop=True)
        if averaged := [dim for dim in margin.dims if dim not in (*values.dims, "_order")]:
            # A mean has a value only where all of its points lie in the light cone.
            margin = (margin.min if name == "cone" else margin.max)([*averaged, "_order"]).expand_dims("_order")
        found[f"_{name}"] = margin.rename(_order=f"_{name}_order")
    return found


def vary_along(panel: xr.Dataset, dim: str | None) -> bool:
    return any(dim in panel[f"_{name}"].dims for name in _DASHES if f"_{name}" in panel)


def draw_across_lines(axes: Axes, panel: xr.Dataset, x: str, legend: Legend, colour: str | None = None) -> None:
    """Upright lines. Those of one curve among several have its `colour`, and are only the first of each side."""
    positions = panel[x].values
    for name, first, margin in _lines(panel, (x,)):
        if colour and not first:
            continue
        for i in np.flatnonzero((margin[:-1] * margin[1:] <= 0) & (margin[:-1] != margin[1:])):
            crossing = positions[i] + (positions[i + 1] - positions[i]) * margin[i] / (margin[i] - margin[i + 1])
            width = 1.3 if first else 0.7
            axes.axvline(crossing, color=colour or "0.4", linestyle=_DASHES[name], linewidth=width, zorder=1)
        legend.marks[_label(name)] = key(color="0.4", linestyle=_DASHES[name], linewidth=1.3)


def draw_on_map(axes: Axes, panel: xr.Dataset, x: str, y: str, legend: Legend) -> None:
    for name, first, margin in _lines(panel, (y, x)):
        colour = "black" if name == "cone" else _ON_A_MAP
        style: dict[str, Any] = {"linewidths": 1.8 if first else 0.8, "linestyles": [_DASHES[name]]}
        axes.contour(panel[x].values, panel[y].values, margin, levels=[0], colors=colour, **style)
        legend.marks[_label(name)] = key(color=colour, linestyle=_DASHES[name])


def _label(name: str) -> str:
    return "light cone" if name == "cone" else f"threshold in {name}"


def _lines(panel: xr.Dataset, dims: tuple[str, ...]) -> Iterator[tuple[str, bool, np.ndarray]]:
    """The kind of each distinct line in the panel, whether it is somewhere the first, and its margin over `dims`.

    An order is drawn, whole, if it is among the first few to propagate anywhere in the panel.
    """
    frame = xr.Dataset(coords={dim: panel[dim].values for dim in dims})
    drawn: list[np.ndarray] = []
    beyond: Any = False
    for name in (name for name in _DASHES if f"_{name}" in panel):
        orders = panel[f"_{name}"].broadcast_like(frame).transpose(f"_{name}_order", *dims).values
        orders = np.where(beyond, np.nan, orders)
        ranked = -np.sort(-orders, axis=0)
        early = [order for order in orders if (order >= ranked[:_RANKS][-1] - _TIE).any()] or list(orders)
        distinct = [order for i, order in enumerate(early) if not _is_among(order, early[:i])]
        leading = np.array([order >= ranked[0] - _TIE for order in distinct])
        for order, leads in zip(distinct, leading & (leading.sum(axis=0) == 1), strict=True):
            if (order < 0).any() and (order > 0).any() and not _is_among(order, drawn):
                drawn.append(order)
                yield name, bool(leads.any()), order
        if name == "cone":
            beyond = orders[0] < 0


def _is_among(margin: np.ndarray, others: list[np.ndarray]) -> bool:
    return any(np.allclose(margin, other, atol=_TIE, equal_nan=True) for other in others)
