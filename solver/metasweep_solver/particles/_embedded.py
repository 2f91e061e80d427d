"""Layers whose bodies of revolution are solved by finite elements, together with the films next to them."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import distinct, groups
from metasweep_solver._memo import Memo
from metasweep_solver.particles._tmatrices import TMatrices, axial_pattern, tmatrices
from metasweep_solver.particles._window import Window
from metasweep_solver.particles.revolution._bodies import finished
from metasweep_solver.particles.revolution._lone import Lone
from metasweep_solver.particles.revolution._own_image import Taper, conserving, near_losses, own_images, without_image
from metasweep_solver.particles.revolution._sites import Site
from metasweep_solver.structure._problem import Layer, arrays_of


@dataclass(frozen=True, eq=False)
class Sites:
    """Point p has a particle at `each[index[p]]`."""

    each: list[Site] = dataclasses.field(metadata={"shared": True})
    index: np.ndarray


@dataclass(frozen=True, eq=False)
class EmbeddedLayer(Layer):
    """For each particle, `meshed` says whether it takes finite elements of the `order` (P,), and `sites` has the
    films that they hold, if any. With those, the orders are weighted by a `window`, whose width goes by the `spacing`
    (P,) of the particles.

    The near fields' losses are wanted at the `faces` of the stack, where face f lies above its part f and the layer
    is part `place`. With `only_odd`, symmetry keeps the waves of even m from being excited. With `by_order`,
    the window spares the orders that take power into an absorbing half space.
    """

    meshed: tuple[bool, ...] = ()
    sites: tuple[Sites | None, ...] = ()
    order: np.ndarray | None = None
    spacing: np.ndarray | None = None
    window: Window | None = None
    faces: tuple[int, ...] = ()
    place: int = 0
    only_odd: bool = False
    by_order: bool = False


@dataclass(frozen=True, eq=False)
class NearLoss:
    """Each particle sends the power p† `forms` p up through a `face` of the stack, beyond what the orders carry."""

    face: int
    forms: tuple[TMatrices, ...]


def embedded_tmatrices(
    layer: EmbeddedLayer, k0: np.ndarray, lmax: int, memo: Memo
) -> tuple[list[TMatrices], tuple[NearLoss, ...]]:
    """The T-matrices of the layer's particles, and their losses."""
    found = []
    for particle, meshed, sites in zip(layer.particles, layer.meshed, layer.sites, strict=True):
        if sites is None:
            own = tmatrices(particle, layer.medium, k0, lmax, memo, layer.order if meshed else None, layer.only_odd)
            nothing = TMatrices(own.pattern, np.zeros_like(own.values[:1]), np.zeros(1), None, 0 * own.index)
            found.append([own, *[nothing] * len(layer.faces)])
        else:
            found.append(_among_films(layer, sites, lmax, memo))
    matrices, *forms = zip(*found, strict=True)
    return list(matrices), tuple(NearLoss(face, each) for face, each in zip(layer.faces, forms, strict=True))


def _among_films(layer: EmbeddedLayer, sites: Sites, lmax: int, memo: Memo) -> list[TMatrices]:
    """One particle's T-matrices, and then its forms for each face."""
    assert layer.window is not None
    assert layer.order is not None
    first, index = distinct([sites.index, layer.order, *arrays_of(layer.window)])
    tapers = np.column_stack([*arrays_of(layer.window)])[first]
    bodies = groups([sites.index[first], layer.order[first]])
    leaders = first[[rows[0] for rows in bodies]]
    chosen = [sites.each[i] for i in sites.index[leaders]]
    finishes = [
        functools.partial(_finish, layer, site, list(map(tuple, tapers[rows].tolist())))
        for site, rows in zip(chosen, bodies, strict=True)
    ]
    lones, orders = [site.lone for site in chosen], layer.order[leaders].tolist()
    values, index = finished(lones, orders, finishes, lmax, memo, layer.only_odd), np.argsort(np.hstack(bodies))[index]
    exact = np.zeros(len(first))
    return [TMatrices(axial_pattern(lmax), each.copy(), exact, None, index) for each in values.swapaxes(0, 1)]


def _finish(
    layer: EmbeddedLayer,
    site: Site,
    tapers: list[Taper],
    lone: Lone,
    ms: range,
    response: np.ndarray,
    absorption: np.ndarray,
) -> np.ndarray:
    """For each window, the T-matrix and then the form of each face."""
    count, _, size = response.shape
    found = np.zeros((len(tapers), 1 + len(layer.faces), count, size, size), complex)
    if not np.isfinite(response).all():
        return found + np.nan
    if lone.is_void:
        return found
    images = own_images(lone, tapers, ms, size // 2)
    found[:, 0] = without_image(response[:, :size], images)
    if lone.is_lossless:
        found[:, 0] = conserving(found[:, 0], lone.k[lone.host])
    reached = [i for i, face in enumerate(layer.faces) if face in site.faces]
    if reached:
        planes = [(site.faces[layer.faces[i]], layer.faces[i] <= layer.place) for i in reached]
        upwards = np.array([1 if is_above else -1 for _, is_above in planes])[:, None, None, None]
        found[:, 1:][:, reached] = upwards * near_losses(lone, tapers, ms, planes, response, absorption, images)
    return found
