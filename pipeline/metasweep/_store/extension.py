"""Moving a store's points to a larger grid. What is left is an unfinished store, which resumes like any other."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray
import zarr

from metasweep._compute.job import Job
from metasweep._errors import InputError
from metasweep._layout import FLAGGED, GOOD, Coordinate, Layout
from metasweep._store.contents import DIMENSIONS, array_names, dims_of
from metasweep._store.folder import BOOKKEEPING, Folder
from metasweep._store.identity import positions
from metasweep._store.staging import create_array, staged
from metasweep._store.store import UNDECODABLE, Store

_SLAB_BYTES = 2**25
_ORDER_COORDS = ("order", "h", "k")


def extend(old: Store, job: Job, places: dict[str, np.ndarray]) -> Job:
    """Give a repaired store the job's grid, on which its values lie at `places`. Returns the job, fitted to it."""
    folder, stored = old.folder, old.layout
    has_orders = job.request.orders is not None
    coords = job.layout.coords | (_all_orders(stored, job.layout) if has_orders else {})
    job = job.fitted_to(replace(job.layout, coords=coords, variables=stored.variables))
    layout = _with_stored_attrs(job.layout, stored)
    if has_orders:
        places = places | {"order": positions(stored.coords["order"].values, layout.coords["order"].values)}
    sizes = {dim: len(layout.coords[dim].values) for dim in places}
    # A scalar that becomes an axis moves the result's own variables alone.
    moved = {
        dim: at
        for dim, at in places.items()
        if dim in stored.coords and stored.coords[dim].dims and not np.array_equal(at, np.arange(sizes[dim]))
    }
    added = _added_variables(old, layout, {dim: len(at) < sizes[dim] for dim, at in moved.items()})
    own_attrs = {key: value for key, value in folder.read_json(".zattrs").items() if key not in stored.attrs}
    with staged(folder, layout, own_attrs) as new:
        for name in layout.variables:
            _copy(old, name, new.array(name, writable=True), places)
        for name in added:
            _copy(old, name, _enlarged(old.array(name), new.folder.child(name), sizes), moved)
        if has_orders and len(places["order"]) < sizes["order"]:
            _fill_new_orders(new, job, ~np.isin(np.arange(sizes["order"]), places["order"]))
        old.detach_failures()
    return job


def _all_orders(stored: Layout, wanted: Layout) -> dict[str, Coordinate]:
    """The job's diffraction orders, and after them any others that the store has."""
    others = positions(stored.coords["order"].values, wanted.coords["order"].values) < 0
    joined = {name: (wanted.coords[name].values, stored.coords[name].values[others]) for name in _ORDER_COORDS}
    return {
        name: replace(wanted.coords[name], values=np.array([*first.tolist(), *rest.tolist()]))
        for name, (first, rest) in joined.items()
    }


