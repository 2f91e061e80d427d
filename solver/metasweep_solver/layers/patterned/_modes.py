"""The modes of an extrusion at one point, and from them how it scatters for any thickness.

Lengths are in units of 1/k0, and H stands for Z0 H. The unknowns are the coefficients of the tangential fields e = E
and u = H × ẑ, so that the flux is Re e†u. They scatter between ports: planes in which every order has the two waves
e ± Z u, going up and down, of a medium with the impedance Z and cos θ = 1. A port has no threshold and no pole.
"""

from dataclasses import dataclass

import numpy as np

from metasweep_solver.layers._q_matrices import QMatrices, coupled
from metasweep_solver.linalg._linear import solve

# Below this |k_z / k0|², a mode that goes up is too like the one that goes down for the two to span their fields.
_AT_CUT_OFF = 1e-4

# The most that a field may grow, as an exponent, in a slab that is crossed with a transfer matrix.
_GROWTH = 4


@dataclass(frozen=True, eq=False)
class Derivatives:
    """From series along z to tangential ones: the `gradient` i q (n, m) and `rotation` i ẑ × q (n, m')."""

    gradient: np.ndarray
    rotation: np.ndarray


@dataclass(frozen=True, eq=False)
class AchiralModes:
    """∂e/∂z = i `a` u and ∂u/∂z = i `b` e. A mode has e = w exp(±iβz) and u = ±(v / β) exp(±iβz), with v = b w."""

    a: np.ndarray
    b: np.ndarray
    beta: np.ndarray
    w: np.ndarray
    v: np.ndarray

    @classmethod
    def of(cls, a: np.ndarray, b: np.ndarray) -> "AchiralModes":
        squares, w = np.linalg.eig(a @ b)
        beta = np.sqrt(squares + 0j)
        return cls(a, b, np.where(beta.imag < 0, -beta, beta), w, b @ w)

    def generator(self) -> np.ndarray:
        """∂/∂z of (e, u); (2n, 2n)."""
        return 1j * np.block([[np.zeros_like(self.a), self.a], [self.b, np.zeros_like(self.a)]])

    def fields(self, height: float, thickness: float) -> tuple[np.ndarray, np.ndarray]:
        """e and u (n, 2n) of all modes at a `height` above the lower face, each scaled to its largest."""
        up, down = np.exp(1j * self.beta * height), np.exp(1j * self.beta * (thickness - height))
        return np.hstack([self.w * up, self.w * down]), np.hstack(
            [self.v * (up / self.beta), self.v * (-down / self.beta)]
        )

    def scattering(self, thickness: float, impedance: complex) -> tuple[np.ndarray, np.ndarray]:
        """The reflection and transmission matrices, the same from both sides, by fields that are even and odd in z."""
        beta = self.beta[None]
        change = np.expm1(1j * beta * thickness)
        electric = self.w * np.stack([2 + change, beta * change])
        arriving = electric - self.v * (impedance * np.stack([change / beta, 2 + change]))
        even, odd = solve(arriving.mT, electric.mT)[0].mT
        return even + odd - np.eye(beta.shape[-1]), even - odd


@dataclass(frozen=True, eq=False)
class ChiralModes:
    """The columns of `e` and `u` (n, 2n) vary as exp(iβz). They are the eigenvectors of `matrix`, ∂/∂z of (e, u)."""

    matrix: np.ndarray
    beta: np.ndarray
    e: np.ndarray
    u: np.ndarray

    def generator(self) -> np.ndarray:
        return self.matrix

    def fields(self, height: float, thickness: float) -> tuple[np.ndarray, np.ndarray]:
        """e and u (n, 2n) of all modes at a `height` above the lower face, each scaled to its largest."""
        factors = np.exp(1j * self.beta * np.where(self.beta.imag < 0, height - thickness, height))
        return self.e * factors, self.u * factors


Modes = AchiralModes | ChiralModes


