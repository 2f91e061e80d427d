"""Why a point is flagged or failed: the bits of a result's `reason`. Stores hold them, so they never change."""

from collections.abc import Mapping

# bit: (name in `flag_meanings`, explanation)
REASONS: Mapping[int, tuple[str, str]] = {
    1: ("overlap", "particles overlap; widen the lattice or shrink them"),
    2: ("crosses_interface", "a particle overlaps a layer of another material; thicken its layer or move it"),
    4: (
        "invalid_geometry",
        "a length or angle is out of range, ε or μ is 0, or no light travels in the incident medium",
    ),
    8: ("solver_failed", "the solver gave no finite result"),
    16: ("tolerance_not_met", "the tolerance is not met; `error_estimate` says by how much"),
    32: ("order_dropped", "g_max drops a diffraction order that propagates; raise g_max or omit it"),
    64: ("beyond_plateau", "g_max lies beyond the plateau for this lmax; lower g_max, raise lmax or omit them"),
    128: ("unphysical", "R, T or A lies outside [0, 1] in a passive structure; change the truncation or omit it"),
    256: ("close_neighbours", "circumscribing spheres of neighbours overlap, so the method may not converge"),
    512: ("tmatrix_unconverged", "a particle's T-matrix did not converge; omit lmax and g_max, or supply the T-matrix"),
    1024: ("outside_light_cone", "the incident medium has no wave with this k_parallel or numerical_aperture"),
    2048: ("unmeant_gain", "a material amplifies light; loss is a positive imaginary part, or else say gain = true"),
    4096: (
        "absorbing_incidence",
        "the light comes from an absorbing medium, so R and T are no shares of its power; add a transparent half space",
    ),
    8192: ("round_off", "round-off adds up over so many repeated layers; use fewer"),
    16384: (
        "tilted_in_pattern",
        "a tilted particle lies in a layer that needs Fourier modes, which take upright ones alone; stand it upright, "
        "build it from stacked prisms, or supply its T-matrix",
    ),
    32768: (
        "pattern_not_alone",
        "a patterned layer's particles reach the heights of other particles, a block, an incoherent film or an "
        "absorbing half space; make their layer thick enough to hold them",
    ),
}

BITS: Mapping[str, int] = {name: bit for bit, (name, _) in REASONS.items()}


def explain(reason: int) -> str:
    return "; ".join(explanation for bit, (_, explanation) in REASONS.items() if reason & bit)
