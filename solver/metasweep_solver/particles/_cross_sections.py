"""Cross sections of a single particle."""

import numpy as np

from metasweep_solver.structure._media import wavenumbers
from metasweep_solver.structure._problem import Medium


def mean_cross_sections(matrices: np.ndarray, host: Medium, k0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Extinction and scattering, averaged over orientations, for each incident helicity; each (P, 2).

    σ_ext(s) = -4π Re tr T_ss / k_s² and σ_sca(s) = 4π Σ_s' ‖T_s's‖² / k_s'². The host must not absorb.
    """
    blocks = matrices.reshape(len(matrices), 2, -1, 2, matrices.shape[-1] // 2)
    area = 4 * np.pi / wavenumbers(host, k0).real ** 2
    extinction = -np.einsum("psisi->ps", blocks).real * area
    return extinction, np.einsum("pt,ptisj->ps", area, np.abs(blocks) ** 2)
