"""Marks on doubtful points, which grow with the error, and on points without a value."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from metasweep._analysis.figures.legend import Legend
from metasweep._layout import FAILED, FLAGGED, GOOD
from metasweep._reasons import BITS

UNMARKED, DOUBTFUL, SLIGHT, MODERATE, SEVERE, LOST, OUTSIDE = range(7)

_MOST_LARGE_MARKS = 100
_MOST_DOTS = 300


@dataclass(frozen=True)
class _Look:
    label: str
    marker: str
    size: float
    fill: str | None
    hatch: str


_LOOKS = {
    DOUBTFUL: _Look("flagged", "o", 7, None, "///"),
    SLIGHT: _Look("flagged, error < 0.01", "o", 3, "black", ".."),
    MODERATE: _Look("flagged, error 0.01 to 0.1", "D", 7, "#F0E442", "\\\\\\\\"),
    SEVERE: _Look("flagged, error > 0.1", "^", 10, "#e00000", "xxxx"),
}


def evidence(result: xr.Dataset) -> dict[str, Any]:
    """What `classify` needs, fit to be averaged. An unphysical R, T or A is wrong by at least its excess."""
    error, reason = result.get("error_estimate", 0.0), result.get("reason", np.uint16(0))
    for name in ("reflectance", "transmittance", "absorptance"):
        if name in result.data_vars and "reason" in result:
            excess = abs(result[name] - 0.5) - 0.5
            excess = excess.max("polarization", skipna=False) if "polarization" in excess.dims else excess
            error = xr.ufuncs.fmax(error, excess.where((reason & BITS["unphysical"]) != 0, 0))
    return {"status": result.get("status", GOOD), "reason": reason, "_error": error}


def classify(shown: xr.Dataset) -> xr.DataArray:
    """A point's error counts as slight only if nothing but the tolerance is in doubt."""
    return xr.apply_ufunc(_classes, shown["status"], shown["reason"], shown["_error"])


def _classes(status: np.ndarray, reason: np.ndarray, error: np.ndarray) -> np.ndarray:
    flagged, failed = status == FLAGGED, status == FAILED
    cases = {
        OUTSIDE: failed & (reason.astype(np.int64) & BITS["outside_light_cone"] != 0),
        LOST: failed,
        SEVERE: flagged & (error > 0.1),
        MODERATE: flagged & (error >= 0.01),
        SLIGHT: flagged & (error > 0) & np.isin(reason, (0, BITS["tolerance_not_met"])),
        DOUBTFUL: flagged,
    }
    return np.select(list(cases.values()), list(cases), UNMARKED)


def mark_points(axes: Axes, x: np.ndarray, y: np.ndarray, marks: np.ndarray, legend: Legend) -> None:
    """Flagged points among (x, y)."""
    scale = 1 if len(x) <= _MOST_LARGE_MARKS else 0.6
    for kind, look in _LOOKS.items():
        if (chosen := marks == kind).any():
            _dots(axes, x[chosen], y[chosen], look, scale * look.size, "none", legend)


def mark_failures(axes: Axes, x: np.ndarray, marks: np.ndarray, legend: Legend) -> None:
    """Crosses at the foot of a line plot."""
    if (lost := marks == LOST).any():
        style: dict[str, Any] = {"mew": 1, "transform": axes.get_xaxis_transform(), "label": "failed"}
        (legend.marks["failed"],) = axes.plot(x[lost], np.full(lost.sum(), 0.02), "kx", **style)


def mark_map(axes: Axes, across: np.ndarray, up: np.ndarray, marks: np.ndarray, legend: Legend) -> None:
    """Dots on the flagged points of `marks` (up, across), or hatching where they are many."""
    many = np.isin(marks, list(_LOOKS)).sum() > _MOST_DOTS and min(marks.shape) > 1
    for kind, look in _LOOKS.items():
        chosen = marks == kind
        # Hatching would miss lone points, which matter most where the error is large.
        if many and chosen.sum() > (_MOST_DOTS if kind == SEVERE else _MOST_DOTS // 10):
            hatched = axes.contourf(across, up, chosen, levels=[0.5, 1.5], colors="none", hatches=[look.hatch])
            colour = "white" if kind == SLIGHT else look.fill or "white"
            hatched.set(edgecolor=(colour, 0.6), linewidth=0)
            legend.marks[look.label] = Patch(facecolor="0.4", edgecolor=colour, hatch=look.hatch)
        elif chosen.any():
            rows, columns = np.nonzero(chosen)
            _dots(axes, across[columns], up[rows], look, 0.6 * look.size, "white", legend, edge=kind == SLIGHT)


def _dots(
    axes: Axes, x: np.ndarray, y: np.ndarray, look: _Look, size: float, blank: str, legend: Legend, edge: bool = False
) -> None:
    """With `edge`, a dark dot gets a white rim, to show on a dark map."""
    style: dict[str, Any] = {"mfc": look.fill or blank, "mec": "white" if edge else "black", "mew": 0.6, "zorder": 3}
    (dots,) = axes.plot(x, y, look.marker, markersize=size + edge, label=look.label, **style)
    legend.marks.setdefault(look.label, dots)
