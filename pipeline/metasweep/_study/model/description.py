"""A study without its functions and arrays, and as plain data for a result's attributes."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from metasweep._study.model import Particle
from metasweep._study.model.base import Part, function_name


def portable(part: Any, function_checksums: Mapping[int, str]) -> Any:
    """A copy in which each function and array has become a table with a checksum of its values."""
    if part is None or isinstance(part, int | float | str):
        return part
    if isinstance(part, Part):
        return part.model_copy(update=portable(part.__dict__, function_checksums))
    if isinstance(part, dict):
        return {name: portable(value, function_checksums) for name, value in part.items()}
    if isinstance(part, tuple) and part and isinstance(part[0], Part):
        return tuple(portable(item, function_checksums) for item in part)
    if isinstance(part, np.ndarray):
        return {"array": list(part.shape), "sha256": hashlib.sha256(part.tobytes()).hexdigest()}
    if callable(part):
        return {"function": function_name(part), "sha256": function_checksums.get(id(part), "unused")}
    return part


def plain(part: Any) -> Any:
    """A portable study or part of one as JSON types, without the keys that have their default."""
    if isinstance(part, int | float | str):
        return part
    if isinstance(part, Part):
        return plain(({"shape": part.shape} if isinstance(part, Particle) else {}) | part.given())
    if isinstance(part, dict):
        return {name: plain(value) for name, value in part.items()}
    if isinstance(part, tuple):
        return [plain(item) for item in part]
    return part
