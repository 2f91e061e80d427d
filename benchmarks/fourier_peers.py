"""Solve points with a Fourier modal peer, at the fewest orders that reach a tolerance, in the peers' environment.

usage: python fourier_peers.py PEER < job.pickle

A point has a square lattice of `pitch`, a `wavelength`, `theta` in the plane xz, `epsilons` and `thicknesses` from the
top half space to the bottom one, and in the second layer a `body` of that permittivity, which is a disk of `radius`
or a polygon of `vertices`. `powers` are its true R and T for te and tm.

The accuracy is that on a fine raster. The time is that on the coarsest one, without compilation or fmmax's vector
field, since a sweep could share all of these.
"""

import functools
import json
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Point = dict[str, Any]
# From a point and a raster of its permittivity to a call that gives R and T, (2, 2).
Solver = Callable[[Point, np.ndarray], Callable[[], np.ndarray]]

FINE = 400
# Whole shells of a square lattice, and squares for meent.
CIRCULAR = (21, 37, 45, 69, 97, 137, 185, 241, 325, 437)
SQUARE = tuple(side**2 for side in range(5, 22, 2))


def raster(point: Point, size: int) -> np.ndarray:
    """The permittivity over x and y. A pixel on the boundary has the geometric mean, weighted by its coverage."""
    along = ((np.arange(3 * size) + 0.5) / (3 * size) - 0.5) * point["pitch"]
    x, y = np.meshgrid(along, along, indexing="ij")
    if "radius" in point:
        inside = np.hypot(x, y) < point["radius"]
    else:
        inside, corners = np.zeros(x.shape, bool), np.array(point["vertices"])
        for (x1, y1), (x2, y2) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
            if y1 != y2:
                inside ^= ((y1 < y) != (y2 < y)) & (x < x1 + (y - y1) * (x2 - x1) / (y2 - y1))
    cover = inside.reshape(size, 3, size, 3).mean(axis=(1, 3))
    return point["epsilons"][1] ** (1 - cover) * point["body"] ** cover


def by_fmmax(orders: int) -> Solver:
    """With its default formulation and its default single precision."""
    import fmmax
    import jax
    import jax.numpy as jnp
    from fmmax import vector

    cell = fmmax.LatticeVectors(fmmax.X, fmmax.Y)
    expansion = fmmax.generate_expansion(cell, orders, fmmax.Truncation.CIRCULAR)
    count, scheme = expansion.num_terms, fmmax.Formulation.JONES_DIRECT_FOURIER.value
    field_of = jax.jit(lambda grid: vector.VECTOR_FIELD_SCHEMES[scheme](grid, expansion, cell))

    @jax.jit
    def powers(wavelength: Any, theta: Any, epsilons: Any, thicknesses: Any, grid: Any, field: Any) -> Any:
        parallel = fmmax.plane_wave_in_plane_wavevector(wavelength, theta, jnp.zeros(()), epsilons[0].real)
        layers = [
            fmmax.eigensolve_isotropic_media(
                wavelength, parallel, cell, grid if i == 1 else epsilon[None, None], expansion, lambda *_: field
            )
            for i, epsilon in enumerate(epsilons)
        ]
        matrix = fmmax.stack_s_matrix(layers, list(thicknesses))
        incident = jnp.zeros((2 * count, 2), complex).at[0, 0].set(1).at[count, 1].set(1)
        given, back = fmmax.amplitude_poynting_flux(incident, matrix.s21 @ incident, layers[0])
        passed, _ = fmmax.amplitude_poynting_flux(matrix.s11 @ incident, 0 * incident, layers[-1])
        return jnp.stack([-back.sum(axis=0), passed.sum(axis=0)]) / given.sum(axis=0)

    def solver(point: Point, grid: np.ndarray) -> Callable[[], np.ndarray]:
        field = field_of(grid) if len(grid) == FINE else (np.full(grid.shape, 0.6 + 0j), np.full(grid.shape, 0.8 + 0j))
        lengths = np.array([point["wavelength"], *point["thicknesses"]]) / point["pitch"]
        return lambda: np.asarray(powers(lengths[0], point["theta"], point["epsilons"], lengths[1:], grid, field))

    return solver


