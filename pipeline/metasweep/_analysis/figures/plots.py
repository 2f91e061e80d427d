"""A figure of a result: lines or maps, in panels, with diffraction thresholds and marks on doubtful points."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from metasweep._analysis import ellipsometry, means, quantities
from metasweep._analysis.figures import marks, overlay, panels, points
from metasweep._analysis.figures.arrangement import NO_AXIS, Arrangement, arrange, is_numeric
from metasweep._analysis.figures.bands import plot_bands
from metasweep._analysis.figures.legend import Legend
from metasweep._analysis.figures.multipoles import MULTIPOLE, has_multipoles, named_multipoles
from metasweep._analysis.figures.resonances import are_resonances, plot_resonances
from metasweep._analysis.figures.style import axis_label, fixed_label, styled, values_label, wrapped
from metasweep._analysis.figures.threshold_lines import margins_for
from metasweep._analysis.measured import Curve
from metasweep._analysis.selection import select, study_keys
from metasweep._analysis.spectra import Spectrum, spectral_name
from metasweep._errors import InputError
from metasweep._spelling import listing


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
    measured: Sequence[Curve]

    @property
    def averages(self) -> bool:
        return bool(self.mean) or self.weights is not None


def plot(result: xr.Dataset, view: View) -> Figure:
    """Only the points that are shown, or averaged over, are read."""
    with styled():
        if are_resonances(result) and not view.y:
            _require_plain("resonances", view)
            return plot_resonances(select(result, view.sel), view.variable, view.x)
        selected, (name,) = quantities.selected(result, [view.variable or _default_variable(result, view)], view.sel)
        averaged = [*view.mean, *[spectral_name(selected)] * (view.weights is not None)]
        selected, beside = points.as_an_axis(selected, view.x, view.y, averaged)
        if name == "bands":
            _require_plain(name, view)
            return plot_bands(selected, view.x)
        measured = overlay.curves_of(view.measured, name)
        shown, notes = _reduce(selected, name, view)
        layout = _arrange(shown["_values"], view, beside, study_keys(result))
        notes += [f"{listing(others)} varying"] if (others := [name for name in beside if name != layout.y]) else []
        notes += [
            f"{len(kept)} of {shown.sizes[dim]} values of {dim.removeprefix('_')}"
            for dim, kept in layout.shown.items()
            if isinstance(kept, list)
        ]
        shown = shown.isel(layout.shown).compute()
        shown = shown.assign(_marks=marks.classify(shown))
        numeric = is_numeric(shown["_values"], layout.x)
        if view.thresholds and spectral_name(shown) and numeric and not beside:
            shown = shown.assign(margins_for(selected.isel(layout.shown, missing_dims="ignore"), shown["_values"]))
        shown = shown.sortby([dim for dim in (layout.x, layout.y) if dim in shown.dims and is_numeric(shown, str(dim))])
        if quantities.is_wrapped_phase(selected[name]) and numeric and not (layout.y or layout.scattered):
            shown["_values"] = ellipsometry.unwrapped(shown["_values"], layout.x)
        label = axis_label(shown["_values"].rename(name))
        figure = _draw(shown, layout, label, measured)
        details = ", ".join(filter(None, [fixed_label(shown["_values"]), *notes]))
        caption = f"{label}: {details}" if details else ""
        figure.suptitle(wrapped(caption, int(10 * figure.get_figwidth())))
    return figure


def _require_plain(name: str, view: View) -> None:
    if view.averages:
        raise InputError(f"{name} cannot be averaged; select points, or choose a variable such as reflectance")
    if view.measured:
        raise InputError(f"a measured spectrum cannot be drawn on {name}; choose a variable such as reflectance")


def _default_variable(result: xr.Dataset, view: View) -> str:
    if held := [curve.variable for curve in view.measured if curve.variable]:
        return held[0]
    special = [] if view.averages or view.y or view.measured else ["bands", "multipoles", "multipole_scattering"]
    return next((name for name in (*special, "reflectance") if name in result.data_vars), str(next(iter(result))))


def _reduce(result: xr.Dataset, name: str, view: View) -> tuple[xr.Dataset, list[str]]:
    """The `_values` to draw with the evidence for their marks, and words for what was done to them."""
    values, notes = result[name], []
    if values.dtype.kind == "c":
        values = abs(values)
        notes.append("magnitude")
    if view.averages:
        means.require_a_mean(values)
    is_per_point = "status" in result and set(result["status"].dims) <= set(values.dims)
    evidence = marks.evidence(result if is_per_point else xr.Dataset())
    shown = means.reduce(xr.Dataset({"_values": values, **evidence}), view.mean, view.weights)
    averaged = [dim for dim in dict.fromkeys(view.mean) if view.weights is None or dim != spectral_name(result)]
    notes += ["unpolarized" if dim == "polarization" else f"mean over {dim}" for dim in averaged]
    if view.weights is not None:
        notes.append(f"{view.weights.upper()}-weighted" if isinstance(view.weights, str) else "weighted mean")
    shown = shown.squeeze([dim for dim, size in shown.sizes.items() if size == 1 and dim not in (view.x, view.y)])
    split = has_multipoles(shown["_values"]) and not {"degree", "multipole_type"} & {view.x, view.y}
    crowded = split or (shown["_values"].ndim > 2 and shown.sizes.get("polarization") == 4)
    if crowded and "polarization" in shown.dims and "polarization" not in (*view.sel, view.x, view.y):
        shown = means.unpolarized(shown)
        notes.append("unpolarized")
    if split:
        values, left_out = named_multipoles(shown["_values"])
        shown = shown.drop_vars(["_values", "degree", "multipole_type"]).assign(_values=values)
        notes += left_out
    if not shown["_values"].ndim:
        shown = shown.expand_dims("polarization" if "polarization" in shown.coords else {NO_AXIS: [""]})
    return shown, notes


def _arrange(values: xr.DataArray, view: View, beside: Sequence[str], study: Mapping[str, Any]) -> Arrangement:
    """`beside` has the names that vary along the listed points besides the one that is now their dimension."""
    x, listed = view.x, str(values[beside[0]].dims[0]) if beside else None
    if view.measured and view.y:
        raise InputError(f"a measured spectrum cannot be drawn on a map; select a value of {view.y} instead")
    if view.measured and x is None and spectral_name(values) in values.dims:
        x = spectral_name(values)
    if listed and (x == listed or (x is None and view.y != listed)):
        if view.y is not None and not (view.y in beside and is_numeric(values, view.y)):
            raise InputError(f"y = {view.y!r} makes no map with {listed}; select one value of {listing(beside)}")
        return dataclasses.replace(arrange(values, listed, None, lines=not view.y, cloud=view.y), scattered=True)
    hue = MULTIPOLE if MULTIPOLE in values.dims and values.ndim > 1 and not view.y else None
    layout = arrange(values, x, view.y, hue=hue, lines=bool(view.measured))
    # A dispersion map has k across and the spectrum upwards.
    names_in_k = re.findall(r"\w+", str(study.get("illumination", {}).get("k_parallel", "")))
    if layout.y in names_in_k and layout.x == spectral_name(values) and not (view.x or view.y):
        return dataclasses.replace(layout, x=str(layout.y), y=layout.x)
    return layout


def _draw(shown: xr.Dataset, layout: Arrangement, label: str, measured: Sequence[Curve]) -> Figure:
    values, legend = shown["_values"], Legend()
    (rows, columns), indices = layout.panels(values)
    width, height = (4.0, 3.1) if rows < 4 else (2.9, 2.1)
    size = (8.0, 5.2) if len(indices) == 1 else (width * columns + 1.2, height * rows + 1.3)
    figure, grid = plt.subplots(rows, columns, figsize=size, sharex=True, sharey=True, squeeze=False)
    used = list(grid.flat[: len(indices)])
    for spare in grid.flat[len(indices) :]:
        spare.remove()
    colour_map, low, high = _colour_scale(values, layout.y is not None)
    try:
        for number, (axes, index) in enumerate(zip(used, indices, strict=True)):
            panel = shown.isel(index)
            if layout.y:
                draw = panels.draw_cloud if layout.scattered else panels.draw_map
                colours = draw(axes, panel, layout.x, layout.y, colour_map, Normalize(low, high), legend)
            else:
                panels.draw_lines(axes, panel, layout, high - low, legend)
            if measured:
                overlay.draw_measured(axes, measured, panel, layout.x, legend)
            axes.set_title(values_label(panel["_values"], layout.facets))
            if is_numeric(values, layout.x):
                axes.locator_params(axis="x", nbins=7 if columns == 1 else 5)
            if number + columns >= len(indices):
                axes.set_xlabel("" if layout.x in (NO_AXIS, MULTIPOLE) else axis_label(shown[layout.x]))
                axes.tick_params(labelbottom=True)
            if number % columns == 0 and (layout.y or rows < 4):
                axes.set_ylabel(axis_label(shown[layout.y]) if layout.y else label)
    except InputError:
        plt.close(figure)
        raise
    if layout.y:
        figure.colorbar(colours, ax=used, label=label, aspect=15 + 10 * rows, pad=0.02)
    elif rows >= 4:
        figure.supylabel(label)
    legend.place(figure)
    return figure


def _colour_scale(values: xr.DataArray, is_map: bool) -> tuple[str, float, float]:
    """One scale for all panels. It is cyclic for angles that wrap, and centred on 0 where both signs matter."""
    finite = values.values[np.isfinite(values.values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if is_map and "period" in values.attrs and high - low > 180:
        return ("twilight", -180, 180) if low < 0 else ("twilight", 0, 360)
    if is_map and min(-low, high) > 0.02 * (high - low):
        return "RdBu_r", -max(-low, high), max(-low, high)
    pad = 0.05 * (abs(high) or 1) if is_map and high == low else 0
    return "viridis", low - pad, high + pad
