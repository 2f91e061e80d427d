"""Chiral media: wavenumbers and impedance.

A wave of helicity s has curl E = s k_s E and Z0 H = -i s E / Z.
"""

import numpy as np

from metasweep_solver.structure._problem import Medium, Problem, pointwise


@pointwise
def _root(value: np.ndarray) -> np.ndarray:
    # Adding zero turns an imaginary part of -0 into +0, so that a lossless metal is the limit of a lossy one.
    return np.sqrt(value + 0j)


@pointwise
def refractive_index(medium: Medium) -> np.ndarray:
    """√(εμ) on the branch that decays in a passive medium, which is negative where ε and μ both are; (P,)."""
    return _root(medium.epsilon) * _root(medium.mu)


@pointwise
def impedance(medium: Medium) -> np.ndarray:
    """Z = √(μ/ε); (P,)."""
    return _root(medium.mu) / _root(medium.epsilon)


@pointwise
def wavenumbers(medium: Medium, k0: np.ndarray) -> np.ndarray:
    """k± = k0 (√(εμ) ± κ); (P, 2)."""
    index = refractive_index(medium)
    return np.stack([k0 * (index + medium.kappa), k0 * (index - medium.kappa)], axis=1)


@pointwise
def largest_wavenumber(medium: Medium, k0: np.ndarray) -> np.ndarray:
    """The larger of |k±|; (P,)."""
    return np.maximum(*np.abs(wavenumbers(medium, k0)).T)


@pointwise
def is_passive(medium: Medium) -> np.ndarray:
    """Whether no field gains energy in the medium; (P,)."""
    electric, magnetic = medium.epsilon.imag, medium.mu.imag
    return (electric >= 0) & (magnetic >= 0) & (medium.kappa.imag**2 <= electric * magnetic)


@pointwise
def has_gain(medium: Medium) -> np.ndarray:
    """Whether ε or μ has a negative imaginary part that is more than round-off; (P,)."""
    return (medium.epsilon.imag < -1e-12 * np.abs(medium.epsilon)) | (medium.mu.imag < -1e-12 * np.abs(medium.mu))


@pointwise
def is_lossless(medium: Medium) -> np.ndarray:
    return (medium.epsilon.imag == 0) & (medium.mu.imag == 0) & (medium.kappa.imag == 0)


def are_same(first: Medium, second: Medium) -> np.ndarray:
    return (first.epsilon == second.epsilon) & (first.mu == second.mu) & (first.kappa == second.kappa)


def signed_tangential(problem: Problem) -> np.ndarray:
    """k0 Re √(εμ) sin θ; (P,)."""
    return _tangential(problem.incident_medium, problem.k0, problem.theta)


@pointwise
def _tangential(medium: Medium, k0: np.ndarray, theta: np.ndarray) -> np.ndarray:
    return k0 * refractive_index(medium).real * np.sin(theta)
