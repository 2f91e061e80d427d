"""E and H inside an extrusion.

A Fourier series rings at a jump, so each component comes from a series that has none: the fields along z and along
the nearest boundary from those of E and H, and the fields across it from those of D and B and the medium at the place.
The outermost orders are damped, or else each wall would still ring all over the cell.
"""

import numpy as np

from metasweep_solver._batches import slices
from metasweep_solver._multilayer import Multilayer, nested
from metasweep_solver.layers._illumination import illuminate
from metasweep_solver.layers._plane_waves import Orders
from metasweep_solver.layers._stack import Stack
from metasweep_solver.layers.patterned._factorization import contrasts, weight_radius
from metasweep_solver.layers.patterned._modes import AchiralModes, at_ports
from metasweep_solver.layers.patterned._pieces import Pieces
from metasweep_solver.structure._extrusions import Extrusion
from metasweep_solver.structure._lattice import cell_area, dual, reciprocal_vectors, reduced
from metasweep_solver.structure._probes import kept_orders

# The most phases exp(i q·r) to hold at a time.
_PHASES = 2**21

# The typical |g| of the orders that make up a jump, in units of g_max.
_FADING = 2


def fields_inside(
    stack: Stack, extrusion: Extrusion, down: np.ndarray, up: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """E and Z0 H (2, n, 3, r) in a sector of one point, at `places` (n, 3) from its centre on the top face.

    `down` and `up` (2G, r) are the waves of the host that arrive at the top and at the bottom.
    """
    pieces, multilayer, k0 = stack.pieces(extrusion), stack.batch.multilayer, extrusion.k0[0]
    assert multilayer.rows is not None
    thickness, modes = k0 * extrusion.thickness[0], pieces.modes(0)
    faces = at_ports(modes.fields(thickness, thickness), modes.fields(0, thickness), pieces.impedance[0])
    amplitudes = np.linalg.solve(faces[0], _arriving(stack, extrusion, down, up))
    lateral, column = np.unique(places[:, :2], axis=0, return_inverse=True)
    projectors = _projectors(extrusion, multilayer.lattice, multilayer.rows, lateral + stack.batch.centre)
    inverses = np.linalg.inv(_materials(extrusion))[
        _regions_at(extrusion, multilayer.lattice, lateral + stack.batch.centre)
    ]
    heights, level = np.unique(places[:, 2], return_inverse=True)
    tangential = ([field @ amplitudes for field in modes.fields(thickness + k0 * z, thickness)] for z in heights)
    shares, orders = _shares(multilayer, extrusion, -heights), Orders.of(multilayer, stack.splitting.every_label)
    q, damping = orders.q[0], -np.expm1(-3 * (np.hypot(*orders.g[0].T) / extrusion.g_max[0]) ** 8)
    series = [
        _series(pieces, e, u) * (1 - share * damping)[:, None, None, None]
        for (e, u), share in zip(tangential, shares, strict=True)
    ]
    result = np.empty((2, len(places), 3, down.shape[1]), complex)
    for part in slices(len(lateral), _PHASES // len(q)):
        phases = np.exp(1j * lateral[part] @ q.T)
        within = np.flatnonzero((column >= part.start) & (column < part.stop))
        for height in np.unique(level[within]):
            chosen = within[level[within] == height]
            own = column[chosen]
            values = np.tensordot(phases[own - part.start], series[height], 1)
            across = np.einsum("nab,nbxr->naxr", inverses[own], values[:, :, 3:]) - values[:, :, :2]
            values[:, :, :2] += shares[height] * projectors[own, None] @ across
            result[:, chosen] = values[:, :, :3].swapaxes(0, 1)
    result[1] *= -1j
    return result


def _arriving(stack: Stack, extrusion: Extrusion, down: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The tangential E (2n, r) of the waves that arrive in the ports, going up and then down."""
    parts, pieces = stack.parts((extrusion,)), stack.pieces(extrusion)
    lit = illuminate(parts, up[None], True), illuminate(parts, down[None], False)
    rising, sinking = (lit[0][way][plane][0] + lit[1][way][plane][0] for way, plane in ((0, 2), (1, 1)))
    to_fields = pieces.light(0, pieces.geometry(0).basis).conjugate.T
    return np.vstack([to_fields @ rising, to_fields @ sinking])


def _series(pieces: Pieces, e: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The coefficients of E and iH along x, y and z, followed by those of D and iB along x and y; (N, 2, 5, r)."""
    basis, derivatives = pieces.geometry(0).basis, pieces.derivatives(0)
    normal = [-1j * derivatives.gradient.conj().T @ u, -derivatives.rotation.conj().T @ e]

    def cartesian(field: np.ndarray) -> np.ndarray:
        components = [each.vectors @ field[part] for each, part in zip(basis.components, basis.parts, strict=True)]
        return np.einsum("cx,cgr->gxr", basis.directions, components)

    def magnetic(crossed: np.ndarray) -> np.ndarray:
        """iH from H × ẑ."""
        return cartesian(crossed)[:, ::-1] * [[-1j], [1j]]

    if isinstance(pieces.modes(0), AchiralModes):
        epsilon, mu, over_epsilon, over_mu = pieces.materials(0)
        fluxes, along_z = [cartesian(epsilon @ e), magnetic(mu @ u)], [over_epsilon @ normal[0], over_mu @ normal[1]]
    else:
        material, inverse = pieces.materials(0)
        fluxes = [cartesian(flux) for flux in np.vsplit(material @ np.vstack([e, 1j * (pieces.turn(0) @ u)]), 2)]
        along_z = np.vsplit(inverse @ np.vstack(normal), 2)
    each = zip((cartesian(e), magnetic(u)), (basis.polar, basis.axial), along_z, fluxes, strict=True)
    return np.stack([np.hstack([field, (own.vectors @ z)[:, None], flux]) for field, own, z, flux in each], axis=1)


def _shares(multilayer: Multilayer, extrusion: Extrusion, depths: np.ndarray) -> np.ndarray:
    """How much of the jumps to restore at `depths` (n,). At a face they fade, so that the field meets that of the film.

    The jumps consist of the orders beyond g_max, which adjust to what lies outside within their decay length.
    """
    items, shares = list(nested(multilayer.items)), np.ones(len(depths))
    place = items.index(extrusion)
    for neighbour, distance in ((items[place - 1], depths), (items[place + 1], extrusion.thickness[0] - depths)):
        if not isinstance(neighbour, Extrusion):
            shares *= -np.expm1(-_FADING * extrusion.g_max[0] * np.maximum(distance, 0))
    return shares


def _materials(extrusion: Extrusion) -> np.ndarray:
    """C = [[ε, κ], [κ, μ]] of the host and of each region; (1 + R, 2, 2)."""
    return np.array([[[m.epsilon[0], m.kappa[0]], [m.kappa[0], m.mu[0]]] for m in extrusion.media])


def _regions_at(extrusion: Extrusion, lattice: np.ndarray, lateral: np.ndarray) -> np.ndarray:
    """0 for the places (n, 2) in the host, and else 1 + the number of the region; (n,)."""
    lattice, found = reduced(lattice), np.zeros(len(lateral), np.int64)
    to_lattice = dual(lattice)[0]
    # A place on a boundary goes to one side of it, so that none falls between two bodies that touch.
    lateral = lateral + 1e-10 * (lattice[0, 0] + np.pi * lattice[0, 1])
    for number, region in enumerate(extrusion.regions, 1):
        cover = np.zeros(len(lateral))
        for footprint in region.footprints:
            nearest = lateral - np.rint((lateral - footprint.centre[0]) @ to_lattice.T) @ lattice[0]
            h, k = (footprint.reach[0] * np.linalg.norm(to_lattice, axis=1) + 0.5).astype(int)
            for cell in np.mgrid[-h : h + 1, -k : k + 1].reshape(2, -1).T:
                cover += footprint.covers(nearest + cell @ lattice[0])
        found[cover > 0] = number
    return found


def _projectors(extrusion: Extrusion, lattice: np.ndarray, row: np.ndarray, lateral: np.ndarray) -> np.ndarray:
    """n nᵀ of the boundary that is nearest to each of the places (n, 2); (n, 2, 2).

    With f the smoothed pattern, it is the normalised v vᵀ + S Sᵀ, where v = ∇f and S = |∇|⁻¹ ∇∇f. The first is large
    on a boundary, and the second on either side of it.
    """
    radius = weight_radius(extrusion, lattice, row)
    g = reciprocal_vectors(lattice, kept_orders(lattice, np.array([radius]), row)[0][0][1:])
    regions = [region.coefficients(g, np.zeros((1, 2)), cell_area(lattice))[0] for region in extrusion.regions]
    g, channels = g[0], contrasts(extrusion)[0]
    # The pattern is real, so one of each pair ±g is enough.
    half = g @ [1, np.pi] > 0
    g, length = g[half], np.linalg.norm(g[half], axis=1)
    smoothed = (channels[channels.any(axis=1)] @ regions)[:, half] * np.exp(-((3 * length / radius) ** 2)) / radius
    factors = np.concatenate([1j * g[:, :, None], g[:, :, None] * g[:, None] / length[:, None, None]], axis=2)
    terms = (factors[..., None] * smoothed.T[:, None, None]).reshape(len(g), 2, -1)
    tensors = np.empty((len(lateral), 2, 2))
    for part in slices(len(lateral), _PHASES // len(g)):
        vectors = np.tensordot(np.exp(1j * lateral[part] @ g.T), terms, 1).real
        tensors[part] = vectors @ vectors.mT + 1e-24 * np.eye(2)
    return tensors / np.trace(tensors, axis1=1, axis2=2)[:, None, None]
