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


def real_parts(lanes: Lanes) -> Lanes:
    """Each number's real part, in the places of both parts."""
    return lanes[::2].repeat(2)


def imaginary_parts(lanes: Lanes) -> Lanes:
    return lanes[1::2].repeat(2)


def magnitudes(lanes: Lanes) -> Lanes:
    """|real| + |imaginary| of each number, in the places of both parts."""
    return np.abs(real_parts(lanes)) + np.abs(imaginary_parts(lanes))


def reciprocals(lanes: Lanes) -> Lanes:
    """1 / z, for |z| between 1e-150 and 1e150."""
    return (1 / lanes.view(complex)).view(float)


@inner
def add_product(total: Lanes, first: Lanes, second: Lanes) -> Lanes:
    """total + first × second, number by number."""
    return multiply_add(real_parts(second), first, multiply_add(imaginary_parts(second), times_i(first), total))


@inner
def negative(lanes: Lanes) -> Lanes:
    return multiply_add(filled(-1.0), lanes, filled(0.0))


@inner
def add_multiple(total: Lanes, factor: complex, lanes: Lanes) -> Lanes:
    """total + factor × lanes."""
    return multiply_add(filled(factor.real), lanes, multiply_add(filled(factor.imag), times_i(lanes), total))


@inner
def combined(real: Lanes, imaginary: Lanes) -> Lanes:
    """real + i × imaginary: a sum of products, from the sums with the factors' real and imaginary parts."""
    return multiply_add(filled(1.0), times_i(imaginary), real)
