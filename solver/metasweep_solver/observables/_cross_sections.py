"""Cross sections of a single particle in a transparent host, averaged over its orientations."""

import numpy as np

from metasweep_solver.structure._media import wavenumbers
from metasweep_solver.structure._problem import Medium
from metasweep_solver.waves._modes import lmax_of


def multipole_cross_sections(matrices: np.ndarray, host: Medium, k0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Extinction and scattering by the multipole that radiates; each (P, 2, 2, lmax) as [point, s, type, l - 1].

    s is the incident helicity, and the type is electric or magnetic. With rows scaled to equal power, the multipoles
    that s excites are Q± = (T_{+s} / k₊ ± T_{-s} / k₋) / √2, and it holds the amounts a± = (1, s) / (√2 k_s) of their
    regular waves. Then σ_ext = -4π a± Re tr Q± and σ_sca = 4π ‖Q±‖², over the rows of degree l.
    """
    half, k = matrices.shape[-1] // 2, wavenumbers(host, k0).real
    starts = np.arange(1, lmax_of(2 * half) + 1) ** 2 - 1
    blocks = matrices.reshape(len(matrices), 2, half, 2, half)
    mixing = np.array([[1, 1], [1, -1]]) / (np.sqrt(2) * k[:, None, :])
    radiated = np.einsum("pth,phisj->pstij", mixing, blocks)
    extinction = -np.einsum("pts,pstii->psti", mixing, radiated).real
    scattering = (np.abs(radiated) ** 2).sum(axis=-1)
    return 4 * np.pi * np.add.reduceat(extinction, starts, -1), 4 * np.pi * np.add.reduceat(scattering, starts, -1)
