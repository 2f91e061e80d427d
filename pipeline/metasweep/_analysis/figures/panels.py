"""One panel of a figure. Its data has `values`, `status` and, where there is a lattice, `margins`.

`margins` (_side, _rank, ...) is a threshold's wavelength over the point's, less 1, so a threshold lies where it is 0.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from metasweep._analysis.figures.arrangement import is_numeric
from metasweep._analysis.figures.style import COLOURS, values_label
from metasweep._layout import FAILED, FLAGGED

_MISSING = "#d0d0d0"
_THRESHOLD = "#ff4d4d"
_DASHES = {"reflection": (0, (5, 3)), "transmission": (0, (1, 2))}
# Polarizations often coincide, and must then show through each other.
_POLARIZATION_STYLES = {"minus": (0, (4, 2)), "te": (0, (5, 2, 1, 2)), "tm": (0, (1, 1.5))}
_MOST_MARKERS = 25
_MOST_DOTS = 300


def draw_lines(axes: Axes, panel: xr.Dataset, x: str, hue: str | None) -> None:
    """Curves along an axis of numbers, or bars along one of labels."""
    curves = [panel.isel({hue: index}) for index in range(panel.sizes[hue])] if hue else [panel]
    numeric = is_numeric(panel["values"], x)
    width = 0.8 / len(curves)
    for number, (curve, colour) in enumerate(zip(curves, COLOURS, strict=False)):
        values = curve["values"].values
        label = values_label(curve["values"], [hue]) if hue else None
        if numeric:
            positions = curve[x].values
            dashes: Any = _POLARIZATION_STYLES.get(str(label), "-") if hue == "polarization" else "-"
            marker = "o" if len(values) <= _MOST_MARKERS else ""
            axes.plot(positions, values, color=colour, linestyle=dashes, marker=marker, markersize=4, label=label)
        else:
            positions = np.arange(len(values)) + (number + 0.5) * width - 0.4
            axes.bar(positions, values, width, color=colour, label=label)
        _mark_points(axes, positions, values, curve["status"].broadcast_like(curve["values"]).values)
        if "margins" in curve and hue in panel["margins"].dims:
            _draw_crossings(axes, curve.isel(_rank=[0]), x, colour)
    if "margins" in panel and hue not in panel["margins"].dims:
        _draw_crossings(axes, panel, x, "0.4")
    if numeric:
        axes.margins(x=0.02)
    else:
        labels = [values_label(panel["values"].isel({x: index}), [x]) for index in range(panel.sizes[x])]
        axes.set_xticks(range(len(labels)), labels)
        if len(labels) > 12:
            axes.tick_params("x", labelrotation=90, labelsize=9)
        elif len("".join(labels)) > 30:
            axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right")
    axes.spines[["top", "right"]].set_visible(False)


def draw_map(axes: Axes, panel: xr.Dataset, x: str, y: str, colour_map: str, scale: Normalize) -> QuadMesh:
    """Points without a value are grey; flagged ones are dotted, or hatched where they are many."""
    values = panel["values"].transpose(y, x)
    across, up = values[x].values, values[y].values
    colours = mpl.colormaps[colour_map].with_extremes(bad=_MISSING)
    mesh = axes.pcolormesh(across, up, values.values, cmap=colours, norm=scale, shading="nearest", rasterized=True)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if values.isnull().any():
        axes.add_patch(_key(facecolor=_MISSING, label="no value"))

    flagged = panel["status"].broadcast_like(values).transpose(y, x).values == FLAGGED
    if flagged.sum() > _MOST_DOTS and min(values.shape) > 1:
        hatched = axes.contourf(across, up, flagged, levels=[0.5, 1.5], colors="none", hatches=["///"])
        hatched.set(edgecolor=(1, 1, 1, 0.55), linewidth=0)
        axes.add_patch(_key(facecolor="0.4", edgecolor="white", hatch="///", label="flagged"))
    elif flagged.any():
        rows, columns = np.nonzero(flagged)
        axes.plot(across[columns], up[rows], "o", markersize=4, mfc="white", mec="black", mew=0.6, label="flagged")

    if "margins" in panel and min(values.shape) > 1:
        for side, first, margin in _distinct_thresholds(panel, (y, x)):
            style: dict[str, Any] = {"linewidths": 1.8 if first else 0.8, "linestyles": [_DASHES[side]]}
            axes.contour(across, up, margin, levels=[0], colors=_THRESHOLD, **style)
            axes.plot([], [], color=_THRESHOLD, linestyle=_DASHES[side], label=f"threshold in {side}")
    return mesh


def add_legend(figure: Figure, panels: Sequence[Axes]) -> None:
    """One legend below all panels, with each entry once and the curves first."""
    entries = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    marks = ("flagged", "failed", "no value", *(f"threshold in {side}" for side in _DASHES))
    labels = sorted(entries, key=lambda label: label in marks)
    if labels:
        columns = max(1, int(11.5 * figure.get_figwidth()) // (max(map(len, labels)) + 5))
        rows = -(-len(labels) // columns)
        handles = [entries[label] for label in labels]
        figure.legend(handles, labels, loc="outside lower center", ncols=-(-len(labels) // rows), handlelength=2.6)


def _key(**style: Any) -> Rectangle:
    """An entry for the legend that covers nothing in the panel."""
    return Rectangle((np.nan, np.nan), 0, 0, **style)


def _mark_points(axes: Axes, positions: np.ndarray, values: np.ndarray, status: np.ndarray) -> None:
    flagged, failed = status == FLAGGED, status == FAILED
    if flagged.any():
        size = 7 if len(values) <= 4 * _MOST_MARKERS else 3.5
        axes.plot(positions[flagged], values[flagged], "ko", markersize=size, mfc="none", mew=0.7, label="flagged")
    if failed.any():
        at_the_foot = axes.get_xaxis_transform()
        axes.plot(positions[failed], np.full(failed.sum(), 0.02), "kx", mew=1, transform=at_the_foot, label="failed")


def _draw_crossings(axes: Axes, panel: xr.Dataset, x: str, colour: str) -> None:
    positions = panel[x].values
    for side, first, margin in _distinct_thresholds(panel, (x,)):
        for i in np.flatnonzero((margin[:-1] * margin[1:] <= 0) & (margin[:-1] != margin[1:])):
            crossing = positions[i] + (positions[i + 1] - positions[i]) * margin[i] / (margin[i] - margin[i + 1])
            axes.axvline(crossing, color=colour, linestyle=_DASHES[side], linewidth=1.3 if first else 0.7, zorder=1)
        axes.plot([], [], color="0.4", linestyle=_DASHES[side], linewidth=1.3, label=f"threshold in {side}")


def _distinct_thresholds(panel: xr.Dataset, dims: tuple[str, ...]) -> Iterator[tuple[str, bool, np.ndarray]]:
    """The side, whether it is that side's first, and the margin over `dims`, of each threshold within the panel."""
    frame = xr.Dataset(coords={dim: panel[dim].values for dim in dims})
    margins = panel["margins"].broadcast_like(frame).transpose("_side", "_rank", *dims)
    drawn: list[np.ndarray] = []
    for side, ranks in zip(margins["_side"].values, margins.values, strict=True):
        for rank, margin in enumerate(ranks):
            crosses = (margin < 0).any() and (margin > 0).any()
            if crosses and not any(np.allclose(margin, other, atol=1e-9, equal_nan=True) for other in drawn):
                drawn.append(margin)
                yield str(side), rank == 0, margin
