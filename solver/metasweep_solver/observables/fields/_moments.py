"""The multipoles of a particle in a patterned layer, from the field inside it.

Against its host, the particle holds the polarization P = Δε E + i Δκ H' and the magnetization M = Δμ H' - i Δκ E, with
H' = Z0 H. These radiate the outgoing waves p = i k0 k_s² ∫ A* · (Z P + i s M) dV, where A is the regular wave.
"""

import numpy as np

from metasweep_solver.observables._multipoles import DEGREES, strengths
from metasweep_solver.observables.fields._spherical_waves import projected
from metasweep_solver.observables.fields._total import Setting
from metasweep_solver.structure._clearances import thickness_of
from metasweep_solver.structure._media import impedance, wavenumbers
from metasweep_solver.structure._problem import Layer, Problem
from metasweep_solver.structure._shapes import media_of
from metasweep_solver.structure._solids import Solid


def strengths_in_pattern(setting: Setting, problem: Problem, number: int) -> np.ndarray:
    """`strengths` (J × 2 × DEGREES, 2, 2) of the particles of an inner layer, in a problem of one point."""
    layer = problem.inner[number]
    assert isinstance(layer, Layer)
    assert problem.lattice is not None
    host, middle = layer.medium, thickness_of(problem.inner[: number + 1])[0] - layer.thickness[0] / 2
    rules = [Solid.of(particle).quadrature() for particle in layer.particles]
    places = [
        rule[0] + particle.position[0] - [0, 0, middle] for rule, particle in zip(rules, layer.particles, strict=True)
    ]
    fields = np.split(setting.field(np.concatenate(places)), np.cumsum(list(map(len, places))), 1)
    k, found = wavenumbers(host, problem.k0)[0], []
    for particle, (local, volumes), (electric, magnetic) in zip(layer.particles, rules, fields, strict=False):
        (body,) = media_of(particle.shape)
        mixing = 1j * (body.kappa - host.kappa)
        polarization = impedance(host) * ((body.epsilon - host.epsilon) * electric + mixing * magnetic)
        magnetization = (body.mu - host.mu) * magnetic - mixing * electric
        sources = [
            1j * problem.k0 * own**2 * (polarization + 1j * s * magnetization)
            for own, s in zip(k, (1, -1), strict=True)
        ]
        found.append(projected(np.array(sources) * volumes[:, None, None], k, local, DEGREES))
    return strengths(k[None], impedance(host), problem.lattice, np.array([found]))[0]
