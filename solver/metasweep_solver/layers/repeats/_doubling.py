"""Many copies of a layer: by doubling, and once that is thick, through the few waves that still cross it."""

import numpy as np

from metasweep_solver.layers._dense_layers import FEW_WAVES
from metasweep_solver.layers._q_matrices import QMatrices, coupled, dense, upside_down
from metasweep_solver.layers.repeats._inversion import doubled_with_inversion, inversion_mismatch
from metasweep_solver.linalg._low_rank import thin_factors

_ROUNDING = 1e-13

# Smaller matrices are doubled quicker than they are factored.
_FEWEST_TO_THIN = 16

# A wave that has decayed to this in a block is dropped, which changes a crystal's reflectance by under a tenth as much.
_DECAYED = 1e-12


def _has_glide(layer: QMatrices, glide: np.ndarray) -> bool:
    """Whether a dense layer looks the same from below, but for a shift of half a lattice vector or none."""
    if np.abs(glide.imag).max() > _ROUNDING or layer.up_up.ndim != 3 or layer.up_down is None or layer.down_up is None:
        return False
    return all(
        np.abs(upside_down(dense(first), glide) - dense(second)).max() < _ROUNDING
        for first, second in ((layer.down_down, layer.up_up), (layer.up_down, layer.down_up))
    )


def _has_inversion(layer: QMatrices, norms: np.ndarray) -> bool:
    return norms.shape[1] <= FEW_WAVES and inversion_mismatch(layer, norms) < _ROUNDING


def repeated(
    layer: QMatrices, count: int, phases: np.ndarray | None = None, norms: np.ndarray | None = None
) -> list[QMatrices]:
    """`count` copies by doubling, as a few parts that are left to couple: the last steps are often cheaper so.

    `phases` (P, G) are those of the shift with which the layer ends. `norms` (P, 2G) are those of the transpose that
    a centre of inversion would give it.
    """
    glide = phases.real if phases is not None and count > 3 and _has_glide(layer, phases) else None
    if norms is None or count <= 3 or glide is not None or not _has_inversion(layer, norms):
        norms = None
    power, odd = layer, list[QMatrices]()
    while count > 3:
        if power is not layer and (parts := _through_few_channels(power, count)):
            return odd + parts
        if count % 2:
            odd = [coupled(odd[0], power, glide) if odd else power]
        count //= 2
        power = coupled(power, power, glide) if norms is None else doubled_with_inversion(power, norms)
    return odd + [power] * count


def _through_few_channels(block: QMatrices, count: int) -> list[QMatrices] | None:
    """`count` ≥ 2 copies of a block so thick that all but a few waves decay in it; otherwise None.

    Its transmission matrices are then products of two thin ones, and the block is a way into those few channels and
    a way out of them. The way out of one copy and into the next has small Q-matrices, and it is what is repeated.
    """
    size = block.up_up.shape[-1]
    if block.up_up.ndim != 3 or size < _FEWEST_TO_THIN or block.up_down is None or block.down_up is None:
        return None
    if not (sinking := thin_factors(block.down_down, size // 2, _DECAYED)):
        return None
    if not (rising := thin_factors(block.up_up, size // 2, _DECAYED)):
        return None
    # As many channels each way, of which the spare ones carry nothing.
    rank = max(sinking[2], rising[2])
    out_of_bottom, out_of_top = (factors[0][:, :, :rank] for factors in (sinking, rising))
    into_top, into_bottom = (factors[1][:, :rank] for factors in (sinking, rising))
    way_in = QMatrices(out_of_top, dense(block.up_down), None, into_top)
    way_out = QMatrices(into_bottom, None, dense(block.down_up), out_of_bottom)
    return [way_in, *repeated(coupled(way_out, way_in), count - 1), way_out]
