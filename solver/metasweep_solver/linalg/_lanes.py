"""Four complex numbers side by side in a vector register, for compiled loops.

numba does not vectorise short complex loops well, so `_intrinsics` gives these few operations to LLVM directly. The
NumPy bodies here say what they do, and run when compilation is off. +, - and * work part by part, also with a float.
"""

from typing import Any

import numpy as np

WIDTH = 4

# The real and imaginary parts of WIDTH numbers, in turn.
Lanes = np.ndarray


def wide_registers() -> bool:
    """Whether the processor's registers hold 32 sets of lanes, as with AVX-512, and not 8, as with AVX2 or on ARM."""
    return True


def entry(array: np.ndarray, offset: int) -> Any:
    """The number at a flat offset in a contiguous array, unchecked."""
    return array.flat[offset]


def load(array: np.ndarray, offset: int) -> Lanes:
    """The lanes from a flat offset in a contiguous array, unchecked."""
    return array.ravel()[offset:].view(float)[: 2 * WIDTH].copy()


def gathered(array: np.ndarray, offset: int, stride: int) -> Lanes:
    """As `load`, but the numbers lie `stride` apart."""
    return array.ravel()[offset::stride][:WIDTH].copy().view(float)


def store(array: np.ndarray, offset: int, lanes: Lanes) -> None:
    array.ravel()[offset:].view(float)[: 2 * WIDTH] = lanes


def filled(value: float) -> Lanes:
    """Every real and imaginary part set to one real number."""
    return np.full(2 * WIDTH, value)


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


def summed(lanes: Lanes) -> complex:
    return lanes.view(complex).sum()


def pair_sums(first: Lanes, second: Lanes) -> Lanes:
    """The sums of the first two and of the last two numbers, of `first` and then of `second`."""
    return np.concatenate([first, second]).view(complex).reshape(WIDTH, 2).sum(axis=1).view(float)


def product(first: Lanes, second: Lanes) -> Lanes:
    """first × second, number by number."""
    return (first.view(complex) * second.view(complex)).view(float)


def add_product(total: Lanes, first: Lanes, second: Lanes) -> Lanes:
    """total + first × second."""
    return total + product(first, second)


def add_multiple(total: Lanes, factor: complex, lanes: Lanes) -> Lanes:
    """total + factor × lanes."""
    return total + (factor * lanes.view(complex)).view(float)


def combined(real: Lanes, imaginary: Lanes) -> Lanes:
    """real + i × imaginary: a sum of products, from the sums with the factors' real and imaginary parts."""
    return real + np.column_stack([-imaginary[1::2], imaginary[::2]]).ravel()
