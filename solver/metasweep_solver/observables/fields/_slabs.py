"""The field of diffraction orders in a uniform slab.

For each helicity s, E = (δ ρ̂ + i s σ φ̂ - σ sin θ ẑ)/√2, with σ = up + down and δ = cos θ (up - down).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import groups, slices
from metasweep_solver.layers._stack import Batch
from metasweep_solver.observables.fields._spherical_waves import both_fields
from metasweep_solver.structure._lattice import dual

# σ and δ, each (G, 2, r), at a height.
Profile = Callable[[float], tuple[np.ndarray, np.ndarray]]

_PLACES_AT_A_TIME = 1024


@dataclass(frozen=True)
class Plane:
    """The amplitudes (G, 2, r) that go `up` and `down` in a plane."""

    up: np.ndarray
    down: np.ndarray


def between_faces(batch: Batch, slab: int, top: Plane, bottom: Plane) -> Profile:
    """The profile over the height above a slab's top face. Each wave is taken from the face that it decays from."""
    multilayer, orders = batch.multilayer, batch.orders
    cos, thickness = orders.cosines(multilayer, slab)[0, :, :, None], multilayer.thickness[0, slab]
    kz, stand_in = multilayer.k[0, slab, :, None] * cos, orders.basis(multilayer, slab)[0, :, :, None] != cos
    # Across a thin film a grazing order is nearly linear. Across a thick one it is split into its true waves.
    smooth = stand_in & (np.abs(kz * thickness) < 1)
    up = np.where(stand_in, (bottom.up + bottom.down + (bottom.up - bottom.down) / cos) / 2, bottom.up) * ~smooth
    down = np.where(stand_in, (top.up + top.down - (top.up - top.down) / cos) / 2, top.down) * ~smooth
    grazing = continued(Plane(top.up * smooth, top.down * smooth), kz * smooth, cos) if smooth.any() else None

    def profile(z: float) -> tuple[np.ndarray, np.ndarray]:
        rising, sinking = advanced(up, kz * (z + thickness)), advanced(down, -kz * z)
        sigma, delta = grazing(z) if grazing else (0, 0)
        return sigma + rising + sinking, delta + cos * (rising - sinking)

    return profile


def advanced(amplitudes: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Amplitudes (G, 2, r) times exp(i phase), (G, 2, 1). A wave that is absent may have any phase."""
    return amplitudes * np.exp(1j * phase * amplitudes.any(axis=2, keepdims=True))


def continued(stand_ins: Plane, kz: np.ndarray, cos: np.ndarray) -> Profile:
    """The profile of grazing orders, from their stand-in waves at the height 0."""
    sigma, delta = stand_ins.up + stand_ins.down, stand_ins.up - stand_ins.down

    def profile(z: float) -> tuple[np.ndarray, np.ndarray]:
        even, odd = np.cos(kz * z), 1j * np.sin(kz * z)
        return sigma * even + delta * odd / cos, delta * even + sigma * odd * cos

    return profile


def plane_wave_field(batch: Batch, slab: int, profile: Profile, places: np.ndarray) -> np.ndarray:
    """E and Z0 H at `places` (n, 3) of the batch's orders in the medium of a slab; (2, n, 3, 2)."""
    multilayer, orders = batch.multilayer, batch.orders
    direction, s = orders.directions()[0, :, None, None], np.array([[1], [-1]])
    x, y, sin = (
        direction.real,
        direction.imag,
        np.sqrt(orders.q_squared[0, :, None, None]) / multilayer.k[0, slab, :, None],
    )
    # On a table over h and k, the sum of exp(i g·r) is two short ones.
    h, k = (np.arange(column.min(), column.max() + 1) for column in batch.labels.T)
    table, cells = np.zeros((len(h), len(k), 2, 3, 2), complex), tuple((batch.labels - [h[0], k[0]]).T)
    turns = 2j * np.pi * places[:, :2] @ dual(multilayer.lattice)[0].T
    result = np.empty((len(places), 12), complex)
    for level in groups([places[:, 2] + 0.0]):
        sigma, delta = profile(places[level[0], 2])
        electric = np.stack([delta * x - 1j * s * sigma * y, delta * y + 1j * s * sigma * x, -sigma * sin], axis=2)
        table[cells] = both_fields(electric.swapaxes(0, 1) / np.sqrt(2), multilayer.impedance[0, slab]).swapaxes(0, 1)
        for rows in (level[part] for part in slices(len(level), _PLACES_AT_A_TIME)):
            along_h = (np.exp(turns[rows, :1] * h) @ table.reshape(len(h), -1)).reshape(len(rows), len(k), 12)
            result[rows] = (np.exp(turns[rows, 1:] * k)[:, None] @ along_h)[:, 0]
    bloch = np.exp(1j * places[:, :2] @ multilayer.parallel[0])
    return (result * bloch[:, None]).reshape(-1, 2, 3, 2).swapaxes(0, 1)
