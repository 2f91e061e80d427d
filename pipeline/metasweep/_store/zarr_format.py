"""A `Layout` as the files of zarr's format 2, with xarray's conventions.

Format 2 is the one in which strings and consolidated metadata are standard, so xarray opens it with no warning.
Encoding it here spares each process the import of zarr, and leaves the order of the writes in our hands.
"""

import json
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from metasweep._layout import Layout, Variable

COMPRESSOR = {"id": "zlib", "level": 1}
GROUP = {"zarr_format": 2}


def to_json(document: Any) -> bytes:
    return json.dumps(document, indent=1, default=lambda value: value.tolist()).encode()


def metadata(layout: Layout) -> dict[str, Any]:
    """Every metadata document, by its key."""
    documents: dict[str, Any] = {".zgroup": GROUP, ".zattrs": layout.attrs}
    for name, coordinate in layout.coords.items():
        shape = coordinate.values.shape
        documents[f"{name}/.zarray"] = _array(shape, [max(1, size) for size in shape], coordinate.values.dtype, None)
        documents[f"{name}/.zattrs"] = {**coordinate.attrs, "_ARRAY_DIMENSIONS": coordinate.dims}
    auxiliary = {name: set(value.dims) for name, value in layout.coords.items() if value.dims != (name,)}
    for name, variable in layout.variables.items():
        dims, trailing, dtype = [*layout.axes, *variable.trailing], variable.trailing.values(), np.dtype(variable.dtype)
        # xarray would mask an integer's fill value and make the variable float. With none, missing chunks read as 0.
        fill = {"f": "NaN", "c": ["NaN", "NaN"]}.get(dtype.kind)
        documents[f"{name}/.zarray"] = _array([*layout.shape, *trailing], [*layout.chunks, *trailing], dtype, fill)
        attrs = {**variable.attrs, "_ARRAY_DIMENSIONS": dims}
        if attached := [coordinate for coordinate, own in auxiliary.items() if own <= set(dims)]:
            attrs["coordinates"] = " ".join(attached)
        documents[f"{name}/.zattrs"] = attrs
    return documents


def consolidated(documents: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_consolidated_format": 1, "metadata": documents}


def _array(shape: Sequence[int], chunks: Sequence[int], dtype: np.dtype, fill: Any) -> dict[str, Any]:
    return {
        "zarr_format": 2,
        "shape": [int(size) for size in shape],
        "chunks": [int(size) for size in chunks],
        "dtype": dtype.str,
        "fill_value": fill,
        "order": "C",
        "compressor": COMPRESSOR,
        "filters": None,
    }


def chunk_name(layout: Layout, block: int, variable: Variable) -> str:
    corner = []
    for blocks in reversed(layout.blocks_per_axis):
        block, index = divmod(block, blocks)
        corner.append(index)
    return ".".join(map(str, [*reversed(corner), *[0] * len(variable.trailing)])) or "0"


def block_of(layout: Layout, name: str) -> int | None:
    """The block whose chunk has this name, if it is a chunk's name."""
    block = 0
    for index, blocks in zip(name.split("."), layout.blocks_per_axis or (1,), strict=False):
        if not index.isdecimal() or int(index) >= blocks:
            return None
        block = block * blocks + int(index)
    return block


def whole_chunk_name(values: np.ndarray) -> str:
    """The name of the chunk of an array that has only one."""
    return ".".join("0" * values.ndim) or "0"


def encode(values: np.ndarray) -> bytes:
    """Computed floats hardly compress, so unless most are 0 or NaN they get zlib's checksum and nothing more."""
    dense = values.dtype.kind in "fc" and 2 * np.count_nonzero(np.abs(values.ravel()[::7]) > 0) > values.size / 7
    return zlib.compress(values.tobytes(), level=0 if dense else 1)


def encode_chunk(layout: Layout, variable: Variable, values: np.ndarray) -> bytes:
    """A block's values as a chunk, which has its full size also at the grid's edge."""
    chunk = np.full((*layout.chunks, *variable.trailing.values()), variable.fill, dtype=variable.dtype)
    chunk[tuple(slice(size) for size in values.shape)] = values
    return encode(chunk)


def decode(content: bytes | None) -> bytes | None:
    """A chunk's bytes, or None if it is missing or damaged."""
    try:
        return zlib.decompress(content or b"")
    except zlib.error:
        return None


def decode_chunk(layout: Layout, block: int, variable: Variable, content: bytes | None) -> np.ndarray | None:
    """A block's values, or None if its chunk is missing or damaged."""
    shape, raw = (*layout.chunks, *variable.trailing.values()), decode(content)
    if raw is None or len(raw) != math.prod(shape) * np.dtype(variable.dtype).itemsize:
        return None
    chunk = np.frombuffer(raw, dtype=variable.dtype).reshape(shape)
    return np.asarray(chunk[tuple(slice(part.stop - part.start) for part in layout.region(block))])
