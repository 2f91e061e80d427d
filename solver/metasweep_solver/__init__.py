"""The kernel of metasweep: arrays in, arrays out."""

from metasweep_solver._batches import distinct, slices
from metasweep_solver._fingerprint import fingerprint
from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._response import TE_TM, Request, Response, efficiencies, for_polarizations, in_te_tm
from metasweep_solver.convergence._assess import assess
from metasweep_solver.convergence._truncation import highest_g_max
from metasweep_solver.layers._q_matrices import dense
from metasweep_solver.particles._cross_sections import mean_cross_sections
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
from metasweep_solver.waves._modes import mode_count

__all__ = [
    "TE_TM",
    "Box",
    "Clearances",
    "Cone",
    "Cylinder",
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
    "Sphere",
    "Spheroid",
    "Tabulated",
    "arrays_of",
    "assess",
    "cell_area",
    "circumscribing_radius",
    "clearances",
    "dense",
    "distinct",
    "efficiencies",
    "far_field_lmax",
    "fingerprint",
    "for_polarizations",
    "forgetful",
    "half_widths",
    "highest_g_max",
    "in_te_tm",
    "is_lossless",
    "isolated_tmatrices",
    "largest_wavenumber",
    "layers_of",
    "mean_cross_sections",
    "media_of",
    "mode_count",
    "order_sets",
    "own_lmax",
    "particles_of",
    "reciprocal_vectors",
    "reduced",
    "signed_tangential",
    "slices",
    "take",
    "thickness_of",
    "walk",
    "wavenumbers",
]
