"""One panel of a figure. Its data has `_values`, their `_marks`, and the margins of any thresholds."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from metasweep._analysis.figures import marks, threshold_lines
from metasweep._analysis.figures.arrangement import Arrangement, is_numeric
from metasweep._analysis.figures.legend import Legend, key
from metasweep._analysis.figures.style import COLOURS, MISSING, values_label

# Polarizations often coincide over part of a spectrum, and must then show through each other.
_POLARIZATION_STYLES = {"minus": (0, (4, 2)), "te": (0, (5, 2, 1, 2)), "tm": (0, (1, 1.5))}
_MOST_MARKERS = 25
# Curves that differ by less than this share of the figure's range look like one.
_HAIR = 3e-3
_TURN = 4


def draw_lines(axes: Axes, panel: xr.Dataset, layout: Arrangement, span: float, legend: Legend) -> None:
    """Curves along an axis of numbers, or bars along one of labels. `span` is the range of all panels' values."""
    x, hue = layout.x, layout.hue
    curves = [panel.isel({hue: index}) for index in range(panel.sizes[hue])] if hue else [panel]
    numeric, width = is_numeric(panel["_values"], x), 0.8 / len(curves)
    own_thresholds = threshold_lines.vary_along(panel, hue)
    for number, (curve, colour) in enumerate(zip(curves, COLOURS, strict=False)):
        values = curve["_values"].values
        label = values_label(curve["_values"], [hue]) if hue else None
        handle: Any
        if numeric:
            positions = curve[x].values
            dashes = _POLARIZATION_STYLES.get(str(label), "-") if hue == "polarization" else "-"
            marker = "o" if len(values) <= _MOST_MARKERS or layout.scattered else ""
            style: dict[str, Any] = {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 4}
            equal = [
                other
                for other in range(len(curves))
                if np.allclose(curves[other]["_values"], values, rtol=0, atol=_HAIR * span + 1e-12, equal_nan=True)
            ]
            apart: dict[str, Any] = {"linestyle": ""} if layout.scattered else {}
            axes.plot(positions, values, label=label, **style | _taking_turns(equal.index(number), len(equal)) | apart)
            handle = key(**style | ({"linestyle": "-"} if len(equal) > 1 else {}) | apart)
        else:
            positions = np.arange(len(values)) + (number + 0.5) * width - 0.4
            handle = axes.bar(positions, values, width, color=colour, label=label)
        if label is not None:
            legend.curves.setdefault(label, handle)
        kinds = curve["_marks"].broadcast_like(curve["_values"]).values
        marks.mark_points(axes, positions, values, kinds, legend)
        marks.mark_failures(axes, positions, kinds, legend)
        if own_thresholds:
            threshold_lines.draw_across_lines(axes, curve, x, legend, colour)
    if not own_thresholds:
        threshold_lines.draw_across_lines(axes, panel, x, legend)
    if numeric:
        axes.margins(x=0.02)
    else:
        _label_bars(axes, [values_label(panel["_values"].isel({x: index}), [x]) for index in range(panel.sizes[x])])
    axes.spines[["top", "right"]].set_visible(False)


def _taking_turns(turn: int, count: int) -> dict[str, Any]:
    """Equal curves share one line, a dash each in turn, and their markers are nested."""
    if count == 1:
        return {}
    dashes = ((count - turn) * _TURN, (_TURN, (count - 1) * _TURN))
    return {"linestyle": dashes, "markersize": 3 + min(2.6, 10 / count) * (count - 1 - turn), "markeredgewidth": 0}


def _label_bars(axes: Axes, labels: list[str]) -> None:
    axes.set_xticks(range(len(labels)), labels)
    if len(labels) > 12:
        axes.tick_params("x", labelrotation=90, labelsize=9)
    elif len("".join(labels)) > 30:
        axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right")


def draw_map(
    axes: Axes, panel: xr.Dataset, x: str, y: str, colour_map: str, scale: Normalize, legend: Legend
) -> ScalarMappable:
    """Points without a value are grey, and those outside the light cone blank."""
    values = panel["_values"].transpose(y, x)
    kinds = panel["_marks"].broadcast_like(values).transpose(y, x).values
    across, up, inside = values[x].values, values[y].values, kinds != marks.OUTSIDE
    colours = mpl.colormaps[colour_map].with_extremes(bad=MISSING)
    style: dict[str, Any] = {"shading": "nearest", "rasterized": True, "alpha": None if inside.all() else 1.0 * inside}
    axes.pcolormesh(across, up, values.values, cmap=colours, norm=scale, **style)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if (values.isnull().values & inside).any():
        legend.marks["no value"] = Patch(facecolor=MISSING)
    marks.mark_map(axes, across, up, kinds, legend)
    if min(values.shape) > 1:
        threshold_lines.draw_on_map(axes, panel, x, y, legend)
    return ScalarMappable(scale, colours)


def draw_cloud(
    axes: Axes, panel: xr.Dataset, x: str, y: str, colour_map: str, scale: Normalize, legend: Legend
) -> ScalarMappable:
    """Listed points as dots at two of their coordinates, coloured by their values."""
    values, colours = panel["_values"], mpl.colormaps[colour_map].with_extremes(bad=MISSING)
    across, up = values[x].values, values[y].values
    axes.scatter(across, up, 60, values.values, cmap=colours, norm=scale, plotnonfinite=True)
    if values.isnull().any():
        legend.marks["no value"] = key(color=MISSING, marker="o", linestyle="")
    marks.mark_points(axes, across, up, panel["_marks"].broadcast_like(values).values, legend)
    return ScalarMappable(scale, colours)
