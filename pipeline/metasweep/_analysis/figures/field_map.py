"""A cut through the fields as a picture."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.patheffects import withStroke
from shapely.geometry.base import BaseGeometry

from metasweep._analysis.figures.legend import Legend
from metasweep._analysis.figures.style import MISSING, fixed_label, styled, units_of, value_label, wrapped
from metasweep._analysis.geometry.areas import path_of
from metasweep._analysis.geometry.cuts import Extent

# The field is singular at edges, so the colours end at this quantile if the greatest value is far beyond it.
_QUANTILE = 0.998
# A cut that is more slender than this is stretched.
_SLENDER = 3.5


def draw_field(values: xr.DataArray, level: xr.DataArray, plane: str, extent: Extent, borders: BaseGeometry) -> Figure:
    """`values` (up, across) is named for its quantity. `level` is the plane's third coordinate, with its unit."""
    quantity, sizes = str(values.name), abs(values.values[np.isfinite(values.values)])
    greatest, most = (sizes.max(), np.quantile(sizes, _QUANTILE)) if sizes.size else (1, 1)
    # A component that symmetry forbids is round-off, which must not fill the scale.
    limit = max(most if greatest > 1.3 * most else greatest, 1e-9)
    signed = not quantity.endswith("2")
    shape = (extent[3] - extent[2]) / (extent[1] - extent[0])
    drawn = float(np.clip(shape, 1 / _SLENDER, _SLENDER))
    with styled():
        size = (max(5.6 * min(1, 1 / drawn) + 2.4, 6), 5.6 * min(1, drawn) + 1.6)
        figure, axes = plt.subplots(figsize=size, layout="compressed")
        colours = mpl.colormaps["RdBu_r" if signed else "inferno"].with_extremes(bad=MISSING)
        image = axes.imshow(
            values.values,
            colours,
            vmin=-limit if signed else 0,
            vmax=limit,
            origin="lower",
            extent=extent,
            aspect=drawn / shape,
            interpolation="nearest",
        )
        ink, rim = ("black", "white") if signed else ("white", "black")
        halo = [withStroke(linewidth=2, foreground=(rim, 0.5))]
        axes.add_artist(PathPatch(path_of(borders), fill=False, edgecolor=ink, linewidth=1, path_effects=halo))
        axes.set(xlabel=f"{plane[0]} ({units_of(level)})", ylabel=f"{plane[1]} ({units_of(level)})")
        axes.locator_params(axis="x", nbins=5 if drawn > 1 else 8, steps=[1, 2, 5, 10])
        beyond = "neither" if greatest <= limit else "both" if signed else "max"
        label = _label(quantity) + (f", up to {greatest:.3g}" if greatest > limit else "")
        figure.colorbar(image, ax=axes, label=label, extend=beyond)
        figure.suptitle(wrapped(f"{value_label(level)}, {fixed_label(values)}", int(9 * size[0])))
        legend = Legend()
        legend.marks = {"no value": Patch(facecolor=MISSING)} if sizes.size < values.size else {}
        legend.place(figure)
    return figure


def _label(quantity: str) -> str:
    if quantity == "helicity":
        return "Helicity density"
    field = ("Z_0 H" if quantity[0] == "H" else "E") + (f"_{quantity[1]}" if quantity[1] in "xyz" else "")
    return f"$|{field}|^2 / |E_0|^2$" if quantity.endswith("2") else f"Re ${field} / |E_0|$"
