"""The kernel of metasweep: arrays in, arrays out. It knows no study, store or Dask.

`solve`, and the types that it takes and returns, are public. The other names here serve the pipeline, which imports
nothing else of the kernel, and they may change.
"""

from metasweep_solver._cost import cost
from metasweep_solver._fingerprint import fingerprint
from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._one_point import Detail, fields, q_matrices
from metasweep_solver._response import TE_TM, Request
from metasweep_solver._solution import Solution, impossible, open_orders, solve
from metasweep_solver.observables._cross_sections import multipole_cross_sections
from metasweep_solver.observables._measures import order_directions
from metasweep_solver.observables._multipoles import DEGREES
from metasweep_solver.particles._tmatrices import isolated_tmatrices
from metasweep_solver.structure._clearances import thickness_of
from metasweep_solver.structure._lattice import reciprocal_vectors, reduced
from metasweep_solver.structure._media import is_lossless, wavenumbers
from metasweep_solver.structure._problem import (
    Box,
    Cone,
    Cylinder,
    EllipticCylinder,
    Layer,
    Medium,
    Molecule,
    Particle,
    Prism,
    Problem,
    Repeat,
    Revolution,
    Ring,
    Sphere,
    Spheroid,
    Tabulated,
    arrays_of,
    particles_of,
    take,
)
from metasweep_solver.structure._shapes import circumscribing_radius, far_field_lmax, half_widths, media_of
from metasweep_solver.structure._solids import is_simple

__all__ = [
    "Box",
    "Cone",
    "Cylinder",
    "EllipticCylinder",
    "Layer",
    "Medium",
    "Molecule",
    "Particle",
    "Prism",
    "Problem",
    "Repeat",
    "Request",
    "Revolution",
    "Ring",
    "Solution",
    "Sphere",
    "Spheroid",
    "Tabulated",
    "solve",
]
__all__ += [
    "DEGREES",
    "TE_TM",
    "Detail",
    "Memo",
    "arrays_of",
    "circumscribing_radius",
    "cost",
    "far_field_lmax",
    "fields",
    "fingerprint",
    "forgetful",
    "half_widths",
    "impossible",
    "is_lossless",
    "is_simple",
    "isolated_tmatrices",
    "media_of",
    "multipole_cross_sections",
    "open_orders",
    "order_directions",
    "particles_of",
    "q_matrices",
    "reciprocal_vectors",
    "reduced",
    "take",
    "thickness_of",
    "wavenumbers",
]
