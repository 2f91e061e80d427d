"""The field in and around a body of revolution, where its multipoles do not converge.

Within a zone around the body, the field of its multipoles p is exchanged for the field u of its finite elements. These
are lit by the regular waves of all else: those that excite the particle, less its own image W_own p. Among films, the
orders are weighted by a window that is so wide that the images of the bodies beyond the zone are whole. The body's own
image is taken out under the same window.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from metasweep_solver._batches import distinct, slices
from metasweep_solver.observables.fields._finite_elements import ScatteredField
from metasweep_solver.observables.fields._sommerfeld import ReturnedField
from metasweep_solver.observables.fields._spherical_waves import multipole_field
from metasweep_solver.particles._embedded import EmbeddedLayer
from metasweep_solver.particles._window import Window
from metasweep_solver.particles.revolution._bodies import in_free_space
from metasweep_solver.particles.revolution._lone import Lone
from metasweep_solver.particles.revolution._own_image import Taper, own_images
from metasweep_solver.structure._problem import Axial, Layer
from metasweep_solver.waves._angular import wigner_matrix
from metasweep_solver.waves._modes import lmax_of, mode_labels

# Nearer to the centre, in radii of the circumscribing sphere, taking the multipoles out would cancel too many digits.
_CORE = 0.6

_AT_A_TIME = 4096


@dataclass(frozen=True, eq=False)
class Body:
    """The `lone` body of a particle, turned by the Euler `angles`. Its zone has the radius `extent`, and lies between
    the `heights` from its centre. Among films it has its sheet's `taper`, and the `wide` one of the fields."""

    lone: Lone
    angles: np.ndarray
    extent: float
    heights: tuple[float, float] = (np.inf, -np.inf)
    taper: Taper | None = None
    wide: Taper | None = None

    @classmethod
    def of(cls, layer: Layer, number: int, k0: np.ndarray, lmax: int, highest_q: float) -> "Body | None":
        """For a particle in a layer of one point, if it is such a body. Orders are affordable up to `highest_q`."""
        particle = layer.particles[number]
        if not isinstance(particle.shape, Axial):
            return None
        (free,) = in_free_space(particle.shape, layer.medium, k0)
        # It grows with lmax, so that the check of the fields sees the errors of another zone and another mesh.
        extent = free.radius * (1.6 + lmax / 20)
        if not (isinstance(layer, EmbeddedLayer) and layer.window and (sites := layer.sites[number])):
            return cls(free, particle.rotation[0], extent)
        site, (flat, edge, own) = sites.each[sites.index[0]], (float(each[0]) for each in vars(layer.window).values())
        start, sharpness = (flat + edge) / 2, 9.0 + lmax
        width = max(min(2 * sharpness / extent, highest_q - start), edge - flat)
        extent = max(extent, 2 * sharpness / width)
        return cls(site.lone, np.zeros(3), extent, site.ignores, (flat, edge, own), (start, start + width, sharpness))

    def weights(self, q_squared: np.ndarray) -> np.ndarray:
        """The wide window at the orders (G,)."""
        assert self.wide is not None
        return Window(*np.array(self.wide)[:, None]).amplitudes(q_squared[None])[0] ** 2


