"""Whether two spheres, spheroids or cylinders overlap, at any orientation.

A convex body is known by its support function h(u), its extent along u. Two centrosymmetric bodies at the distance
d are apart if h₁(u) + h₂(u) ≤ u·d for some u. On the plane u·d = 1 the left side is convex, so two nested
golden-section searches find its minimum.
"""

import numpy as np

from metasweep_solver._compiled import compiled, inner

_GOLDEN = (np.sqrt(5) - 1) / 2
_STEPS = 60


def room_taken(bodies: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The multiple of `distance` (n, 3) at which each pair would touch; it exceeds 1 if they overlap.

    `bodies` (n, 2, 6) holds whether each is a cylinder, its half-widths across and along its axis, and the axis.
    """
    length = np.linalg.norm(distance, axis=1, keepdims=True)
    first = np.cross(distance, np.eye(3)[np.abs(distance).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    frame = np.stack([first, np.cross(distance / length, first), distance / length], axis=1)
    local = np.concatenate([bodies[:, :, :1], bodies[:, :, 1:3] / length[:, None], bodies[:, :, 3:] @ frame.mT], axis=2)
    result = np.empty(len(local))
    _minimum(local, result)
    return result


@inner
def _extent(pair: np.ndarray, x: float, y: float) -> float:
    total = 0.0
    for i in range(2):
        a, b, c = pair[i, 3], pair[i, 4], pair[i, 5]
        along = pair[i, 2] * abs(a * x + b * y + c)
        across = pair[i, 1] * np.sqrt((y * c - b) ** 2 + (a - x * c) ** 2 + (x * b - y * a) ** 2)
        total += across + along if pair[i, 0] else np.sqrt(across**2 + along**2)
    return total


@inner
def _least_along_line(pair: np.ndarray, x: float, bound: float) -> float:
    low, high = -bound, bound
    for _ in range(_STEPS):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        low, high = (low, right) if _extent(pair, x, left) < _extent(pair, x, right) else (left, high)
    return _extent(pair, x, low)


@compiled("f8[:, :, ::1]", fills="f8[::1]")
def _minimum(pairs: np.ndarray, result: np.ndarray) -> None:
    for n in range(len(pairs)):
        pair = pairs[n]
        thinnest = min(pair[0, 1], pair[0, 2]) + min(pair[1, 1], pair[1, 2])
        bound = _extent(pair, 0.0, 0.0) / max(thinnest, 1e-6)
        low, high = -bound, bound
        for _ in range(_STEPS):
            left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
            lower = _least_along_line(pair, left, bound) < _least_along_line(pair, right, bound)
            low, high = (low, right) if lower else (left, high)
        result[n] = _least_along_line(pair, low, bound)
