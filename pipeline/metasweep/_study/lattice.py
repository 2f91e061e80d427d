"""Lattice vectors from the ways to give them."""

import numpy as np

from metasweep._errors import InputError
from metasweep._study.expressions import DEGREES
from metasweep._study.fields import Components, Field, combine, constant, survey
from metasweep._study.model import Lattice
from metasweep._study.scope import Scope, show


def lattice_field(lattice: Lattice, scope: Scope) -> Components:
    """The vectors a1 and a2 as rows. They are zero at points where a size or the angle is out of range."""
    if lattice.vectors is None:
        entries = _from_shape(lattice, scope)
    else:
        entries = tuple(
            scope.length(f"lattice.vectors[{row}][{column}]", value)
            for row, vector in enumerate(lattice.vectors)
            for column, value in enumerate(vector)
        )
    if not scope.somewhere(_spans_plane, *entries):
        raise InputError("lattice: the vectors are parallel or zero, so the cell has no area")
    return Components(entries, (2, 2))


def _from_shape(lattice: Lattice, scope: Scope) -> tuple[Field, ...]:
    aspect = scope.real("lattice.aspect", 1 if lattice.aspect is None else lattice.aspect)
    if not scope.somewhere(lambda value: value > 0, aspect):
        raise InputError(f"lattice.aspect: must be positive, not {show(lattice.aspect, survey(aspect)[0])}")
    angle = scope.real("lattice.angle", lattice.cell_angle, DEGREES)
    if not scope.somewhere(lambda value: (value > 0) & (value < 180), angle):
        raise InputError(
            f"lattice.angle: must lie between 0 and 180 degrees, not {show(lattice.angle, survey(angle)[0])}"
        )
    if lattice.pitch is None:
        pitch = combine(_pitch_of_area, scope.size("lattice.sqrt_area", lattice.sqrt_area), aspect, angle)
    else:
        pitch = scope.size("lattice.pitch", lattice.pitch)
    first = combine(_where_valid, pitch, aspect, angle)
    second = combine(np.multiply, first, aspect)
    x, y = (combine(np.multiply, second, combine(function, angle)) for function in (_cosine, _sine))
    return first, constant(0), x, y


def _sine(degrees: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(degrees))


def _cosine(degrees: np.ndarray) -> np.ndarray:
    """Exact for square and hexagonal cells, whose symmetry and thresholds should not hang on the last bit."""
    return np.select([degrees == 60, degrees == 90, degrees == 120], [0.5, 0.0, -0.5], np.cos(np.radians(degrees)))


def _pitch_of_area(sqrt_area: np.ndarray, aspect: np.ndarray, angle: np.ndarray) -> np.ndarray:
    return sqrt_area / np.sqrt(aspect * _sine(angle))


def _where_valid(pitch: np.ndarray, aspect: np.ndarray, angle: np.ndarray) -> np.ndarray:
    return np.where((pitch > 0) & (aspect > 0) & (angle > 0) & (angle < 180), pitch, 0.0)


def _spans_plane(x1: np.ndarray, y1: np.ndarray, x2: np.ndarray, y2: np.ndarray) -> np.ndarray:
    return np.abs(x1 * y2 - x2 * y1) > 1e-12 * np.hypot(x1, y1) * np.hypot(x2, y2)


def order_count(radius: np.ndarray, x1: np.ndarray, y1: np.ndarray, x2: np.ndarray, y2: np.ndarray) -> np.ndarray:
    """About how many orders have |g| within the radius: those of a disc, or of one row if the cell is thin."""
    area = np.abs(x1 * y2 - x2 * y1)
    shortest = np.min([np.hypot(x1, y1), np.hypot(x2, y2), np.hypot(x1 - x2, y1 - y2), np.hypot(x1 + x2, y1 + y2)], 0)
    count = np.maximum(radius**2 * area / (4 * np.pi), radius * area / (np.pi * shortest))
    return np.where(_spans_plane(x1, y1, x2, y2) & ~np.isnan(count), count, 0)
