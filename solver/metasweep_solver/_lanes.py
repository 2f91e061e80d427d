"""Four complex numbers side by side in vector registers, for compiled loops.

numba does not vectorise short complex loops well, so the few operations that the dense algebra needs are given to
LLVM directly, in `_intrinsics`. The NumPy bodies here say what they do.
"""

from typing import Any

import numpy as np

from metasweep_solver._compiled import inner

WIDTH = 4

# The real and imaginary parts of WIDTH numbers, in turn.
Lanes = np.ndarray


def entry(array: np.ndarray, offset: int) -> Any:
    """The number at a flat offset in a contiguous array, unchecked."""
    return array.flat[offset]


def load(array: np.ndarray, offset: int) -> Lanes:
    """The lanes from a flat offset in a contiguous array, unchecked."""
    return array.ravel()[offset:].view(float)[: 2 * WIDTH].copy()


def store(array: np.ndarray, offset: int, lanes: Lanes) -> None:
    array.ravel()[offset:].view(float)[: 2 * WIDTH] = lanes


def filled(value: float) -> Lanes:
    """Every real and imaginary part set to one real number."""
    return np.full(2 * WIDTH, value)


def multiply_add(first: Lanes, second: Lanes, third: Lanes) -> Lanes:
    """first × second + third, part by part."""
    return first * second + third


def times_i(lanes: Lanes) -> Lanes:
    return (1j * lanes.view(complex)).view(float)


@inner
def add_multiple(total: Lanes, factor: complex, lanes: Lanes) -> Lanes:
    """total + factor × lanes."""
    return multiply_add(filled(factor.real), lanes, multiply_add(filled(factor.imag), times_i(lanes), total))


@inner
def combined(real: Lanes, imaginary: Lanes) -> Lanes:
    """real + i × imaginary: a sum of products, from the sums with the factors' real and imaginary parts."""
    return multiply_add(filled(1.0), times_i(imaginary), real)
