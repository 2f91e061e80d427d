"""The complex band diagram of a repeated block."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from metasweep._analysis import means
from metasweep._analysis.figures import marks
from metasweep._analysis.figures.arrangement import arrange, is_numeric
from metasweep._analysis.figures.legend import Legend
from metasweep._analysis.figures.style import COLOURS, axis_label, fixed_label
from metasweep._errors import InputError

# In Im k_z d / π: a band below the first counts as propagating, and one above the second is left out.
_PROPAGATING, _TOO_EVANESCENT = 5e-3, 0.5


def plot_bands(result: xr.Dataset, along: str | None) -> Figure:
    """Re k_z, |Im k_z| and the reflectance side by side, with one axis upwards. Other axes are at their first value."""
    points = result["band_period"]
    points = points.squeeze([dim for dim, size in points.sizes.items() if size == 1])
    if not points.ndim:
        raise InputError("a band diagram needs an axis, such as wavelength; select less, or choose another variable")
    along = arrange(points, along, None).x
    if not is_numeric(points, along):
        raise InputError(f"a band diagram needs an axis of numbers, but {along} holds labels; choose another as x")
    others = [str(dim) for dim in result["band_period"].dims if dim != along]
    line = result[["bands", "band_period", "reflectance"]].assign(marks.evidence(result)).isel(dict.fromkeys(others, 0))
    line = line.compute().sortby(along)

    phases = (line["bands"] * line["band_period"] / np.pi).transpose(along, "band").values
    # The zone's edge is stored at +π/d only, and drawn at both ends.
    phases = np.hstack([phases, np.where(np.isclose(phases.real, 1), phases - 2, complex(np.nan, np.nan))])
    heights = np.broadcast_to(line[along].values[:, None], phases.shape)
    decay = abs(phases.imag)
    kinds = {
        "evanescent": ((decay >= _PROPAGATING) & (decay < _TOO_EVANESCENT), COLOURS[4]),
        "propagating": (decay < _PROPAGATING, COLOURS[0]),
    }
    figure, (real, imaginary, power) = plt.subplots(1, 3, figsize=(10, 5.6), sharey=True, width_ratios=(3, 2, 2))
    legend = Legend()
    for label, (chosen, colour) in kinds.items():
        (legend.curves[label],) = real.plot(phases.real[chosen], heights[chosen], ".", color=colour, markersize=4)
        imaginary.plot(decay[chosen], heights[chosen], ".", color=colour, markersize=4)
    real.set(xlabel=r"Re $k_z d\,/\,\pi$", ylabel=axis_label(line[along]), xlim=(-1.04, 1.04))
    real.margins(y=0.01)
    imaginary.set(xlabel=r"|Im $k_z$| $d\,/\,\pi$")

    reflectance = line["reflectance"]
    if reflectance.sizes.get("polarization", 1) > 1:
        reflectance = means.unpolarized(reflectance)
    values = reflectance.values.ravel()
    power.plot(values, heights[:, 0], color="0.2", linewidth=1.3)
    marks.mark_points(power, values, heights[:, 0], marks.classify(line).values, legend)
    power.set(xlabel="Reflectance", xlim=(-0.03, 1.03))
    for axes in (imaginary, power):
        axes.margins(y=0.01)

    figure.suptitle(fixed_label(line["band_period"]))
    legend.place(figure)
    return figure
