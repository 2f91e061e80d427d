"""The z-component of a wave vector, and what stands in for it where an order grazes.

At k_z = 0 the waves that go up and down are one and the same, and the lattice sum has a pole. A grazing order is
therefore described by the two waves that a medium with cos θ = 1 would have. They span the same fields, and in
them films, plane-wave coefficients and lattice sums are all finite.
"""

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._scalars import reciprocal, root

# The limit of |cos θ|². Beyond it ordinary waves lose at most five digits. No round grid lands on it.
GRAZING = np.pi * 3e-4

# Far below the 1e-8 by which rounding of the inputs alone leaves cos θ uncertain at a threshold.
_SMALLEST = 1e-13


@inner
def polar_cosine(k: complex, q_squared: float) -> complex:
    """cos θ = k_z / k for a tangential wavenumber q, on the branch that decays or carries energy upwards."""
    square = k * k - q_squared
    if square.imag == 0:
        length = np.sqrt(abs(square.real))
        kz = complex(length if k.real > 0 else -length, 0) if square.real > 0 else complex(0, length)
    else:
        kz = root(square)
        # With gain, a propagating wave keeps the direction that it has without.
        if (kz.real * k.real if k.imag < 0 and square.real > 0 else kz.imag) < 0:
            kz = -kz
    if kz == 0:
        kz = 1j * _SMALLEST * abs(k)
    return kz * reciprocal(k)


@inner
def is_grazing(cos: complex) -> bool:
    return cos.real * cos.real + cos.imag * cos.imag < GRAZING


@inner
def basis_cosine(cos: complex) -> complex:
    """The cos θ of the waves that describe an order inside the stack."""
    return 1 + 0j if is_grazing(cos) else cos


def polar_cosines(k: np.ndarray, q_squared: np.ndarray) -> np.ndarray:
    """cos θ for wavenumbers (P, 2) and orders (P, G); (P, G, 2)."""
    result = np.empty((*q_squared.shape, 2), complex)
    _polar_cosines(k, q_squared, result)
    return result


@compiled("c16[:, ::1], f8[:, ::1]", fills="c16[:, :, ::1]")
def _polar_cosines(k: np.ndarray, q_squared: np.ndarray, result: np.ndarray) -> None:
    for p in range(len(k)):
        for g in range(q_squared.shape[1]):
            result[p, g, 0] = polar_cosine(k[p, 0], q_squared[p, g])
            result[p, g, 1] = result[p, g, 0] if k[p, 1] == k[p, 0] else polar_cosine(k[p, 1], q_squared[p, g])


def grazes(cos: np.ndarray) -> np.ndarray:
    """`is_grazing` for an array."""
    return cos.real**2 + cos.imag**2 < GRAZING


def basis_cosines(cos: np.ndarray) -> np.ndarray:
    """`basis_cosine` for an array."""
    return np.where(grazes(cos), 1, cos)
