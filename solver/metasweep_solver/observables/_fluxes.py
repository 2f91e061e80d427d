"""From amplitudes to what is measured: fluxes, Jones matrices and the helicity density."""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._compiled import compiled
from metasweep_solver._multilayer import Multilayer
from metasweep_solver._response import Response
from metasweep_solver.layers._plane_waves import Orders
from metasweep_solver.layers._stack import Waves
from metasweep_solver.linalg._scalars import reciprocal
from metasweep_solver.symmetry._sectors import Sector, Splitting
from metasweep_solver.waves._grazing import grazes


def _flux(
    sums: np.ndarray, differences: np.ndarray, cos: np.ndarray, impedance: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The form of Re (E × H*)_z over all orders, from up + down and up - down, (P, G, 2, r); (P, 2, 2).

    With σ = up + down and δ = cos θ (up - down): E_ρ = (δ₊ + δ₋)/√2, E_φ = i (σ₊ - σ₋)/√2, and H = -i s E / Z.
    `columns` (2, r) are the real incident waves that gave the amplitudes.
    """
    result = np.zeros((len(sums), 2, 2), complex)
    _add_flux(sums, differences, cos, impedance, np.arange(len(sums)), columns, result)
    return result


@compiled("c16[:, :, :, ::1], c16[:, :, :, ::1], c16[:, :, ::1], c16[::1], i8[::1], f8[:, ::1]", fills="c16[:, :, ::1]")
def _add_flux(
    sums: np.ndarray,
    differences: np.ndarray,
    cos: np.ndarray,
    impedance: np.ndarray,
    which: np.ndarray,
    columns: np.ndarray,
    result: np.ndarray,
) -> None:
    for p in range(len(sums)):
        e = np.uint64(which[p])
        admittance = 0.25 * reciprocal(impedance[e]).conjugate()
        for i in range(sums.shape[3]):
            for j in range(sums.shape[3]):
                total = 0j
                for g in range(sums.shape[1]):
                    plus, minus = cos[e, g, 0], cos[e, g, 1]
                    radial = plus * differences[p, g, 0, j] + minus * differences[p, g, 1, j]
                    total += radial * (sums[p, g, 0, i] + sums[p, g, 1, i]).conjugate()
                    radial = plus * differences[p, g, 0, i] - minus * differences[p, g, 1, i]
                    total += (sums[p, g, 0, j] - sums[p, g, 1, j]) * radial.conjugate()
                total *= admittance
                for a in range(2):
                    for b in range(2):
                        share = total * (columns[a, i] * columns[b, j])
                        result[p, a, b] += share
                        result[p, b, a] += share.conjugate()


@compiled("c16[:, :, :, ::1], f8[:, ::1]", fills="c16[:, :, ::1]")
def _add_jones(amplitudes: np.ndarray, columns: np.ndarray, result: np.ndarray) -> None:
    for p in range(len(amplitudes)):
        for r in range(amplitudes.shape[3]):
            for a in range(2):
                for b in range(2):
                    result[p, a, b] += amplitudes[p, 0, a, r] * columns[b, r]


def one_way_flux(amplitudes: np.ndarray, cos: np.ndarray, impedance: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The flux along their direction of waves (P, G, 2, r) that all go up or all go down."""
    amplitudes = np.ascontiguousarray(amplitudes)
    return _flux(amplitudes, amplitudes, cos, impedance, columns)


@dataclass(frozen=True)
class Face:
    """A half space: `cos` (P, G, 2) of the orbits' leaders, and its `impedance` (P,)."""

    cos: np.ndarray
    impedance: np.ndarray


def far_field(
    front: Face,
    back: Face,
    which: np.ndarray,
    splitting: Splitting,
    leaving: list[tuple[np.ndarray, np.ndarray]],
    by_order: bool,
) -> Response:
    """The response to the waves `leaving` the lit face and the other one in each sector.

    Point p has the faces at `which[p]`.
    """
    both = np.broadcast_to(np.eye(2, dtype=complex), (len(front.cos), 1, 2, 2))
    response = {"incident": one_way_flux(both, front.cos[:, :1], front.impedance, np.eye(2))[which]}
    names = (("reflected", "reflection"), ("transmitted", "transmission"))
    for side, (face, (flux, jones)) in enumerate(zip((front, back), names, strict=True)):
        found = [
            (np.ascontiguousarray(waves[side]), sector)
            for waves, sector in zip(leaving, splitting.sectors, strict=True)
        ]
        totals, zeroth = np.zeros((2, len(which), 2, 2), complex)
        for amplitudes, sector in found:
            _add_flux(amplitudes, amplitudes, face.cos, face.impedance, which, sector.incident, totals)
            _add_jones(amplitudes, sector.incident, zeroth)
        response[flux], response[jones] = with_partner(totals, splitting), with_partner(zeroth, splitting)
        if by_order:
            each = np.sum([unfolded(a, splitting, sector) for a, sector in found], axis=0).reshape(-1, 1, 2, 2)
            cos, impedance = face.cos[which][:, splitting.orbit], np.repeat(face.impedance[which], len(splitting.orbit))
            forms = one_way_flux(each, cos.reshape(-1, 1, 2), impedance, np.eye(2))
            response[f"order_{flux}"] = forms.reshape(len(cos), -1, 2, 2)
    return response


def with_partner(matrices: np.ndarray, splitting: Splitting, sign: int = 1) -> np.ndarray:
    """Add what the sector's mirror image gives, if it has one."""
    return matrices + sign * matrices[..., ::-1, ::-1] if splitting.partner else matrices


def unfolded(amplitudes: np.ndarray, splitting: Splitting, sector: Sector) -> np.ndarray:
    """A sector's share of the amplitudes of every order, for both incident helicities."""
    each = amplitudes[:, splitting.orbit] * (sector.phases / np.sqrt(splitting.sizes[splitting.orbit]))[:, None, None]
    return np.where(splitting.flipped[:, None, None], each[:, :, ::-1], each) @ sector.incident.T


def upward_flux(multilayer: Multilayer, orders: Orders, waves: Waves, sector: Sector) -> np.ndarray:
    """The net flux through a plane, with the interference of the waves that go up and down."""
    cos, impedance = orders.basis(multilayer, waves.slab), multilayer.impedance[:, waves.slab]
    return _flux(waves.up + waves.down, waves.up - waves.down, cos, impedance, sector.incident)


def absorbed_between(rising: np.ndarray, response: Response, from_below: bool) -> np.ndarray:
    """What each layer takes in, (P, layers, 2, 2), from the fluxes `rising` through the faces between the layers."""
    # The incident half space is credited with the interference of its two waves, so that the sum is 1 - R - T.
    entering, passing = response["incident"] - response["reflected"], response["transmitted"]
    top, bottom = (passing, entering) if from_below else (-entering, -passing)
    return np.diff(np.concatenate([top[:, None], rising, bottom[:, None]], axis=1), axis=1)


def helicity_density(
    multilayer: Multilayer, orders: Orders, splitting: Splitting, faces: list[list[Waves]]
) -> np.ndarray:
    """The form of |E₊|² - |E₋|², averaged over a film, from the waves at its top and bottom in each sector."""
    top, bottom = (
        Waves(side[0].slab, np.concatenate([w.up for w in side], -1), np.concatenate([w.down for w in side], -1))
        for side in zip(*faces, strict=True)
    )
    k, cos = multilayer.k[:, None, top.slab], orders.cosines(multilayer, top.slab)
    phase = k * cos * multilayer.thickness[:, top.slab, None, None]
    # E has the components δ/√2, i s σ/√2 and -σ sin θ/√2.
    weights = np.stack([1 + orders.q_squared[:, :, None] / np.abs(k) ** 2, np.ones(cos.shape)]) * [0.5, -0.5]
    basis, cos = orders.basis(multilayer, top.slab)[..., None], cos[..., None]
    fields = [np.stack([waves.up + waves.down, basis * (waves.up - waves.down)]) for waves in (top, bottom)]

    def overlap(first: np.ndarray, second: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return np.einsum("cpgs,cpgsi,cpgsj->pij", weights * mean, first.conj(), second)

    # A grazing order is nearly linear across a thin film, and does not split well into waves going up and down.
    smooth = grazes(cos[..., 0]) & (np.abs(phase) < 1)
    total = np.zeros((multilayer.size, top.up.shape[-1], top.up.shape[-1]), complex)
    sigma, delta = fields[1]
    for node, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True) if smooth.any() else ():
        part = np.where(smooth, phase * (node + 1) / 2, 0)[..., None]
        even, odd = np.cos(part), 1j * np.sin(part)
        field = np.stack([sigma * even + delta * odd / cos, delta * even + sigma * odd * cos])
        total += overlap(field, field, smooth * weight / 2)

    sinking, rising = (fields[0][0] - fields[0][1] / cos) / 2, (sigma + delta / cos) / 2
    up, down = np.stack([rising, cos * rising]), np.stack([sinking, -cos * sinking])
    decay = 2 * phase.imag
    own = ~smooth * np.where(decay == 0, 1, -np.expm1(-decay) / np.where(decay == 0, 1, decay))
    mixed = overlap(up, down, ~smooth * np.exp(-phase.imag) * np.sinc(phase.real / np.pi))
    total += overlap(up, up, own) + overlap(down, down, own) + mixed + mixed.conj().mT
    if len(splitting.sectors) == 2:
        # A mirror turns the density's sign, so only products of even and odd fields survive the sum over an orbit.
        total *= 1 - np.eye(2) if splitting.by_mirror else np.eye(2)
    columns = np.hstack([sector.incident for sector in splitting.sectors])
    return with_partner(columns @ total @ columns.T, splitting, -1)
