"""Solve sample points with treams or treams-rs, on one thread. Runs in the peers' own environment.

    python peer_solve.py PEER SECONDS REUSE < POINTS.pickle

Prints JSON: R and T for both helicities at every point, and the CPU time per point. The first pass gives the values
and warms up; further passes are timed until SECONDS are spent, and the median counts. A point that the peer refuses
is NaN and is not timed. Unless REUSE is "nothing", the points differ only in their T-matrix, and the "coupling" matrix
or "everything" else is computed once, untimed.
"""

import json
import math
import pickle
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import treams
import treams_rs
from peer_points import PeerPoint

# R and T, each for plus and minus: (2, 2).
Solver = Callable[[PeerPoint], np.ndarray]


def incident_waves(point: PeerPoint) -> np.ndarray:
    """The amplitudes (2, ports) of plus and minus in the zeroth order."""
    return np.eye(2, 2 * len(point.orders), dtype=complex)


def doublings(point: PeerPoint) -> int:
    return point.copies.bit_length() - 1


def films_from_below(point: PeerPoint) -> tuple[list[float], list[Any]]:
    """Thicknesses and media as both peers take a slab: upwards, the half spaces included among the media."""
    films = point.films[::-1]
    return [thickness for _, thickness in films], [point.substrate, *(medium for medium, _ in films), point.host]


def half_layers(point: PeerPoint) -> tuple[list[float], list[float]]:
    """The displacements from the layer's lower face to the array, and from there to the next copy's lower face."""
    return [0, 0, point.thickness / 2], [*-point.shift, point.thickness / 2]


def treams_rs_cell(point: PeerPoint) -> Any:
    host = treams_rs.Material(*point.host)
    particles = [treams_rs.TMatrix(matrix, k0=point.k0, material=host) for matrix in point.tmatrices]
    if len(particles) == 1 and not point.positions.any():
        return particles[0]
    return treams_rs.Cluster(particles, positions=point.positions)


def solve_with_treams_rs(point: PeerPoint) -> np.ndarray:
    ports = treams_rs.PlaneWavePorts.default(point.k_parallel + point.orders)
    host = treams_rs.Material(*point.host)
    response = treams_rs.solve_periodic(treams_rs_cell(point), lattice=point.lattice, kpar=point.k_parallel)
    below, above = (treams_rs.SMatrix.propagation(step, ports, point.k0, host) for step in half_layers(point))
    array = response.to_smatrix(ports)
    if point.copies > 1:
        stack = treams_rs.stack([below, array, above]).double(doublings(point))
    else:
        # The host absorbs nothing, so the stretch above the array changes no power.
        thicknesses, media = films_from_below(point)
        media = [treams_rs.Material(*medium) for medium in media]
        films = treams_rs.SMatrix.slab([*thicknesses, point.thickness / 2], ports, point.k0, [*media, host])
        stack = films.cascade(array)
    powers = [stack.power(wave, side="positive") for wave in incident_waves(point)]
    return np.array([[power.reflection for power in powers], [power.transmission for power in powers]])


def treams_cell(point: PeerPoint) -> Any:
    host = treams.Material(*point.host)
    particles = [treams.TMatrix(matrix, k0=point.k0, material=host, poltype="helicity") for matrix in point.tmatrices]
    if len(particles) == 1 and not point.positions.any():
        return particles[0]
    return treams.TMatrix.cluster(particles, point.positions)


def solve_with_treams(point: PeerPoint) -> np.ndarray:
    ports = treams.PlaneWaveBasisByComp.default(point.k_parallel + point.orders)
    host = treams.Material(*point.host)
    response = treams_cell(point).latticeinteraction.solve(treams.Lattice(point.lattice), point.k_parallel)
    array = treams.SMatrices.from_array(response, ports)
    below, above = (treams.SMatrices.propagation(step, ports, point.k0, host) for step in half_layers(point))
    if point.copies > 1:
        stack = treams.SMatrices.stack([below, array, above]).double(doublings(point))
    else:
        thicknesses, media = films_from_below(point)
        films = treams.SMatrices.slab(thicknesses, ports, point.k0, [treams.Material(*medium) for medium in media])
        stack = treams.SMatrices.stack([films, below, array])
    waves = [treams.PhysicsArray(wave, modetype="down") for wave in incident_waves(point)]
    return np.array([stack.tr(wave) for wave in waves]).T[::-1]


