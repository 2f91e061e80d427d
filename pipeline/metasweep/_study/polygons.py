"""The corners of an outline or of a prism's base, over the grid."""

from collections.abc import Sequence
from typing import Any

import metasweep_solver as kernel
from metasweep._errors import InputError
from metasweep._spelling import brief
from metasweep._study.fields import Components
from metasweep._study.scope import Scope


def polygon(key: str, corners: Sequence[Sequence[Any]], scope: Scope, *, radial: bool) -> Components:
    """(V, 2) at each point. The first coordinate of a `radial` polygon is a distance from the axis."""
    if len(corners) > 3 and corners[0] == corners[-1]:
        corners = corners[:-1]
    entries = tuple(
        scope.size(f"{key}[{i}][0]", value, zero=True) if radial and j == 0 else scope.length(f"{key}[{i}][{j}]", value)
        for i, corner in enumerate(corners)
        for j, value in enumerate(corner)
    )
    found = Components(entries, (len(corners), 2))
    if all(entry.shape == () for entry in entries) and not kernel.is_simple(found.at(())[None])[0]:
        raise InputError(
            f"{key}: {brief(corners)} crosses itself or encloses no area; list the corners in order along the edge"
        )
    return found
