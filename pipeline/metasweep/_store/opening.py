"""Opening a store for analysis."""

import xarray

from metasweep._cluster.pool import PathLike
from metasweep._errors import InputError
from metasweep._store.folder import open_folder
from metasweep._store.store import is_complete, require_known_format


def open(store: PathLike) -> xarray.Dataset:
    """Open a store lazily, as `xarray.open_zarr` does.

    Raises:
        InputError: It is not a metasweep store, or has a format that is newer than this release.
    """
    folder = open_folder(store)
    if not is_complete(folder):
        if folder.is_file("zarr.json") and "metasweep_version" in (saved := xarray.open_zarr(folder.location)).attrs:
            return saved  # A result that xarray has written again, in its own default format.
        raise InputError(f"{folder.location} is not a metasweep store; give the path that `metasweep run -o` was given")
    require_known_format(folder)
    return xarray.open_zarr(folder.location)