def powers_at_faces(point: PeerPoint, peer: Any, ports: Any) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """R and T at the layer's faces from the array's reflection and transmission blocks, in an absorbing host.

    The peers define power differently there. The flux of one order is Re Σ a_s a_t* (cos θ_s + s t cos θ_t*) / Z*,
    over the helicities s, t = ±1.
    """
    host = peer.Material(*point.host)
    k_z = ports.kvecs(point.k0, host, "up")[2]
    cosine, sign = k_z / host.ks(point.k0)[ports.pol], 2 * ports.pol - 1
    same_order = np.kron(np.eye(len(point.orders)), np.ones((2, 2)))
    flux = same_order * (cosine + np.outer(sign * cosine.conj(), sign)) / np.conj(host.impedance)
    phase = np.exp(0.5j * point.thickness * k_z)

    def powers(reflection: np.ndarray, transmission: np.ndarray) -> np.ndarray:
        waves = phase[:, None] * np.array([reflection[:, :2], transmission[:, :2]]) * phase[:2]
        return (waves.conj() * (flux @ waves)).sum(axis=1).real / flux.diagonal()[:2].real

    return powers


def reusing_treams_rs(first: PeerPoint) -> Solver:
    """Keeps the coupling matrix, the plane-wave channels and the fluxes."""
    ports = treams_rs.PlaneWavePorts.default(first.k_parallel + first.orders)
    cell = treams_rs_cell(first)
    coupling = cell.latticeinteraction.coupling(first.lattice, first.k_parallel)
    area = abs(np.linalg.det(first.lattice))
    channels, _ = treams_rs.diff.spherical_channels(
        cell.basis, cell.ks, ports.components, ports.pol, area, poltype="helicity", fixed_q=True
    )
    powers = powers_at_faces(first, treams_rs, ports)

    def solve(point: PeerPoint) -> np.ndarray:
        response, _ = treams_rs.diff.interaction(point.tmatrices[0], coupling)
        blocks, _ = treams_rs.diff.smatrix_from_array(response, channels)
        return powers(blocks[0, 1], blocks[1, 1])

    return solve


def coupled_treams_rs(first: PeerPoint) -> Solver:
    """Keeps the coupling matrix and the fluxes, and otherwise goes through the peer's objects."""
    ports = treams_rs.PlaneWavePorts.default(first.k_parallel + first.orders)
    coupling = treams_rs_cell(first).latticeinteraction.coupling(first.lattice, first.k_parallel)
    powers = powers_at_faces(first, treams_rs, ports)

    def solve(point: PeerPoint) -> np.ndarray:
        cell = treams_rs_cell(point)
        solved, _ = treams_rs.diff.interaction(cell.array, coupling)
        response = treams_rs.PeriodicResponse(cell, solved, lattice=first.lattice, kpar=first.k_parallel)
        blocks = response.to_smatrix(ports)
        return powers(np.asarray(blocks[0, 1]), np.asarray(blocks[1, 1]))

    return solve


def reusing_treams(first: PeerPoint) -> Solver:
    """Keeps the coupling matrix and the fluxes."""
    ports = treams.PlaneWaveBasisByComp.default(first.k_parallel + first.orders)
    cell = treams_cell(first)
    coupling = cell.expandlattice.eval(lattice=treams.Lattice(first.lattice), kpar=first.k_parallel)
    identity = np.eye(len(cell))
    powers = powers_at_faces(first, treams, ports)

    def solve(point: PeerPoint) -> np.ndarray:
        tmatrix = treams_cell(point)
        blocks = treams.SMatrices.from_array(np.linalg.solve(identity - tmatrix @ coupling, tmatrix), ports)
        return powers(np.asarray(blocks[0, 1]), np.asarray(blocks[1, 1]))

    return solve


SOLVERS = {"treams-rs": solve_with_treams_rs, "treams": solve_with_treams}
REUSING = {
    "everything": {"treams-rs": reusing_treams_rs, "treams": reusing_treams},
    "coupling": {"treams-rs": coupled_treams_rs, "treams": reusing_treams},
}


def attempt(solve: Solver, point: PeerPoint) -> np.ndarray:
    """NaN where the peer refuses, as treams-rs does on a diffraction threshold."""
    try:
        return solve(point)
    except (ValueError, ArithmeticError):
        return np.full((2, 2), math.nan)


def seconds_per_point(solve: Solver, points: list[PeerPoint], budget: float) -> float:
    passes: list[float] = []
    while sum(passes) < budget:
        start = time.process_time()
        for point in points:
            solve(point)
        passes.append(time.process_time() - start)
    return statistics.median(passes) / len(points)


def main() -> None:
    peer, budget, reuse = sys.argv[1], float(sys.argv[2]), sys.argv[3]
    warnings.simplefilter("ignore")
    treams_rs.set_num_threads(1)
    points = pickle.load(sys.stdin.buffer)
    solve = REUSING[reuse][peer](points[0]) if reuse in REUSING else SOLVERS[peer]
    powers = np.array([attempt(solve, point) for point in points])
    accepted = [point for point, values in zip(points, powers, strict=True) if np.isfinite(values).all()]
    seconds = seconds_per_point(solve, accepted, budget) if budget and accepted else math.nan
    print(json.dumps({"powers": powers.tolist(), "seconds": seconds}))


if __name__ == "__main__":
    main()
