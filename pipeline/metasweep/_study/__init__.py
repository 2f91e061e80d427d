"""Studies: their typed form, and their resolution into problems for the kernel."""

from metasweep._study.lattice import lattice_vectors
from metasweep._study.model import (
    ArrayParticle,
    Cylinder,
    Drude,
    FileParticle,
    Illumination,
    Lattice,
    Layer,
    Lorentz,
    Material,
    Molecule,
    Numerics,
    Output,
    Range,
    Repeat,
    Sphere,
    Spheroid,
    Study,
)
from metasweep._study.resolved import Resolved, StudyLike, as_study, resolve

__all__ = [
    "ArrayParticle",
    "Cylinder",
    "Drude",
    "FileParticle",
    "Illumination",
    "Lattice",
    "Layer",
    "Lorentz",
    "Material",
    "Molecule",
    "Numerics",
    "Output",
    "Range",
    "Repeat",
    "Resolved",
    "Sphere",
    "Spheroid",
    "Study",
    "StudyLike",
    "as_study",
    "lattice_vectors",
    "resolve",
]
