"""Opening a store for analysis."""

import asyncio
import math
import os
import time
import uuid
from typing import Any

import xarray

from metasweep._errors import InputError
from metasweep._layout import Layout
from metasweep._store.contents import RECORD, Record, is_begun, require_known_format
from metasweep._store.folder import Folder, Hierarchy, open_folder
from metasweep._store.staging import settle

_CHUNK_BYTES = 2**27
# Less than it takes a run to replace a store's arrays.
_TRUST_SECONDS = 0.01


def open(store: str | os.PathLike[str]) -> xarray.Dataset:
    """Open a store lazily, with the variables that were added to it.

    Raises:
        InputError: It is not a metasweep store, or has a format that is newer than this release.
    """
    folder = open_folder(store)
    in_format_3 = folder.read_json("zarr.json")
    if "metasweep_version" in in_format_3.get("attributes", {}) and not folder.read("status/.zarray"):
        require_known_format(folder, in_format_3["attributes"])
        return _lazy(_dataset(Hierarchy(folder, zarr_format=3)))  # A result that xarray has saved again.
    record = require_result(folder)
    result = _dataset(_Unchanged(folder))
    if in_format_3:
        # Once a group was added in xarray's default format, all that is appended takes that format.
        added = _dataset(Hierarchy(folder, zarr_format=3))
        result = result.merge(added.drop_vars(list(result.variables), errors="ignore"), combine_attrs="override")
        result.attrs = added.attrs | result.attrs
    result.attrs = record.attrs | result.attrs | record.attrs
    order = [name for name in record.variables if name in result.data_vars]
    order += sorted(map(str, result.data_vars.keys() - set(order)))
    return _lazy(xarray.Dataset({name: result.variables[name] for name in order}, result.coords, result.attrs))


def require_result(folder: Folder) -> Record:
    settle(folder)
    if record := Record.read(folder):
        return record
    if is_begun(folder):
        raise InputError(f"{folder.location} is still being created, or its run was killed meanwhile")
    absent = "" if folder.sizes("") or folder.is_file("") else "does not exist, so it "
    raise InputError(
        f"{folder.location} {absent}is not a metasweep store; give the path that `metasweep run -o` was given"
    )


def _dataset(store: Hierarchy) -> xarray.Dataset:
    """Consolidated metadata would lack what was appended with `consolidated=False`."""
    source: Any = store
    return xarray.open_dataset(source, engine="zarr", zarr_format=store.zarr_format, consolidated=False, cache=False)


def _lazy(result: xarray.Dataset) -> xarray.Dataset:
    """In few large Dask chunks, and without the store's codecs, so that any part of it can be saved elsewhere."""
    chunks = {}
    if "status" in result.variables:
        status = result.variables["status"]
        blocks = status.encoding.get("chunks") or status.shape
        per_point = max(variable.nbytes for variable in result.variables.values()) / max(status.size, 1)
        layout = Layout({str(axis): size for axis, size in status.sizes.items()}, blocks, {}, {}, {})
        chunks = dict(zip(layout.axes, layout.in_slabs(int(_CHUNK_BYTES / per_point)).chunks, strict=True))
    return result.chunk(chunks, token=uuid.uuid4().hex).drop_encoding()


class _Unchanged(Hierarchy):
    """A store that refuses to be read once it has another grid, whose chunks would be taken for the old ones."""

    def __init__(self, folder: Folder) -> None:
        super().__init__(folder)
        self._grid = self._look()
        self._looked = -math.inf

    async def get(self, *args: Any, **kwargs: Any) -> Any:
        content = await super().get(*args, **kwargs)
        if abs(time.time() - self._looked) > _TRUST_SECONDS:
            self._looked = time.time()
            if await asyncio.to_thread(self._look) != self._grid:
                self._looked = -math.inf
                raise InputError(f"{self.folder.location} was extended or replaced since it was opened; open it again")
        return content

    def with_read_only(self, read_only: bool = False) -> Any:
        return self if read_only else super().with_read_only(read_only)

    def _look(self) -> Any:
        return self.folder.read_json(RECORD).get("edition")
