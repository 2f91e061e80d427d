"""The wavelengths and quality factors of resonances, against another axis or against each other."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from metasweep._analysis.figures.arrangement import arrange, is_numeric
from metasweep._analysis.figures.legend import Legend
from metasweep._analysis.figures.style import COLOURS, axis_label, fixed_label, value_label
from metasweep._analysis.selection import variable_of

_SHOWN = ("wavelength", "quality_factor")
# An axis of positive numbers that spans this factor in about even ratios is drawn logarithmic.
_WIDE = 10
_MARKERS = "os^"


def are_resonances(result: xr.Dataset) -> bool:
    return "resonance" in result.coords.keys() | result.dims and bool(set(_SHOWN) & result.data_vars.keys())


def plot_resonances(result: xr.Dataset, variable: str | None, x: str | None) -> Figure:
    """A line for each resonance, with bars for its errors, in a panel for each variable.

    Further axes are at their first value.
    """
    names = [variable] if variable else [name for name in _SHOWN if name in result.data_vars]
    result = result if "resonance" in result.dims else result.expand_dims("resonance")
    frame = variable_of(result, names[0]).sum("resonance")
    frame = frame.squeeze([dim for dim, size in frame.sizes.items() if size == 1 and dim != x])
    along = arrange(frame, x, None).x if frame.ndim or x else None
    shown = result.isel({dim: 0 for dim in result.dims if dim not in (along, "resonance")}).compute()
    if along is None and "wavelength" in shown:
        names = [name for name in names if name != "wavelength"] or ["quality_factor"]
    numeric = along is not None and is_numeric(frame, along)
    shown = shown.sortby(along) if along and numeric else shown

    figure, grid = plt.subplots(len(names), figsize=(8, 2.4 + 2.4 * len(names)), sharex=True, squeeze=False)
    legend = Legend()
    for axes, name in zip(grid.flat, names, strict=True):
        looks = itertools.cycle(itertools.product(_MARKERS, COLOURS))
        for index, (marker, colour) in zip(range(shown.sizes["resonance"]), looks, strict=False):
            mode = shown.isel(resonance=index)
            values = np.atleast_1d(mode[name].values)
            if not np.isfinite(values).any():
                continue
            across = np.atleast_1d(mode[along or ("wavelength" if "wavelength" in mode else "resonance")].values)
            across = np.arange(len(values)) if along and not numeric else across
            (line,) = axes.plot(across, values, marker + "-" * numeric, color=colour, markersize=5 if numeric else 7)
            if f"{name}_error" in mode:
                error = np.atleast_1d(mode[f"{name}_error"].values)
                axes.vlines(across, np.maximum(values - error, values / 10), values + error, colour, linewidth=1)
            if along and 1 < shown.sizes["resonance"] <= len(_MARKERS) * len(COLOURS):
                legend.curves[f"resonance {shown['resonance'].values[index]}"] = line
        if not axes.lines:
            axes.text(0.5, 0.5, "no resonance", ha="center", transform=axes.transAxes)
        elif name == "quality_factor":
            axes.set_yscale("log")
        axes.set_ylabel(axis_label(shown[name]))
        axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(axis_label(shown[along or ("wavelength" if "wavelength" in shown else "resonance")]))
    if along and not numeric:
        axes.set_xticks(range(shown.sizes[along]), [value_label(label) for label in shown[along]])
    elif along and _is_geometric(shown[along].values):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(shown[along].values)) < 3 else (1,)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    figure.suptitle(fixed_label(shown[names[0]]))
    legend.place(figure)
    return figure


def _is_geometric(values: np.ndarray) -> bool:
    """Whether ascending values are spread more evenly on a logarithmic scale than on a linear one."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < _WIDE * values[0]:
        return False
    linear, logarithmic = (np.diff(scaled).max() / np.ptp(scaled) for scaled in (values, np.log(values)))
    return bool(logarithmic < linear)
