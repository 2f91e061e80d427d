"""Complex functions for compiled loops. Unlike numba's own they have no special cases, and never raise."""

import math

from metasweep_solver._compiled import inner


@inner
def reciprocal(z: complex) -> complex:
    """1 / z, for |z| between 1e-150 and 1e150."""
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@inner
def abs2(z: complex) -> float:
    """|z|²."""
    return z.real**2 + z.imag**2


@inner
def modulus(z: complex) -> float:
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@inner
def root(z: complex) -> complex:
    """The principal square root of z ≠ 0."""
    larger = math.sqrt((modulus(z) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    return complex(larger, smaller) if z.real >= 0 else complex(abs(smaller), math.copysign(larger, z.imag))


@inner
def exp(z: complex) -> complex:
    size = math.exp(z.real) if z.real else 1.0
    return complex(size * math.cos(z.imag), size * math.sin(z.imag)) if z.imag else complex(size, 0)
