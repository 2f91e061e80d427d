"""Giving a store new arrays in a way that no kill can spoil.

They are built aside, where they can be thrown away. A journal then says that they are whole, and from that moment
whoever comes next finishes moving them in.
"""

import hashlib
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr

from metasweep._errors import InputError
from metasweep._layout import Layout
from metasweep._store.contents import DIMENSIONS, START_AGAIN, Record, array_names, publish
from metasweep._store.folder import BOOKKEEPING, Folder
from metasweep._store.lock import Lock, active_run
from metasweep._store.store import FAILURES, Store

_STAGE = f"{BOOKKEEPING}/stage"
_JOURNAL = f"{BOOKKEEPING}/journal"
_COMPRESSOR: Any = {"id": "zlib", "level": 1}
_PATIENCE_SECONDS = 30.0


def create(folder: Folder, layout: Layout, overwrite: bool) -> None:
    """Start an empty result in a claimed folder. Only with `overwrite` may arrays that hold numbers go."""
    arrays = array_names(folder)
    if not overwrite:
        for name in arrays:
            if name not in layout.coords and any(not file.startswith(".") for file in folder.sizes(name)):
                raise InputError(f"{folder.location} is damaged, but its `{name}` still holds data; {START_AGAIN}")
    others = set(folder.sizes("")) - set(arrays)
    for name in others & {*layout.coords, *layout.variables}:
        if folder.is_file(name) or any(not file.endswith(".partial") for file in folder.sizes(name)):
            raise InputError(f"{folder.location}/{name} is in the way of the result's `{name}`; move it elsewhere")
    # A root in zarr's format 3 hides the result from plain xarray, but the user's groups in that format need it.
    needed = any(folder.read(f"{name}/zarr.json") for name in others)
    with staged(folder, layout, {}, discard=[*arrays, FAILURES, *([] if needed else ["zarr.json"])]):
        pass


@contextmanager
def staged(folder: Folder, layout: Layout, attrs: dict[str, Any], discard: Sequence[str] = ()) -> Iterator[Store]:
    """An empty store, with further `attrs`, whose arrays replace those of the same name if the context ends well."""
    stage = folder.child(_STAGE)
    try:
        _create_arrays(stage, layout)
        yield Store(stage, layout)
    except BaseException:
        # After an interrupt, zarr may still be writing there. The next run deletes what is left.
        with suppress(OSError):
            folder.remove(_STAGE)
        raise
    arrays = list(stage.sizes(""))
    discarded = [name for name in discard if name not in arrays]
    folder.write_json(_JOURNAL, {"arrays": arrays, "discard": discarded, "attrs": attrs | layout.attrs})
    recover(folder)


def recover(folder: Folder) -> None:
    """Move in what is staged, if it is whole, and delete the rest. Only the holder of the lock may."""
    if journal := folder.read_json(_JOURNAL):
        # With these gone, another reader finds no store, and never a mixture of two.
        for name in (".zgroup", ".zmetadata", *journal["discard"]):
            folder.remove(name)
        for name in journal["arrays"]:
            folder.promote(f"{_STAGE}/{name}", name)
        publish(folder, journal["attrs"])
        folder.remove(_JOURNAL)
    folder.remove(_STAGE)


def settle(folder: Folder) -> None:
    """For a reader: wait for a run that is moving arrays in, or finish for one that was killed at it."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while folder.read(_JOURNAL):
        if not active_run(folder):
            with Lock(folder):
                recover(folder)
        elif time.monotonic() > deadline:
            raise InputError(f"{folder.location} is being given a new grid by a run; try again in a while")
        else:
            time.sleep(0.1)


def _create_arrays(folder: Folder, layout: Layout) -> None:
    for name, coordinate in layout.coords.items():
        values, attrs = coordinate.values, dict[str, Any](coordinate.attrs | {DIMENSIONS: coordinate.dims})
        create_array(folder.child(name), values.shape, values.shape, values.dtype, None, attrs)[...] = values
    for name, variable in layout.variables.items():
        dims, trailing, dtype = [*layout.axes, *variable.trailing], variable.trailing.values(), np.dtype(variable.dtype)
        attrs = dict[str, Any](variable.attrs | {DIMENSIONS: dims})
        ours = [key for key, coordinate in layout.coords.items() if set(coordinate.dims) <= set(dims)]
        if attached := [key for key in dict.fromkeys(ours + attrs.pop("coordinates", "").split()) if key not in dims]:
            attrs["coordinates"] = " ".join(attached)
        # xarray would mask an integer's fill value and make the variable float. With none, missing chunks read as 0.
        fill = variable.fill if dtype.kind in "fc" else None
        create_array(folder.child(name), [*layout.shape, *trailing], [*layout.chunks, *trailing], dtype, fill, attrs)
    edition = hashlib.sha256(repr((layout.attrs, layout.axes, layout.chunks)).encode()).hexdigest()
    Record(layout.attrs, list(layout.variables), unchecked=True, edition=edition).write(folder)


def create_array(
    folder: Folder, shape: Sequence[int], chunks: Sequence[int], dtype: Any, fill: Any, attrs: dict[str, Any]
) -> zarr.Array:
    """zarr's format 2 is the one with standard strings and consolidated metadata, so xarray gives no warning."""
    folder.create("")
    return zarr.create_array(
        folder.zarr_store(read_only=False),
        shape=tuple(map(int, shape)),
        chunks=tuple(max(int(size), 1) for size in chunks),
        dtype=dtype,
        fill_value=fill,
        compressors=_COMPRESSOR,
        zarr_format=2,
        attributes=attrs,
        config={"write_empty_chunks": True},
    )
