"""Measured spectra on top of computed ones."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from metasweep._analysis.figures.legend import Legend
from metasweep._analysis.figures.style import literal
from metasweep._analysis.measured import Curve
from metasweep._analysis.spectra import spectral_name, spectral_unit
from metasweep._errors import InputError
from metasweep._spelling import listing
from metasweep._units import convert, span

_MARKERS = "os^Dv<>p"
_MOST_OPEN_MARKERS = 60


def curves_of(measured: Sequence[Curve], name: str) -> list[Curve]:
    """The columns that hold the variable; or, failing that, those that do not say what they hold."""
    name = name.removeprefix("ellipsometric_")
    found = [curve for curve in measured if curve.variable == name]
    found = found or [curve for curve in measured if curve.variable is None]
    if measured and not found:
        held = listing(dict.fromkeys(curve.variable for curve in measured))
        raise InputError(f"the measurement has {held}, but not {name}; choose one of those as the variable")
    return found


def draw_measured(axes: Axes, curves: Sequence[Curve], panel: xr.Dataset, x: str, legend: Legend) -> None:
    """Within the range of the spectral axis, which must be `x`."""
    if x != spectral_name(panel):
        raise InputError(f"a measured spectrum needs the spectral axis along x, not {x}; neither select nor average it")
    unit, axis = spectral_unit(panel), panel[x].values
    for number, curve in enumerate(curves):
        positions = convert(curve.spectrum, curve.unit, unit)
        inside = (positions >= axis.min() * (1 - 1e-9)) & (positions <= axis.max() * (1 + 1e-9))
        if not inside.any():
            raise InputError(
                f"{curve.label} covers {span(positions, unit)}, and the result {span(axis, unit)}; check its unit"
            )
        label, few = literal(curve.label), inside.sum() <= _MOST_OPEN_MARKERS
        style: dict[str, Any] = {"markersize": 5.5, "mfc": "none", "mew": 1} if few else {"markersize": 2.2, "mew": 0}
        marker, shade = _MARKERS[number % len(_MARKERS)], str(0.6 * number / max(len(curves) - 1, 1) * (not few))
        (dots,) = axes.plot(positions[inside], curve.values[inside], marker, color=shade, label=label, **style)
        legend.curves[label] = dots
