"""Reflection, transmission and absorption of films and particle arrays, over large parameter grids.

The names here are the whole public interface.
"""

from metasweep._analysis import accessor as _accessor  # noqa: F401 (gives xarray's objects `.metasweep`)
from metasweep._analysis.field_cut import plot_fields
from metasweep._cluster.runner import run
from metasweep._compute.inspection import fields, q_matrices
from metasweep._compute.particle import cross_sections, tmatrix, write_tmatrix
from metasweep._errors import AccuracyWarning, InputError, RunError
from metasweep._explore import optimize, refine, resonances, solve
from metasweep._store.opening import open
from metasweep._study import (
    ArrayParticle,
    Box,
    Cone,
    Cylinder,
    Drude,
    EllipticCylinder,
    FileParticle,
    Illumination,
    Lattice,
    Layer,
    Lorentz,
    Material,
    Molecule,
    Numerics,
    Output,
    Prism,
    Range,
    Repeat,
    Revolution,
    Ring,
    Sphere,
    Spheroid,
    Study,
)
from metasweep._version import VERSION

__version__ = VERSION

__all__ = [
    "AccuracyWarning",
    "ArrayParticle",
    "Box",
    "Cone",
    "Cylinder",
    "Drude",
    "EllipticCylinder",
    "FileParticle",
    "Illumination",
    "InputError",
    "Lattice",
    "Layer",
    "Lorentz",
    "Material",
    "Molecule",
    "Numerics",
    "Output",
    "Prism",
    "Range",
    "Repeat",
    "Revolution",
    "Ring",
    "RunError",
    "Sphere",
    "Spheroid",
    "Study",
    "cross_sections",
    "fields",
    "open",
    "optimize",
    "plot_fields",
    "q_matrices",
    "refine",
    "resonances",
    "run",
    "solve",
    "tmatrix",
    "write_tmatrix",
]