def achiral_system(
    derivatives: Derivatives, epsilon_t: np.ndarray, mu_t: np.ndarray, over_epsilon: np.ndarray, over_mu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """a = μ_t - q ε⁻¹ qᵀ and b likewise, from the tangential matrices and the inverses of those along z."""
    gradient, rotation = derivatives.gradient, derivatives.rotation
    return mu_t - gradient @ over_epsilon @ gradient.conj().mT, epsilon_t - rotation @ over_mu @ rotation.conj().mT


def chiral_modes(
    derivatives: Derivatives, turn: np.ndarray, tangential: np.ndarray, inverse: np.ndarray
) -> ChiralModes:
    """From C_t (2n, 2n) and the `inverse` of [C], where C = [[ε, κ], [κ, μ]] takes F = (E, iH) to (D, iB).

    With σ exchanging the two fields, curl F = σ C F, so ∂F_t/∂z = ∇F_z - ẑ × σ C_t F_t. `turn` (n, n) is ẑ ×.
    """
    exchange, size = np.array([[0, 1], [1, 0]]), len(turn)
    along_z = inverse @ np.kron(exchange, -derivatives.rotation.conj().T)
    matrix = np.kron(np.eye(2), derivatives.gradient) @ along_z - np.kron(exchange, turn) @ tangential
    rates, vectors = np.linalg.eig(matrix)
    to_u = 1j * turn  # It is its own inverse.
    generator = np.hstack([matrix[:, :size], matrix[:, size:] @ to_u])
    generator[size:] = to_u @ generator[size:]
    return ChiralModes(generator, -1j * rates, vectors[:size], to_u @ vectors[size:])


def at_ports(
    top: tuple[np.ndarray, np.ndarray], bottom: tuple[np.ndarray, np.ndarray], impedance: complex
) -> np.ndarray:
    """The waves (2, 2n, r) that arrive and that leave, going up and then down, for e and u (n, r) at both faces."""
    (top_up, top_down), (low_up, low_down) = (
        ((e + impedance * u) / 2, (e - impedance * u) / 2) for e, u in (top, bottom)
    )
    return np.stack([np.vstack([low_up, top_down]), np.vstack([top_up, low_down])])


def scattering(modes: Modes, thickness: float, impedance: complex) -> QMatrices:
    """The Q-matrices (n, n) between the ports, for their waves' tangential E. Equal ones are one array."""
    if np.abs(modes.beta).min() ** 2 < _AT_CUT_OFF:
        return _by_doubling(modes, thickness, impedance)
    if isinstance(modes, AchiralModes):
        reflection, transmission = modes.scattering(thickness, impedance)
        return QMatrices(transmission, reflection, reflection, transmission)
    return QMatrices(*_blocks(at_ports(modes.fields(thickness, thickness), modes.fields(0, thickness), impedance)))


def _blocks(waves: np.ndarray) -> list[np.ndarray]:
    arriving, leaving = waves
    return [block for rows in np.vsplit(np.linalg.solve(arriving.T, leaving.T).T, 2) for block in np.hsplit(rows, 2)]


def _by_doubling(modes: Modes, thickness: float, impedance: complex) -> QMatrices:
    """From the transfer matrix of a thin slab, which needs no modes."""
    from scipy.linalg import expm  # Slow to import, and rarely needed.

    doublings = int(np.ceil(np.log2(max(np.abs(modes.beta).max() * thickness / _GROWTH, 1))))
    transfer = expm(modes.generator() * (thickness / 2**doublings))
    top, bottom = np.vsplit(transfer, 2), np.vsplit(np.eye(len(transfer)), 2)
    slab = QMatrices(*(block[None] for block in _blocks(at_ports((top[0], top[1]), (bottom[0], bottom[1]), impedance))))
    for _ in range(doublings):
        slab = coupled(slab, slab)
    return QMatrices(*(block[0] for block in vars(slab).values()))
