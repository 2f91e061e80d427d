"""The T-matrix of a molecule, from its dipole polarizabilities."""

import numpy as np

from metasweep_solver.structure._media import wavenumbers
from metasweep_solver.structure._problem import Medium, Molecule

# The spherical unit vectors for m = -1, 0, 1, as columns.
_SPHERICAL = np.array([[1, 0, -1], [-1j, 0, -1j], [0, np.sqrt(2), 0]]) / np.sqrt(2)


def dipole_tmatrices(molecule: Molecule, host: Medium, k0: np.ndarray) -> np.ndarray:
    """T_ss' = i k k_s² (α_e + s' α_c + s α_cᵀ + s s' α_m) / 12π, with k the mean of k₊ and k₋; (P, 6, 6)."""
    k = wavenumbers(host, k0)
    strength = 1j * k.mean(axis=1, keepdims=True) * k**2 / (12 * np.pi)

    def block(scattered: int, incident: int) -> np.ndarray:
        tensor = molecule.electric + incident * molecule.mixed + scattered * molecule.mixed.mT
        tensor = tensor + scattered * incident * molecule.magnetic
        return strength[:, (1 - scattered) // 2, None, None] * (_SPHERICAL.conj().T @ tensor @ _SPHERICAL)

    matrices = np.block([[block(scattered, incident) for incident in (1, -1)] for scattered in (1, -1)])
    return np.linalg.solve(np.eye(6) - matrices, matrices) if molecule.static else matrices
