"""Studies that choose their own points: listed ones, resonances, refined spectra and optima."""

from metasweep._explore.optimization import optimize
from metasweep._explore.refinement import refine
from metasweep._explore.resonance_table import resonances
from metasweep._explore.solving import solve

__all__ = ["optimize", "refine", "resonances", "solve"]
