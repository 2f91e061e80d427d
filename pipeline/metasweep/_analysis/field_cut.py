"""The fields of one point of a study on a plane through its cell."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
import xarray as xr

import metasweep_solver as kernel
from metasweep._analysis.geometry.cuts import PLANES, Cut, Extent, cut_through, depth_of
from metasweep._analysis.selection import unknown
from metasweep._compute.inspection import fields
from metasweep._compute.outputs import POLARIZATIONS
from metasweep._errors import InputError
from metasweep._spelling import brief
from metasweep._study import StudyLike, resolve_point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMPONENTS = [field + axis for field in "EH" for axis in "xyz"]
QUANTITIES = ("E2", "H2", *_COMPONENTS, *(f"{name}2" for name in _COMPONENTS), "helicity")

_MOST_SAMPLES = 2000
# Of a stack that is thicker than this many wavelengths, only a part is shown by default.
_MOST_WAVELENGTHS = 5


def plot_fields(
    study: StudyLike,
    /,
    plane: str = "xz",
    quantity: str = "E2",
    *,
    polarization: str = "tm",
    offset: float | None = None,
    extent: Sequence[float] | None = None,
    samples: int = 200,
    path: str | os.PathLike[str] | None = None,
    sel: Mapping[str, Any] | None = None,
    **point: Any,
) -> "Figure":
    """Draw a cut through the fields at one point of a study, with the outlines of particles and interfaces.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        plane: "xy", "xz" or "yz". z is 0 on the stack's top face and negative below it.
        quantity: "E2" or "H2" for |E|² or |Z0 H|²; a component such as "Ex" for its real part, or "Ex2" for its
            squared magnitude; or "helicity" for |E₊|² - |E₋|². The incident wave has |E| = 1.
        polarization: "plus", "minus", "te" or "tm".
        offset: Where the plane lies along the third axis. By default it goes through the first particle's centre.
        extent: The least and greatest coordinate across, then upwards. By default one cell, and the stack.
        samples: The number of positions along each side.
        path: A file to save the figure to.
        sel: Like `point`, for axes that have the name of one of these arguments.
        point: One value for each axis of the sweep, as for `fields`.
    """
    # Matplotlib is slow to import, and `import metasweep` loads this module.
    from metasweep._analysis.figures.field_map import draw_field
    from metasweep._analysis.figures.style import check_figure_path, save

    for kind, name, known in (
        ("plane", plane, PLANES),
        ("quantity", quantity, QUANTITIES),
        ("polarization", polarization, POLARIZATIONS),
    ):
        if name not in known:
            raise unknown(kind, name, known)
    if samples not in range(2, _MOST_SAMPLES + 1):
        raise InputError(f"samples = {brief(samples)} is out of range; give a whole number from 2 to {_MOST_SAMPLES}")
    if path is not None:
        check_figure_path(path)
    point = {**(sel or {}), **point}
    resolved = resolve_point(study, point)
    if offset is not None and "offset" in resolved.coords and "offset" not in point:
        raise InputError('offset moves the plane, but is also a name in [sweep]; give that as sel={"offset": ...}')
    problem, (across, up, normal) = resolved.problem(), PLANES[plane]
    focus, box = _default_view(problem)
    level = focus[normal] if offset is None else _numbers("offset", offset, 1)[0]
    window = _extent([*box[across], *box[up]] if extent is None else extent)

    # The centres of pixels, so that few fall on a face.
    axes = [low + (np.arange(samples) + 0.5) * (high - low) / samples for low, high in (window[:2], window[2:])]
    positions = np.full((samples * samples, 3), level)
    positions[:, across], positions[:, up] = (each.ravel() for each in np.meshgrid(*axes))
    field = fields(study, positions, **point).sel(polarization=polarization)
    cut = cut_through(problem, plane, level, window)

    units = {"units": resolved.study.length_unit}
    here = {name: ((), entry.values.flat[0], entry.attrs) for name, entry in resolved.coords.items()}
    values = xr.DataArray(_quantity(field, quantity, cut, positions[:, [across, up]]).reshape(samples, samples))
    values = values.assign_coords(here | {"polarization": polarization}).rename(quantity)
    figure = draw_field(values, xr.DataArray(level, name="xyz"[normal], attrs=units), plane, window, cut.borders())
    if path is not None:
        save(figure, path)
    return figure


def _quantity(field: xr.Dataset, quantity: str, cut: Cut, places: np.ndarray) -> np.ndarray:
    """With E± = (E ± i Z H)/2 for the impedance Z at each place, |E₊|² - |E₋|² = -Im(Z E*·H)."""
    if quantity == "helicity":
        impedance = np.full(len(places), complex(np.nan))
        for area, medium in (*cut.layers, *cut.particles):
            if medium is not None:
                own = np.sqrt(medium.mu[0] + 0j) / np.sqrt(medium.epsilon[0] + 0j)
                impedance[shapely.intersects_xy(area, *places.T)] = own
        return -(impedance * (field["E"].conj() * field["H"]).sum("component", skipna=False).values).imag
    vector = field[quantity[0]]
    if quantity[1] in "xyz":
        vector = vector.sel(component=[quantity[1]])
    return (abs(vector) ** 2 if quantity.endswith("2") else vector.real).sum("component", skipna=False).values


def _default_view(problem: kernel.Problem) -> tuple[np.ndarray, np.ndarray]:
    """The place (3,) that the planes go through, and the ranges (3, 2) of x, y and z."""
    wavelength, depth = 2 * np.pi / problem.k0[0], depth_of(problem.inner)
    focus = np.array([0, 0, -depth / 2])
    centre, widths, anchor = np.zeros(2), np.full(2, wavelength), -depth if problem.from_below else 0.0
    if found := _first_array(problem.inner):
        layer, anchor = found
        places = np.array([particle.position[0] for particle in layer.particles]) + np.array([0, 0, anchor])
        focus, centre = places[0], (places.min(axis=0) + places.max(axis=0))[:2] / 2
    if problem.lattice is not None:
        widths = abs(problem.lattice[0]).sum(axis=0)
    margin, most = min(wavelength, widths.max()) / 2, _MOST_WAVELENGTHS * wavelength
    highest = min(0, max(anchor + most / 2, most - depth))
    heights = [max(highest - most, -depth) - margin, highest + margin]
    return focus, np.array([*np.column_stack([centre - widths / 2, centre + widths / 2]), heights])


def _first_array(parts: tuple[kernel.Layer | kernel.Repeat, ...], top: float = 0) -> tuple[kernel.Layer, float] | None:
    """The first layer with particles, and the height of its mid-plane."""
    for part in parts:
        if isinstance(part, kernel.Layer) and part.particles:
            return part, top - part.thickness[0] / 2
        if isinstance(part, kernel.Repeat) and part.count[0] and (found := _first_array(part.layers, top)):
            return found
        top -= depth_of((part,))
    return None


def _extent(given: Any) -> Extent:
    left, right, bottom, top = _numbers("extent", given, 4)
    if not (left < right and bottom < top):
        raise InputError(f"extent = {brief(given)} is empty; give the least and greatest across, then upwards")
    return left, right, bottom, top


def _numbers(name: str, given: Any, count: int) -> list[float]:
    try:
        numbers = np.array(given, float).ravel()
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{name} = {brief(given)} must be {'a finite number' if count == 1 else f'{count} numbers'}")
    return numbers.tolist()
