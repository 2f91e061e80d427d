"""A result as a CSV table or a NetCDF file, written piece by piece so that its size does not matter."""

import contextlib
import csv
import itertools
import json
import math
import os
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from metasweep._errors import InputError

_CELLS_AT_ONCE = 1_000_000
# Dimensions that only some variables have. In a table they become columns, so that no row is repeated.
_COLUMN_DIMS = ("order", "layer", "band", "wave", "polarization_out", "polarization_in", "stokes_out", "stokes_in")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_READ_AS_TEXT = re.compile(rf"[\s=+\-@.,($#'\d]|{_MONTH}[-/ ]?\d|(true|false)$", re.IGNORECASE)


def export(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write CSV or NetCDF, by the suffix of `path`."""
    path = Path(path)
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".nc4": _write_netcdf, ".netcdf": _write_netcdf}
    if path.suffix.lower() not in writers:
        raise InputError(f"cannot export to {str(path)!r}; end the name in .csv or .nc")
    with replacing(path) as draft:
        writers[path.suffix.lower()](_split_complex(result), draft)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which becomes `path` only when it is complete. Never a store, or a file in one."""
    if path.is_dir() or (path.parent / "zarr.json").exists():
        raise InputError(f"{str(path)!r} is a folder or lies in a store; name a file elsewhere")
    if not path.parent.is_dir():
        raise InputError(f"the folder of {str(path)!r} does not exist; create it or name another")
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _split_complex(result: xr.Dataset) -> xr.Dataset:
    """Neither format has complex numbers."""
    variables: dict[Hashable, xr.DataArray] = {}
    for name, array in result.data_vars.items():
        if array.dtype.kind == "c":
            variables |= {f"{name}_real": array.real, f"{name}_imag": array.imag}
        else:
            variables[name] = array
    return xr.Dataset(variables, result.coords, result.attrs)


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    result = result.drop_encoding().copy()
    for name, coordinate in result.coords.items():
        if coordinate.dtype.kind == "T":
            result.coords[name] = coordinate.copy(data=np.array(coordinate.values.tolist(), dtype=str)).variable
    holders: list[xr.Dataset | xr.Variable] = [result, *result.variables.values()]
    for holder in holders:
        holder.attrs = {key: _netcdf_attribute(value) for key, value in holder.attrs.items()}
    result.to_netcdf(path, engine="h5netcdf")


def _netcdf_attribute(value: Any) -> Any:
    """NetCDF attributes are text, numbers or arrays of numbers."""
    return value if isinstance(value, str) or np.asarray(value).dtype.kind in "iuf" else json.dumps(value)


def _write_csv(result: xr.Dataset, path: Path) -> None:
    """One row per point and polarization."""
    if "objective" in result.data_vars and "history" in result.data_vars:
        # The search that led to an optimum has rows of another kind.
        result = result.drop_dims(result["history"].dims)
    own = _column_dims(result)
    widest = max(result.data_vars.values(), key=lambda array: len(set(array.dims) - own))
    sizes = {dim: result.sizes[dim] for dim in (*widest.dims, *result.dims) if dim not in own}
    labels = [name for name, array in result.coords.items() if name not in sizes and set(array.dims) <= set(sizes)]
    result = result.assign_coords({dim: result[dim] for dim in sizes})
    names = [*sizes, *sorted(labels, key=str), *result.data_vars]
    text = "".join(str(name) + str(array.values.tolist()) for name, array in result.coords.items())
    width = sum(math.prod(result[name].sizes.get(dim, 1) for dim in own) for name in names)

    # Excel reads UTF-8 only after a byte-order mark, which other readers need not meet where all is ASCII.
    with path.open("w", newline="", encoding="utf-8" if text.isascii() else "utf-8-sig") as file:
        writer = csv.writer(file)
        for number, region in enumerate(_regions(sizes, max(1, _CELLS_AT_ONCE // width))):
            piece = result.isel(region).compute()
            shape = {dim: piece.sizes[dim] for dim in sizes}
            columns = dict(column for name in names for column in _columns(piece[name], shape))
            if number == 0:
                writer.writerow(map(_as_text, columns))
            writer.writerows(zip(*columns.values(), strict=True))


def _column_dims(result: xr.Dataset) -> set[Hashable]:
    """Never an axis of the sweep, which may have any name that the result does not need."""
    dims: set[Hashable] = set(_COLUMN_DIMS)
    if "multipole_type" in result.coords:
        dims |= {"particle", "multipole_type", "degree"}
    return dims.difference(result["status"].dims if "status" in result else ())


def _regions(sizes: dict[Hashable, int], rows: int) -> Iterator[dict[Hashable, slice]]:
    """Consecutive runs of at most `rows` rows of the table."""
    steps = {}
    for dim, size in reversed(sizes.items()):
        steps[dim] = max(1, min(size, rows))
        rows //= size
    for corner in itertools.product(*(range(0, size, steps[dim]) for dim, size in sizes.items())):
        yield {dim: slice(start, start + steps[dim]) for dim, start in zip(sizes, corner, strict=True)}


def _columns(array: xr.DataArray, shape: dict[Hashable, int]) -> Iterator[tuple[str, list[Any]]]:
    """The headings and cells of one variable: `name`, or `name[label]` for each label of its own dimensions."""
    variable = array.variable
    if variable.dtype.kind in "UTO":
        labels = [_as_text(str(label)) for label in variable.values.ravel()]
        variable = xr.Variable(variable.dims, np.array(labels, object).reshape(variable.shape))
    own = [dim for dim in array.dims if dim not in shape]
    for index in np.ndindex(*(array.sizes[dim] for dim in own)):
        position = dict(zip(own, index, strict=True))
        suffix = " ".join(_label(array, dim, i) for dim, i in position.items())
        cells = variable.isel(position).set_dims(shape).values.ravel()
        if cells.dtype.kind == "f" and np.isnan(cells).any():
            cells = np.where(np.isnan(cells), None, cells)
        yield f"{array.name}[{suffix}]" if own else str(array.name), cells.tolist()


def _label(array: xr.DataArray, dim: Hashable, index: int) -> str:
    names = ("h", "k") if dim == "order" and "h" in array.coords else (dim,)
    return " ".join(str(array[name].values[index]) for name in names)


def _as_text(label: str) -> str:
    return f"'{label}" if _NOT_READ_AS_TEXT.match(label) else label
