"""The names in `[sweep]` that clash with a result's, or that nothing uses."""

from collections.abc import Collection

from metasweep._errors import InputError
from metasweep._spelling import closest
from metasweep._study.grid import Grid

_RESULT_NAMES = {"polarization", "status", "reason", "reflectance", "transmittance", "absorptance", "cd"}
_RESULT_NAMES |= {"error_estimate", "lmax_used", "g_max_used"}
_NAMES_OF_QUANTITIES = {
    "orders": {"order", "h", "k", "order_phi"}
    | {"order_reflectance", "order_transmittance", "order_theta_reflected", "order_theta_transmitted"},
    "amplitudes": {"wave", "polarization_in", "polarization_out"}
    | {"reflection_amplitude", "transmission_amplitude", "flux_matrix"},
    "layer_absorptance": {"layer", "layer_absorptance"},
    "helicity_density": {"layer", "helicity_density"},
    "bands": {"band", "bands", "band_period"},
    "multipoles": {"multipoles", "particle", "multipole_type", "degree"},
}
_ANGLES = {"angle": "theta", "aoi": "theta", "θ": "theta", "azimuth": "phi", "φ": "phi"}
_MISPLACED = {
    "length_unit": "it belongs at the top of the file, above [sweep]",
    "side": "it belongs in [illumination]",
    **{name: f'to sweep it, write {name} = "{name}" in [numerics]' for name in ("lmax", "g_max", "tolerance")},
}


def check_names(grid: Grid, used: Collection[str], quantities: Collection[str]) -> None:
    """Refuse names that the result needs for itself, and unused ones that were surely meant to have an effect."""
    taken = _RESULT_NAMES.union(*(_NAMES_OF_QUANTITIES[quantity] for quantity in quantities))
    for name in grid.columns:
        stored = name.replace(".", "_")
        if stored in taken:
            raise InputError(f"sweep.{name}: the result already uses the name {stored!r}; choose another")
        taken.add(stored)
        if name in grid.defaulted or any(name in (use, use.split(".")[0]) for use in used):
            continue
        if name in _MISPLACED:
            raise InputError(f"sweep.{name}: nothing uses this name; {_MISPLACED[name]}")
        if (meant := _ANGLES.get(name) or closest(name, grid.defaulted, 0.7)) in grid.defaulted:
            raise InputError(f"sweep.{name}: nothing uses this name; did you mean {meant!r}?")


def unused_axes(grid: Grid, used: Collection[str]) -> tuple[str, ...]:
    """The axes of several values along which nothing changes."""
    roots = {grid.spectral, *(use.split(".")[0] for use in used)}
    return tuple(name for name, size in grid.axes.items() if size > 1 and name not in roots)