def _with_stored_attrs(layout: Layout, stored: Layout) -> Layout:
    """The user may have annotated the variables and coordinates."""

    def annotated(parts: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
        return {
            name: replace(part, attrs=part.attrs | before[name].attrs) if name in before else part
            for name, part in parts.items()
        }

    coords, variables = annotated(layout.coords, stored.coords), annotated(layout.variables, stored.variables)
    return replace(layout, coords=coords, variables=variables)


def _added_variables(old: Store, layout: Layout, grows: dict[str, bool]) -> list[str]:
    """The user's variables that must move too. Refuses what could not be kept, or would no longer fit."""
    folder, added = old.folder, []
    ours, arrays = {*layout.coords, *layout.variables}, array_names(old.folder)

    # xarray stores the coordinates again beside a variable that it appends in format 3.
    shared = any(folder.read(f"{name}/zarr.json") for name in layout.coords)

    def refusal(name: str, cause: str) -> InputError:
        return InputError(
            f"{folder.location} cannot be extended, and is left as it is: `{name}`, which was added to it, {cause}. "
            "Save that in another store and delete it here"
        )

    for name in folder.sizes(""):
        in_format_3 = folder.read_json(f"{name}/zarr.json")
        if name in ours and name not in {*old.layout.coords, *old.layout.variables}:
            raise refusal(name, "has a name that the extended result needs")
        if name in arrays and in_format_3:
            if name in layout.variables:
                raise refusal(f"{name}/zarr.json` with `{name}/c", "is a second copy in zarr's format 3")
            if name not in ours and (shared or grows.keys() & set(in_format_3.get("dimension_names") or ())):
                raise refusal(name, "is in zarr's format 3, and shares the result's coordinates")
        elif name in arrays:
            array = old.array(name)
            if name not in ours and (along := [dim for dim in dims_of(array) if dim in grows]):
                if any(grows[dim] for dim in along) and array.dtype.kind not in "fc" and array.fill_value is None:
                    raise refusal(name, f"lies along {along[0]}, and its type {array.dtype} has no NaN for new values")
                added.append(name)
        elif name != BOOKKEEPING and (borrowed := grows.keys() & set(_borrowed_dims(folder.child(name)))):
            raise refusal(name, f"lies along {min(borrowed)} without a coordinate of its own")
    return added


def _borrowed_dims(group: Folder) -> Iterator[str]:
    """The dimensions for which a group, or one within it, has no coordinate."""
    if group.read(".zgroup") or group.read("zarr.json"):
        arrays = array_names(group)
        for name in group.sizes(""):
            dims = group.read_json(f"{name}/.zattrs").get(DIMENSIONS, [])
            dims += group.read_json(f"{name}/zarr.json").get("dimension_names") or []
            yield from (
                dim for dim in (dims if name in arrays else _borrowed_dims(group.child(name))) if dim not in arrays
            )


def _enlarged(array: zarr.Array, folder: Folder, sizes: dict[str, int]) -> zarr.Array:
    shape = [sizes.get(dim, size) for dim, size in zip(dims_of(array), array.shape, strict=True)]
    fill = math.nan if array.fill_value is None and array.dtype.kind in "fc" else array.fill_value
    return create_array(folder, shape, array.chunks, array.metadata.dtype, fill, dict(array.attrs))


def _copy(old: Store, name: str, target: zarr.Array, places: dict[str, np.ndarray]) -> None:
    """Slab by slab. Chunks that get no value stay unwritten."""
    source = old.array(name)
    whole = Layout(dict(zip(dims_of(source), source.shape, strict=True)), source.chunks, {}, {}, {})
    slabs = whole.in_slabs(_SLAB_BYTES // max(source.dtype.itemsize, 1))
    for slab in range(slabs.blocks):
        region = dict(zip(slabs.axes, slabs.region(slab), strict=True))
        try:
            values = xarray.Variable(tuple(region), source[tuple(region.values())])
        except UNDECODABLE as error:
            raise InputError(
                f"{old.folder.location} cannot be extended: a chunk of `{name}` is damaged ({error}); delete that file"
            ) from error
        parts = {dim: region.get(dim, slice(None)) for dim in dims_of(target)}
        index = tuple(places[dim][part] if dim in places else part for dim, part in parts.items())
        target.oindex[index] = values.set_dims(tuple(parts)).values


def _fill_new_orders(store: Store, job: Job, new: np.ndarray) -> None:
    """At the stored points, the orders that are `new` carry no power, but they have a direction."""
    survey, layout = store.survey(), store.layout
    for block in [*np.flatnonzero(survey.done).tolist(), *survey.partial]:
        region = layout.region(block)
        solved = xarray.Variable(tuple(layout.axes), np.isin(store.array("status")[region], (GOOD, FLAGGED)))
        for name, idle in job.idle_orders(region).items():
            dims = (*layout.axes, *layout.variables[name].trailing)
            where = (solved & xarray.Variable("order", new)).set_dims(dims).values
            store.write(name, block, np.where(where, idle, store.array(name)[region]))
