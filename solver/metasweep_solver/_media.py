"""Chiral media: wavenumbers and impedance.

A wave of helicity s has curl E = s k_s E and Z0 H = -i s E / Z.
"""

import numpy as np

from metasweep_solver._structure import Medium, Problem


def _root(value: np.ndarray) -> np.ndarray:
    # Adding zero turns an imaginary part of -0 into +0, so that a lossless metal is the limit of a lossy one.
    if value.strides == (0,):
        return np.broadcast_to(np.sqrt(value[:1] + 0j), value.shape)
    return np.sqrt(value + 0j)


def refractive_index(medium: Medium) -> np.ndarray:
    """√(εμ) on the branch that decays in a passive medium, which is negative where ε and μ both are; (P,)."""
    return _root(medium.epsilon) * _root(medium.mu)


def impedance(medium: Medium) -> np.ndarray:
    """Z = √(μ/ε); (P,)."""
    return _root(medium.mu) / _root(medium.epsilon)


def wavenumbers(medium: Medium, k0: np.ndarray) -> np.ndarray:
    """k± = k0 (√(εμ) ± κ); (P, 2)."""
    index = refractive_index(medium)
    return np.stack([k0 * (index + medium.kappa), k0 * (index - medium.kappa)], axis=1)


def is_passive(medium: Medium) -> np.ndarray:
    """Whether no field gains energy in the medium; (P,)."""
    electric, magnetic = medium.epsilon.imag, medium.mu.imag
    return (electric >= 0) & (magnetic >= 0) & (medium.kappa.imag**2 <= electric * magnetic)


def is_lossless(medium: Medium) -> np.ndarray:
    return (medium.epsilon.imag == 0) & (medium.mu.imag == 0) & (medium.kappa.imag == 0)


def are_same(first: Medium, second: Medium) -> np.ndarray:
    return (first.epsilon == second.epsilon) & (first.mu == second.mu) & (first.kappa == second.kappa)


def signed_tangential(problem: Problem) -> np.ndarray:
    """k0 Re √(εμ) sin θ; (P,)."""
    return problem.k0 * refractive_index(problem.incident_medium).real * np.sin(problem.theta)
