"""A figure of a result: lines or maps, in panels, with diffraction thresholds and marks on doubtful points."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from metasweep._analysis import means
from metasweep._analysis.figures import panels
from metasweep._analysis.figures.arrangement import Arrangement, arrange, is_numeric
from metasweep._analysis.figures.bands import plot_bands
from metasweep._analysis.figures.style import axis_label, fixed_label, styled, values_label
from metasweep._analysis.selection import select, variable_of
from metasweep._analysis.spectra import Spectrum, spectral_name
from metasweep._analysis.thresholds import threshold_margins
from metasweep._errors import InputError
from metasweep._layout import GOOD


@dataclass(frozen=True)
class View:
    """What to show of a result; see `ResultAccessor.plot`."""

    variable: str | None
    sel: Mapping[str, Any]
    mean: Sequence[str]
    weights: Spectrum | None
    x: str | None
    y: str | None
    thresholds: bool


def plot(result: xr.Dataset, view: View) -> Figure:
    """Only the points that are shown, or averaged over, are read."""
    name = view.variable or _default_variable(result, view)
    selected = select(result, view.sel)
    variable_of(selected, name)
    with styled():
        if name == "bands":
            if view.mean or view.weights is not None:
                raise InputError("bands cannot be averaged; select points, or choose a variable such as reflectance")
            return plot_bands(selected, view.x)
        shown, notes = _reduce(selected, name, view)
        layout = arrange(shown["values"], view.x, view.y)
        notes += [
            f"{len(kept)} of {shown.sizes[dim]} values of {dim}"
            for dim, kept in layout.shown.items()
            if isinstance(kept, list)
        ]
        shown = shown.isel(layout.shown).compute()
        if view.thresholds and spectral_name(shown) and is_numeric(shown["values"], layout.x):
            shown = shown.assign(_margins(selected.isel(layout.shown), shown["values"]))
        shown = shown.sortby([dim for dim in (layout.x, layout.y) if dim and is_numeric(shown["values"], dim)])
        label = axis_label(shown["values"].rename(name))
        figure = _draw(shown, layout, label)
        details = ", ".join(filter(None, [fixed_label(shown["values"]), *notes]))
        caption = f"{label}: {details}" if details else ""
        figure.suptitle(textwrap.fill(caption, int(10 * figure.get_figwidth())))
    return figure


def _default_variable(result: xr.Dataset, view: View) -> str:
    if "bands" in result and not (view.mean or view.weights is not None or view.y):
        return "bands"
    return "reflectance" if "reflectance" in result else str(next(iter(result.data_vars)))


def _reduce(result: xr.Dataset, name: str, view: View) -> tuple[xr.Dataset, list[str]]:
    """The `values` and `status` to draw, and words for what was done to them."""
    values, notes = result[name], []
    if values.dtype.kind == "c":
        values = abs(values)
        notes.append("magnitude")
    shown = xr.Dataset({"values": values, "status": result.get("status", GOOD)})
    shown = means.reduce(shown, view.mean, view.weights)
    averaged = [dim for dim in dict.fromkeys(view.mean) if view.weights is None or dim != spectral_name(result)]
    notes += ["unpolarized" if dim == "polarization" else f"mean over {dim}" for dim in averaged]
    if view.weights is not None:
        notes.append(f"{view.weights.upper()}-weighted" if isinstance(view.weights, str) else "weighted mean")
    shown = shown.squeeze([dim for dim, size in shown.sizes.items() if size == 1 and dim not in (view.x, view.y)])
    crowded = shown["values"].ndim > 2 and "polarization" not in (*view.sel, view.x, view.y)
    if crowded and "polarization" in shown.dims and shown.sizes["polarization"] == 4:
        shown = means.unpolarized(shown)
        notes.append("unpolarized")
    if not shown["values"].ndim:
        shown = shown.expand_dims("polarization" if "polarization" in shown.coords else {"point": [""]})
    return shown, notes


def _margins(result: xr.Dataset, values: xr.DataArray) -> dict[str, xr.DataArray]:
    """Where an axis was averaged over, only the first threshold at any of its values remains a line."""
    margins = threshold_margins(result)
    if margins is None:
        return {}
    margins = margins.squeeze([dim for dim in margins.dims[2:] if margins.sizes[dim] == 1])
    averaged = [dim for dim in margins.dims[2:] if dim not in values.dims]
    return {"margins": (margins.isel(_rank=[0]).max(averaged) if averaged else margins).reset_coords(drop=True)}


def _draw(shown: xr.Dataset, layout: Arrangement, label: str) -> Figure:
    (rows, columns), indices = layout.panels(shown["values"])
    size = (8.0, 5.2) if len(indices) == 1 else (4.0 * columns + 1.2, 3.1 * rows + 1.3)
    figure, grid = plt.subplots(rows, columns, figsize=size, sharex=True, sharey=True, squeeze=False)
    used = list(grid.flat[: len(indices)])
    for spare in grid.flat[len(indices) :]:
        spare.remove()
    colours = _colour_scale(shown["values"].values)
    for number, (axes, index) in enumerate(zip(used, indices, strict=True)):
        panel = shown.isel(index)
        if layout.y:
            mesh = panels.draw_map(axes, panel, layout.x, layout.y, *colours)
        else:
            panels.draw_lines(axes, panel, layout.x, layout.hue)
        axes.set_title(values_label(panel["values"], layout.facets))
        if columns > 1 and is_numeric(shown["values"], layout.x):
            axes.locator_params(axis="x", nbins=5)
        if number + columns >= len(indices):
            axes.set_xlabel("" if layout.x == "point" else axis_label(shown[layout.x]))
            axes.tick_params(labelbottom=True)
        if number % columns == 0:
            axes.set_ylabel(axis_label(shown[layout.y]) if layout.y else label)
    if layout.y:
        figure.colorbar(mesh, ax=used, label=label, aspect=15 + 10 * rows, pad=0.02)
    panels.add_legend(figure, used)
    return figure


def _colour_scale(values: np.ndarray) -> tuple[str, Normalize]:
    """One scale for all panels; diverging and centred on 0 where both signs matter."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if min(-low, high) > 0.02 * (high - low):
        return "RdBu_r", Normalize(-max(-low, high), max(-low, high))
    return "viridis", Normalize(low, high)
