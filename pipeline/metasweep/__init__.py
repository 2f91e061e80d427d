"""Reflection, transmission and absorption of films and particle arrays, over large parameter grids.

The names here are the whole public interface. Each loads on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from metasweep import _accessor_hook
from metasweep._errors import AccuracyWarning, InputError, RunError
from metasweep._imports import collector_paused
from metasweep._version import VERSION

if TYPE_CHECKING:
    from metasweep._in_process import solve
    from metasweep._inspect import fields, q_matrices
    from metasweep._particle import cross_sections, tmatrix, write_tmatrix
    from metasweep._service.opening import open
    from metasweep._service.runner import run
    from metasweep._study import (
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

__version__ = VERSION

__all__ = [
    "AccuracyWarning",
    "ArrayParticle",
    "Cylinder",
    "Drude",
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
    "Range",
    "Repeat",
    "RunError",
    "Sphere",
    "Spheroid",
    "Study",
    "cross_sections",
    "fields",
    "open",
    "q_matrices",
    "run",
    "solve",
    "tmatrix",
    "write_tmatrix",
]

# The classes of a study are in `_study`.
_HOMES = {
    "cross_sections": "_particle",
    "fields": "_inspect",
    "open": "_service.opening",
    "q_matrices": "_inspect",
    "run": "_service.runner",
    "solve": "_in_process",
    "tmatrix": "_particle",
    "write_tmatrix": "_particle",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'metasweep' has no attribute {name!r}")
    with collector_paused():
        return getattr(importlib.import_module(f"metasweep.{_HOMES.get(name, '_study')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_accessor_hook.install()
