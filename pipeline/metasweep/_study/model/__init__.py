"""A study as typed objects, with the structure of the study file.

These classes check the form of each table. What needs the whole study, such as names and ranges, is checked when it
is resolved.
"""

from metasweep._study.model.lattice import Lattice
from metasweep._study.model.layers import Layer, Repeat
from metasweep._study.model.materials import Drude, Lorentz, Material
from metasweep._study.model.responses import ArrayParticle, FileParticle, Molecule
from metasweep._study.model.settings import Illumination, Numerics, Output
from metasweep._study.model.solids import (
    Box,
    Cone,
    Cylinder,
    EllipticCylinder,
    Particle,
    Prism,
    Revolution,
    Ring,
    Sphere,
    Spheroid,
)
from metasweep._study.model.study import Study
from metasweep._study.model.sweep import Range

__all__ = [
    "ArrayParticle",
    "Box",
    "Cone",
    "Cylinder",
    "Drude",
    "EllipticCylinder",
    "FileParticle",
    "Illumination",
    "Lattice",
    "Layer",
    "Lorentz",
    "Material",
    "Molecule",
    "Numerics",
    "Output",
    "Particle",
    "Prism",
    "Range",
    "Repeat",
    "Revolution",
    "Ring",
    "Sphere",
    "Spheroid",
    "Study",
]
