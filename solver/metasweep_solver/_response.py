"""What the kernel is asked for, and what it returns.

A quantity that is quadratic in the incident wave is kept as a form: a Hermitian 2 × 2 matrix F over the incident
helicities, whose value for the Jones vector v is v† F v.
"""

from dataclasses import dataclass

import numpy as np

# Arrays with the point first. All but "bands" end in (2, 2), over helicities:
#   incident, reflected, transmitted        forms of the flux, each counted along its own direction
#   reflection, transmission                Jones matrices of the zeroth order
#   order_reflected, order_transmitted      (P, orders, 2, 2), the fluxes of the requested orders
#   absorbed, helicity                      (P, layers, 2, 2), with the half spaces
#   multipoles                              (P, particles × 2 × degrees, 2, 2), the power that each radiates
#   bands                                   (P, bands), complex k_z
Response = dict[str, np.ndarray]

# The helicity amplitudes of te = φ̂ and tm = θ̂, as columns.
TE_TM = np.array([[-1j, 1], [1j, 1]]) / np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Request:
    """What to compute beyond the totals. `orders` (G, 2) are labels (h, k), and `bands` is a count.

    `multipoles` has the number of particles in each inner layer, and 0 for a block.
    A truncation that is `held` was chosen, not pinned: it is solved once, by the methods that a choice would take.
    """

    orders: np.ndarray | None = None
    amplitudes: bool = False
    absorbed: bool = False
    helicity: bool = False
    bands: int = 0
    multipoles: tuple[int, ...] = ()
    held: bool = False

    @property
    def looks_inside(self) -> bool:
        return self.absorbed or self.helicity

    @property
    def is_labelled(self) -> bool:
        """Whether it tells orders or particles apart, which a symmetry operation would exchange."""
        return self.orders is not None or bool(self.multipoles)


def for_polarizations(form: np.ndarray) -> np.ndarray:
    """The values of forms (..., 2, 2) for plus, minus, te and tm; (..., 4)."""
    plus, minus, mixed = form[..., 0, 0].real, form[..., 1, 1].real, form[..., 0, 1].real
    return np.stack([plus, minus, (plus + minus) / 2 - mixed, (plus + minus) / 2 + mixed], axis=-1)


def efficiencies(response: Response, name: str) -> np.ndarray:
    """A flux over that of the incident wave; (P, ..., 4)."""
    values = for_polarizations(response[name])
    values /= for_polarizations(response["incident"]).reshape(-1, *[1] * (values.ndim - 2), 4)
    # Evanescent waves carry no power, but their round-off may have either sign.
    return np.where((values < 0) & (values > -1e-15), 0, values)


def in_te_tm(matrices: np.ndarray) -> np.ndarray:
    """Forms or Jones matrices (..., 2, 2) in the basis te, tm."""
    return TE_TM.conj().T @ matrices @ TE_TM
