"""The kernel of metasweep: arrays in, arrays out."""

from metasweep_solver._batches import distinct, slices
from metasweep_solver._compiled import compile_kernel
from metasweep_solver._cost import cost
from metasweep_solver._fingerprint import fingerprint
from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._one_point import Detail, fields, q_matrices
from metasweep_solver._response import TE_TM, Request, Response, efficiencies, for_polarizations, in_te_tm
from metasweep_solver._solution import Solution, impossible, open_orders, solve
from metasweep_solver.convergence._assess import assess
from metasweep_solver.convergence._truncation import highest_g_max
from metasweep_solver.layers._q_matrices import dense
from metasweep_solver.observables._cross_sections import mean_cross_sections, multipole_cross_sections
from metasweep_solver.observables._measures import order_directions
from metasweep_solver.observables._multipoles import DEGREES
from metasweep_solver.particles._tmatrices import isolated_tmatrices
from metasweep_solver.structure._clearances import Clearances, clearances, thickness_of
from metasweep_solver.structure._lattice import cell_area, order_sets, reciprocal_vectors, reduced
from metasweep_solver.structure._media import is_lossless, largest_wavenumber, signed_tangential, wavenumbers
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
    layers_of,
    particles_of,
    take,
    walk,
)
from metasweep_solver.structure._shapes import circumscribing_radius, far_field_lmax, half_widths, media_of, own_lmax
from metasweep_solver.structure._solids import is_simple
from metasweep_solver.waves._modes import mode_count

__all__ = [
    "DEGREES",
    "TE_TM",
    "Box",
    "Clearances",
    "Cone",
    "Cylinder",
    "Detail",
    "EllipticCylinder",
    "Layer",
    "Medium",
    "Memo",
    "Molecule",
    "Particle",
    "Prism",
    "Problem",
    "Repeat",
    "Request",
    "Response",
    "Revolution",
    "Ring",
    "Solution",
    "Sphere",
    "Spheroid",
    "Tabulated",
    "arrays_of",
    "assess",
    "cell_area",
    "circumscribing_radius",
    "clearances",
    "compile_kernel",
    "cost",
    "dense",
    "distinct",
    "efficiencies",
    "far_field_lmax",
    "fields",
    "fingerprint",
    "for_polarizations",
    "forgetful",
    "half_widths",
    "highest_g_max",
    "impossible",
    "in_te_tm",
    "is_lossless",
    "is_simple",
    "isolated_tmatrices",
    "largest_wavenumber",
    "layers_of",
    "mean_cross_sections",
    "media_of",
    "mode_count",
    "multipole_cross_sections",
    "open_orders",
    "order_directions",
    "order_sets",
    "own_lmax",
    "particles_of",
    "q_matrices",
    "reciprocal_vectors",
    "reduced",
    "signed_tangential",
    "slices",
    "solve",
    "take",
    "thickness_of",
    "walk",
    "wavenumbers",
]
