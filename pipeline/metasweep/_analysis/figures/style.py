"""How figures look and are labelled, and how they are saved."""

import contextlib
import os
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from metasweep._analysis.export import replacing
from metasweep._errors import InputError

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MISSING = "#d0d0d0"

_SETTINGS: Any = {
    "font.size": 12,
    "axes.titlesize": 12,
    "figure.titlesize": 13,
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in COLOURS]})",
    "lines.linewidth": 2,
    "legend.frameon": False,
    "legend.fontsize": 11,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.04,
    "figure.constrained_layout.w_pad": 0.08,
    "hatch.linewidth": 0.5,
}
_SYMBOLS = {"theta": "θ", "phi": "φ"}
_HEADINGS = {"theta": "Polar angle θ", "phi": "Azimuth φ", "cd": "Circular dichroism"}
_HEADINGS |= {"multipoles": "Radiated / incident power", "kx": "$k_x$", "ky": "$k_y$"}
_HEADINGS |= {f"{wave}_mueller": f"Mueller matrix in {wave}" for wave in ("reflection", "transmission")}
_HEADINGS |= {
    f"{wave}_mueller_normalized": f"Normalized Mueller matrix in {wave}" for wave in ("reflection", "transmission")
}
_ELLIPSOMETRIC = {"psi": "Ψ", "delta": "Δ"}
_ENDS = {"polarization_in": " in", "polarization_out": " out", "stokes_in": " in", "stokes_out": " out"}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Figures that are made within this context get the project's look; the user's settings are left alone."""
    # `rc_context` would also undo the interactive mode that a notebook turns on with its first figure.
    before = {key: mpl.rcParams[key] for key in _SETTINGS}
    mpl.rcParams.update(_SETTINGS)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def literal(text: object) -> str:
    """A user's label, safe from being typeset as a formula."""
    return str(text).replace("$", r"\$")


def units_of(array: xr.DataArray) -> str:
    units = str(array.attrs.get("units", ""))
    units = units.replace("um^2", "µm²").replace("^2", "²")
    return {"1": "", "degree": "°", "degrees": "°", "deg": "°", "um": "µm", "1/um": "1/µm"}.get(units, units)


def axis_label(array: xr.DataArray) -> str:
    """Such as "Wavelength (nm)"."""
    name = str(array.name or "value")
    words = name.replace("_", " ")
    heading = _HEADINGS.get(name) or literal(words[0].upper() + words[1:] if len(words) > 3 else words)
    if name not in array.coords:  # An axis of the sweep may be called psi or delta too.
        heading = _ELLIPSOMETRIC.get(name.removeprefix("ellipsometric_"), heading)
    return f"{heading} ({literal(units_of(array))})" if units_of(array) else heading


def value_label(coordinate: xr.DataArray) -> str:
    """A scalar coordinate, such as "θ = 30°", "hexagonal" or "te in"."""
    if coordinate.dtype.kind not in "fiu":
        return literal(coordinate.values) + _ENDS.get(str(coordinate.name), "")
    units = units_of(coordinate)
    name = _SYMBOLS.get(str(coordinate.name), coordinate.name)
    return literal(f"{name} = {coordinate.item():.5g}{'' if units in ('', '°') else ' '}{units}")


def values_label(array: xr.DataArray, names: Iterable[str]) -> str:
    """Where a slice lies along `names`."""
    return ", ".join(value_label(array[name]) for name in names)


def fixed_label(array: xr.DataArray) -> str:
    """The scalar coordinates, without the default direction and the columns of labelled rows."""
    scalars = {str(name): coordinate for name, coordinate in array.coords.items() if coordinate.ndim == 0}
    rows = tuple(f"{name}_" for name, coordinate in scalars.items() if coordinate.dtype.kind not in "fiu")
    hidden: set[str] = {name for name in scalars if name in ("theta", "phi") and scalars[name] == 0}
    hidden |= {name for name in scalars if name.startswith(rows) and scalars[name].dtype.kind in "fiu"}
    return values_label(array, [name for name in scalars if name not in hidden])


def wrapped(caption: str, width: int) -> str:
    """In lines that break at commas, so that a name stays with its value."""
    lines: list[str] = []
    for item in re.split(r"(?<=,) ", caption):
        if lines and len(lines[-1]) + len(item) < width:
            lines[-1] += f" {item}"
        else:
            lines += textwrap.wrap(item, width)
    return "\n".join(lines)


def check_figure_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower().removeprefix(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot write a figure to {str(path)!r}; end the name in .png, .pdf or .svg")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """In the format that the suffix names."""
    check_figure_path(path)
    with replacing(Path(path)) as draft, styled():
        figure.savefig(draft, dpi=150)