def by_grcwa(orders: int) -> Solver:
    import grcwa
    from grcwa.rcwa import GetSMatrix, GetZPoyntingFlux

    def powers(point: Point, grid: np.ndarray) -> np.ndarray:
        # It drops the last shell that it is given.
        cell = grcwa.obj(orders + 1, [1, 0], [0, 1], point["pitch"] / point["wavelength"], point["theta"], 0, verbose=0)
        for i, (epsilon, thickness) in enumerate(zip(point["epsilons"], point["thicknesses"], strict=True)):
            if i == 1:
                cell.Add_LayerGrid(thickness / point["pitch"], *grid.shape)
            else:
                cell.Add_LayerUniform(thickness / point["pitch"], epsilon)
        cell.Init_Setup()
        cell.GridLayer_geteps(grid.ravel())
        # `RT_Solve` would form the S-matrix anew for each polarization.
        layers = cell.q_list, cell.phi_list, cell.kp_list
        passing, _, reflecting, _ = GetSMatrix(0, cell.Layer_N - 1, *layers, cell.thickness_list)
        found = []
        for p_amplitude in (0, 1):
            cell.MakeExcitationPlanewave(p_amplitude, 0, 1 - p_amplitude, 0)
            top, bottom = ((cell.omega, cell.kp_list[i], cell.phi_list[i], cell.q_list[i]) for i in (0, -1))
            given, back = GetZPoyntingFlux(cell.a0, reflecting @ cell.a0, *top)
            found.append(np.real([-back, GetZPoyntingFlux(passing @ cell.a0, cell.bN, *bottom)[0]]) / np.real(given))
        return np.transpose(found)

    return lambda point, grid: functools.partial(powers, point, grid)


def by_meent(orders: int) -> Solver:
    """With Li's rules. Its time factor is exp(iωt)."""
    import meent

    def powers(point: Point, grid: np.ndarray) -> np.ndarray:
        top, _, *films, bottom = np.sqrt(point["epsilons"]).conj()
        layers = [np.sqrt(grid.T).conj(), *(np.full(grid.shape, index) for index in films)]
        result = meent.call_mee(
            n_top=top.real,
            n_bot=bottom,
            theta=point["theta"],
            phi=0,
            period=(point["pitch"],) * 2,
            wavelength=point["wavelength"],
            ucell=np.array(layers),
            thickness=point["thicknesses"][1:-1],
            fto=(int(np.sqrt(orders)) // 2,) * 2,
            enhanced_dfs=False,
        ).conv_solve()
        return np.array([[each.de_ri.sum(), each.de_ti.sum()] for each in (result.res_te_inc, result.res_tm_inc)]).T

    return lambda point, grid: functools.partial(powers, point, grid)


PEERS = {"fmmax": (by_fmmax, CIRCULAR), "grcwa": (by_grcwa, CIRCULAR), "meent": (by_meent, SQUARE)}


def seconds_per_point(solver: Solver, point: Point, orders: int) -> float:
    """The least CPU time of a few calls."""
    call, times = solver(point, raster(point, 2 * int(1.2 * np.sqrt(orders)) + 4)), list[float]()
    while len(times) < 2 or (sum(times[1:]) < 0.3 and len(times) < 10):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def fewest_orders(peer: str, points: list[Point], tolerance: float, limits: list[float]) -> list[dict[str, Any]]:
    """Raise the orders until nine in ten of the points are within the tolerance, and then until all are. Each search
    is given up where a point takes more seconds than its limit."""
    (build, counts), grids = PEERS[peer], [raster(point, FINE) for point in points]
    errors, found, allowed = np.full(len(points), np.inf), list[dict[str, Any]](), [len(points) // 10, 0]
    for orders in counts:
        solver, missed = build(orders), 0
        # The worst points come first, so that too few orders are soon given up.
        for i in np.argsort(-errors, kind="stable"):
            errors[i] = np.abs(solver(points[i], grids[i])() - points[i]["powers"]).max()
            if (missed := missed + (not errors[i] <= tolerance)) > allowed[len(found)]:
                break
        is_last, has_ended = orders == counts[-1], missed <= allowed[len(found)]
        timed = has_ended or is_last or min(limits) < np.inf
        seconds = seconds_per_point(solver, points[0], orders) if timed else 0
        while len(found) < 2 and (missed <= allowed[len(found)] or is_last or seconds > limits[len(found)]):
            found.append({"orders": orders, "seconds": seconds, "reached": has_ended and missed <= allowed[len(found)]})
        if len(found) == 2:
            break
    return found


if __name__ == "__main__":
    print(json.dumps(fewest_orders(sys.argv[1], **pickle.load(sys.stdin.buffer))))