def near_field(
    body: Body, order: int, scattered: np.ndarray, exciting: np.ndarray, places: np.ndarray, probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """E and Z0 H (2, n, 3, r) at `places` (n, 3) from the centre, and where that is the whole field (n,). Elsewhere it
    is what the multipoles' field lacks.

    The particle has the outgoing and regular waves (N, r). A place on an interface is in the medium of its probe.
    """
    lone, host, turn = body.lone, body.lone.host, Rotation.from_euler("ZYZ", body.angles).as_matrix()
    scattered, exciting = (_turned_back(each, body.angles) for each in (scattered, exciting))
    places, probes, outgoing, regular = places @ turn, probes @ turn, _by_order(scattered), _by_order(exciting)
    if body.taper:
        lmax = lmax_of(len(scattered))
        images = np.array(
            [own_images(each, [body.taper], range(lmax + 1), lmax)[0] for each in (lone, lone.mirrored())]
        )
        regular -= (images @ outgoing.reshape(2, lmax + 1, 2 * lmax, -1)).reshape(regular.shape)
        exciting = _by_mode(regular)
    elements = ScatteredField(lone, order, body.extent, regular)
    films = ReturnedField(lone, body.wide, body.extent, outgoing) if body.wide else None

    field, (inside, is_whole) = (
        np.empty((2, *places.shape, scattered.shape[1]), complex),
        np.empty((2, len(places)), bool),
    )
    slabs = (probes[:, 2, None] < lone.heights).sum(axis=1)
    meridian, beside = (np.column_stack([np.hypot(*each.T[:2]), each[:, 2]]) for each in (places, probes))
    by_height = np.argsort(places[:, 2], kind="stable")
    for rows in (by_height[part] for part in slices(len(places), _AT_A_TIME)):
        first, member = distinct([meridian[rows], beside[rows]])
        some = rows[first]
        values, in_body = elements.at(meridian[some], beside[some])
        whole = in_body | ((slabs[some] == host) & (np.hypot(*meridian[some].T) < _CORE * lone.radius))
        if films and not whole.all():
            values[~whole] -= films.at(meridian[some[~whole]], slabs[some[~whole]])
        field[:, rows], inside[rows], is_whole[rows] = (
            _summed(values[member], places[rows]),
            in_body[member],
            whole[member],
        )

    medium, direct = (lone.k[host], lone.impedance[host]), (slabs == host) & ~is_whole
    field[:, direct] -= multipole_field(scattered, *medium, places[direct], outgoing=True)
    electric, magnetic = multipole_field(exciting, *medium, places[is_whole], outgoing=False)
    # The regular waves have their own curl, from which H follows by the body's μ and κ.
    (_, own_mu, own_kappa), (_, mu, kappa), within = lone.media[-1], lone.media[host], inside[is_whole]
    magnetic[within] = (mu * magnetic[within] + 1j * (own_kappa - kappa) * electric[within]) / own_mu
    field[:, is_whole] += np.stack([electric, magnetic])
    return turn @ field, is_whole


def _turned_back(amplitudes: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """In the frame of a body that was turned by the Euler `angles`."""
    found = amplitudes.reshape(2, -1, amplitudes.shape[1]).copy()
    for l in range(1, lmax_of(len(amplitudes)) + 1):
        modes = slice(l * l - 1, l * (l + 2))
        found[:, modes] = wigner_matrix(l, angles[None])[0].conj().T @ found[:, modes]
    return found.reshape(amplitudes.shape)


def _mirror_rule(lmax: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Each mode's place among the amplitudes by order, and its sign there: y → -y takes A(s, l, m) to
    (-1)^m A(-s, l, -m)."""
    s, l, m = mode_labels(lmax)
    return ((m < 0).astype(int), abs(m), l - 1, s ^ (m < 0)), np.where(m < 0, (-1.0) ** m, 1)[:, None]


def _by_order(amplitudes: np.ndarray) -> np.ndarray:
    lmax = lmax_of(len(amplitudes))
    found, (places, signs) = np.zeros((2, lmax + 1, lmax, 2, amplitudes.shape[1]), complex), _mirror_rule(lmax)
    found[places] = signs * amplitudes
    return found


def _by_mode(amplitudes: np.ndarray) -> np.ndarray:
    places, signs = _mirror_rule(amplitudes.shape[2])
    return signs * amplitudes[places]


def _summed(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Cartesian E and Z0 H (2, n, 3, r), from the field of each order. In a mirror, H is an axial vector."""
    phi = np.arctan2(places[:, 1], places[:, 0])
    turns = np.exp(1j * np.outer(phi, np.arange(values.shape[2])))
    own, mirrored = np.einsum("ntmfcr,tnm->tfcnr", values, np.stack([turns, turns.conj()]))
    rho, around, z = (own + mirrored * np.outer([1, -1], [1, -1, 1])[:, :, None, None]).swapaxes(0, 1)
    cos, sin = np.cos(phi)[:, None], np.sin(phi)[:, None]
    return np.stack([rho * cos - around * sin, rho * sin + around * cos, z], axis=2)
