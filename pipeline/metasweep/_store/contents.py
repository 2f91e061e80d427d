"""What a folder holds: whether it is a store, of which study, and in what shape.

xarray replaces a group's attributes whenever something is appended, so a result's own are kept in a record too.
The record lies among the chunks of `status`, where nothing can replace the results and leave it behind.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from metasweep._errors import InputError
from metasweep._layout import FORMAT_VERSION, Coordinate, Layout, Variable
from metasweep._store.folder import BOOKKEEPING, Folder, Hierarchy, members

RECORD = "status/.metasweep.json"
START_AGAIN = "run with --overwrite (overwrite=True) to replace it, or choose another path"
DIMENSIONS = "_ARRAY_DIMENSIONS"

# All that metasweep 0.1.0 could store. It wrote no record, so these names tell its variables from the user's.
FIRST_VARIABLES = (
    *("reflectance", "transmittance", "absorptance", "cd", "error_estimate", "lmax_used", "g_max_used"),
    *("order_reflectance", "order_theta_reflected", "order_transmittance", "order_theta_transmitted", "order_phi"),
    *("reflection_amplitude", "transmission_amplitude", "flux_matrix", "layer_absorptance", "helicity_density"),
    *("bands", "band_period", "reason", "status"),
)
_MARKS = {"format_version": 1, "metasweep_version": "0.1.0"}


@dataclass(frozen=True)
class Record:
    """A result's attributes, the names of its variables, and whether its spot check is still to be made.

    `edition` changes whenever the arrays are replaced by those of another study or grid.
    """

    attrs: dict[str, Any]
    variables: list[str]
    unchecked: bool = False
    edition: str | None = None

    @classmethod
    def read(cls, folder: Folder) -> "Record | None":
        """None if the folder holds no result. The attributes lack `study` if that is lost."""
        record, root = folder.read_json(RECORD), folder.read_json(".zattrs")
        for attrs in (record.get("attrs", {}), root):
            require_known_format(folder, attrs)
        if not folder.read(".zgroup"):
            return None
        if record:
            return cls(record["attrs"], record["variables"], record["unchecked"], record["edition"])
        consolidated = folder.read_json(".zmetadata").get("metadata", {}).get(".zattrs", {})
        for attrs in (root, consolidated):
            if _MARKS.keys() <= attrs.keys():
                return cls(attrs, list(FIRST_VARIABLES))
        return cls(_MARKS, list(FIRST_VARIABLES)) if is_begun(folder) and folder.read("status/.zarray") else None

    def write(self, folder: Folder) -> None:
        folder.write_json(RECORD, vars(self))


def require_known_format(folder: Folder, attrs: dict[str, Any]) -> None:
    version = attrs.get("format_version")
    if _MARKS.keys() <= attrs.keys() and (not isinstance(version, int) or version > FORMAT_VERSION):
        raise InputError(
            f"{folder.location} has format_version {version}, from metasweep {attrs['metasweep_version']}, which is "
            f"newer than the format {FORMAT_VERSION} that this release knows; upgrade metasweep"
        )


def is_begun(folder: Folder) -> bool:
    """Whether metasweep ever began a store here."""
    return folder.read(f"{BOOKKEEPING}/.zgroup") is not None


def claim(folder: Folder) -> None:
    """Mark a new or empty folder as ours. Anything else must be ours already."""
    if is_begun(folder):
        return
    if (folder.is_file("") or folder.sizes("").keys() - {BOOKKEEPING}) and not Record.read(folder):
        raise InputError(
            f"{folder.location} exists and is not a metasweep store, so it is left alone, even with --overwrite; "
            "choose another path"
        )
    folder.create(BOOKKEEPING)
    try:
        folder.write_json(f"{BOOKKEEPING}/.zgroup", {"zarr_format": 2})
    except FileNotFoundError as error:
        raise InputError(f"cannot create {folder.location}: {error}; check its name, or create it first") from error


def array_names(folder: Folder) -> list[str]:
    """The arrays at the top of a folder, in either of zarr's formats."""
    return [
        name
        for name in sorted(members(folder))
        if folder.read(f"{name}/.zarray") or folder.read_json(f"{name}/zarr.json").get("node_type") == "array"
    ]


def open_array(folder: Folder, name: str, writable: bool = False) -> zarr.Array:
    array = zarr.open_array(folder.zarr_store(not writable), path=name, mode="r+" if writable else "r", zarr_format=2)
    # A chunk that is written though it is blank cannot be mistaken for a lost one.
    metadata: Any = array.metadata
    return zarr.Array(zarr.AsyncArray(metadata, array.store_path, config={"write_empty_chunks": True}))


def dims_of(array: zarr.Array) -> tuple[str, ...]:
    dims: Any = array.attrs.get(DIMENSIONS, ())
    return tuple(dims)


def attrs_of(array: zarr.Array) -> dict[str, Any]:
    return {key: value for key, value in array.attrs.items() if key != DIMENSIONS}


def stored_layout(folder: Folder, record: Record) -> Layout:
    """The layout of a stored result. Its coordinates may include some that the user added."""
    group = zarr.open_group(Hierarchy(folder), mode="r", zarr_format=2, use_consolidated=False)
    arrays = dict(group.arrays())
    if not {"status", "reason"} <= arrays.keys():
        raise InputError(f"{folder.location} is damaged: its `status` or `reason` is missing; {START_AGAIN}")
    status = arrays["status"]
    axes = dict(zip(dims_of(status), status.shape, strict=True))
    dimensions = {name for array in arrays.values() for name in dims_of(array)}
    variables = {}
    for name in record.variables:
        if name in arrays and name not in dimensions:
            array, dims = arrays[name], dims_of(arrays[name])
            trailing = dict(zip(dims[len(axes) :], array.shape[len(axes) :], strict=True))
            if (dims[: len(axes)], array.chunks) == (tuple(axes), (*status.chunks, *trailing.values())):
                variables[name] = Variable(trailing, array.dtype.name, attrs_of(array))
    if not {"status", "reason"} <= variables.keys():
        raise InputError(f"{folder.location} was rewritten by another program, in other chunks; {START_AGAIN}")
    attached = {name for variable in variables.values() for name in variable.attrs.get("coordinates", "").split()}
    coords = {
        name: Coordinate(dims_of(array), np.asarray(array[...]), attrs_of(array))
        for name, array in arrays.items()
        if name in dimensions | attached and array.ndim <= 1
    }
    return Layout(axes, status.chunks, coords, variables, record.attrs)


def publish(folder: Folder, attrs: dict[str, Any]) -> None:
    """Set some of the root's attributes, and consolidate the metadata."""
    store = Hierarchy(folder, read_only=False)
    if folder.read(".zgroup"):
        zarr.open_group(store, mode="r+", zarr_format=2, use_consolidated=False).attrs.update(attrs)
    else:
        zarr.create_group(store, zarr_format=2, attributes=attrs)
    zarr.consolidate_metadata(store, zarr_format=2)
