"""Solving a batch at a given truncation: each piece once, and each point by the cheapest path that holds for it."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from metasweep_solver._bands import bloch_wavenumbers
from metasweep_solver._batches import distinct, groups, slices
from metasweep_solver._grazing import grazes
from metasweep_solver._lattice import order_sets
from metasweep_solver._lattice_sums import lattice_sums
from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._observables import Face, far_field, helicity_density, upward_flux, with_twin
from metasweep_solver._response import Request, Response
from metasweep_solver._scene import Block, Item, Scene, Sheet, stage
from metasweep_solver._sectors import Splitting, group_of, split
from metasweep_solver._single_sheet import outgoing_waves
from metasweep_solver._stack import Batch, Stack, Waves
from metasweep_solver._structure import Problem, arrays_of, layers_of, take
from metasweep_solver._symmetry import (
    Symmetry,
    azimuth_classes,
    illuminated_symmetry,
    no_symmetry,
    structure_symmetry,
)
from metasweep_solver._tmatrices import pattern_of

# The most complex numbers to hold: in T-matrices and lattice sums, and in one array of dense Q-matrices.
_STORED = 2**23
_DENSE = 2**19

TOTALS = Request()


def solve(
    problem: Problem,
    lmax: int,
    g_max: np.ndarray,
    request: Request = TOTALS,
    memo: Memo = forgetful,
    rival: bool = False,
) -> Response:
    """The response at every point, with the orders |g| ≤ `g_max` (P,), and "tmatrix_error" (P,).

    With `rival`, particles whose T-matrix is uncertain have their second-best one.
    """
    if problem.size > 1 and _stored(problem, lmax) > _STORED:
        halves = slices(problem.size, (problem.size + 1) // 2)
        parts = ((half, solve(take(problem, half), lmax, g_max[half], request, memo, rival)) for half in halves)
        return gathered(problem.size, parts)
    with np.errstate(all="ignore"):
        scene = stage(problem, lmax, memo, rival)
        response = _solve_distinct(scene, g_max if scene.sheets else np.zeros(scene.size), request, memo)
    errors = [matrices.errors[matrices.index] for sheet in scene.sheets for matrices in sheet.tmatrices]
    return response | {"tmatrix_error": np.max([np.zeros(scene.size), *errors], axis=0)}


def gathered(size: int, parts: Iterable[tuple[np.ndarray | slice, Response]]) -> Response:
    """One response from those of sets of points."""
    whole: Response = {}
    for points, part in parts:
        if isinstance(points, np.ndarray) and len(points) == size and (np.diff(points) == 1).all():
            return part
        for name, values in part.items():
            if name not in whole:
                whole[name] = np.empty((size, *values.shape[1:]), values.dtype)
            whole[name][points] = values
    return whole


def _stored(problem: Problem, lmax: int) -> int:
    """About how many numbers the T-matrices and lattice sums take."""
    pieces: list[tuple[int, tuple]] = []
    for layer in layers_of(problem.inner):
        host = (problem.k0, layer.medium)
        pieces += [(4 * pattern_of(p, lmax).width, (p.shape, p.rotation, host)) for p in layer.particles]
        if count := len(layer.particles):
            light = (problem.theta, problem.phi, problem.incident_medium)
            width = (2 * lmax + 1) ** 2 * (count**2 - count + 1) * (2 if layer.medium.kappa.any() else 1)
            pieces.append((width, (host, light, problem.lattice, tuple(p.position for p in layer.particles))))
    at_most = problem.size * sum(width for width, _ in pieces)
    if at_most <= _STORED:
        return at_most
    return sum(width * len(distinct(arrays_of(causes))[0]) for width, causes in pieces)


def _solve_distinct(scene: Scene, g_max: np.ndarray, request: Request, memo: Memo) -> Response:
    """Solve one of each set of points that the structure's symmetry makes equivalent."""
    if not scene.sheets:
        return _solve_groups(scene, no_symmetry(scene.size), g_max, request, memo)
    structure = structure_symmetry(scene)
    azimuth, mirrored = azimuth_classes(scene, structure)
    if request.orders is not None:  # An operation would relabel the orders.
        azimuth, mirrored = np.where(scene.tangential != 0, scene.azimuth, 0), np.zeros(scene.size, bool)
    particles = [matrices.index for sheet in scene.sheets for matrices in sheet.tmatrices]
    first, member = distinct([*scene.surroundings(), *particles, g_max, azimuth])
    solved, structure = (scene, structure) if len(first) == scene.size else take((scene, structure), first)
    normal = solved.tangential == 0
    solved = dataclasses.replace(solved, azimuth=np.where(normal, np.nan_to_num(structure.mirror), solved.azimuth))
    response = _solve_groups(solved, illuminated_symmetry(solved, structure), g_max[first], request, memo)

    if len(first) < scene.size:
        response = {name: values[member] for name, values in response.items()}
    mirrored = np.flatnonzero(mirrored != mirrored[first][member])
    twist = np.where(normal[member], scene.azimuth - solved.azimuth[member], 0)
    twisted = np.flatnonzero(twist)
    # At normal incidence, turning the azimuth by α multiplies a wave that goes down by exp(i s α).
    turn = np.exp(1j * np.outer(twist[twisted], [-1, 1] if scene.from_below else [1, -1]))
    for name, values in response.items():
        if name != "bands":
            values[mirrored] = values[mirrored][..., ::-1, ::-1] * (-1 if name == "helicity" else 1)
            factors = (turn if name == "reflection" else turn.conj())[:, :, None] * turn[:, None, :]
            values[twisted] *= factors if values.ndim == 3 else factors[:, None]
    return response


def _solve_groups(scene: Scene, symmetry: Symmetry, g_max: np.ndarray, request: Request, memo: Memo) -> Response:
    """Solve together the points that have the same orders, symmetry and numbers of copies."""
    sums = tuple(lattice_sums(scene, sheet, g_max, memo) for sheet in scene.sheets)
    sets, which = order_sets(scene.lattice, g_max)
    line = np.round(np.nan_to_num(symmetry.mirror, nan=np.inf), 13)
    first, kind = distinct([symmetry.order, symmetry.code, line])
    point_groups = [group_of(*take((scene, symmetry), slice(point, point + 1))) for point in first]
    kinds = groups([which, kind, *(block.count for block in scene.blocks)])

    def solved(points: np.ndarray) -> Response:
        labels, group = sets[which[points[0]]], point_groups[kind[points[0]]]
        some, own_sums, centre = take((scene, sums, symmetry.centre), points)
        splitting = split(group, labels, allow_twin=request.orders is None)
        batch = Batch(some, own_sums, centre, splitting.labels)
        response = gathered(len(points), _by_path(batch, splitting, request))
        if request.orders is not None:
            matches = (request.orders[:, None] == labels).all(axis=2)
            for name in ("order_reflected", "order_transmitted"):
                response[name] = response[name][:, matches.argmax(axis=1)] * matches.any(axis=1)[:, None, None]
        if request.bands:
            whole = dataclasses.replace(batch, labels=labels)
            response["bands"] = _bands(whole, split(group.trivial(), labels), request.bands)
        return response

    return gathered(scene.size, ((points, solved(points)) for points in kinds))


def _by_path(batch: Batch, splitting: Splitting, request: Request) -> Iterator[tuple[np.ndarray, Response]]:
    scene, rest = batch.scene, np.arange(batch.scene.size)
    if len(scene.sheets) == 1 and scene.sheets[0] in scene.items and not request.looks_inside:
        first, which = distinct([*scene.surroundings(), scene.azimuth, batch.centre])
        surroundings = batch if len(first) == scene.size else take(batch, first)
        # Between films that reflect a grazing order fully, the sum of bounces has a pole that the result has not.
        cos = surroundings.orders.cosines(surroundings.scene, scene.sheets[0].host)
        grazing = np.count_nonzero(grazes(cos), axis=(1, 2)) > 0
        points, rest = rest[~grazing[which]], rest[grazing[which]]
        if len(points):
            points = points[np.argsort(which[points], kind="stable")]
            which = np.cumsum(~grazing)[which[points]] - 1
            surroundings = take(surroundings, np.flatnonzero(~grazing)) if len(rest) else surroundings
            leaving = list(outgoing_waves(surroundings, splitting, take(scene.sheets[0], points), which))
            yield points, _far_field(surroundings, which, splitting, leaving, request)
    for part in slices(len(rest), _dense_step(scene, splitting)):
        yield rest[part], _by_q_matrices(take(batch, rest[part]), splitting, request)


def _dense_step(scene: Scene, splitting: Splitting) -> int:
    sizes = [basis.size for sector in splitting.sectors for basis in sector.bases]
    return _DENSE // (max([4 * len(splitting.labels), *sizes]) ** 2 + 4 * len(scene.layers))


def _far_field(
    batch: Batch,
    which: np.ndarray,
    splitting: Splitting,
    leaving: list[tuple[np.ndarray, np.ndarray]],
    request: Request,
) -> Response:
    """From the waves that leave at the top and bottom, for the points `which` of the batch."""
    scene = batch.scene
    top, bottom = (Face(batch.orders.cosines(scene, i), scene.impedance[:, i]) for i in (0, scene.bottom))
    if scene.from_below:
        return far_field(
            bottom, top, which, splitting, [(down, up) for up, down in leaving], request.orders is not None
        )
    return far_field(top, bottom, which, splitting, leaving, request.orders is not None)


def _by_q_matrices(batch: Batch, splitting: Splitting, request: Request) -> Response:
    scene, orders = batch.scene, batch.orders
    found: list[list[Waves]] = [
        Stack(batch, splitting, sector).waves(request.looks_inside) for sector in splitting.sectors
    ]
    response = _far_field(batch, np.arange(scene.size), splitting, [(w[0].up, w[-1].down) for w in found], request)
    if request.absorbed:
        pairs = zip(found, splitting.sectors, strict=True)
        rising = np.sum([[upward_flux(scene, orders, w, sector) for w in waves[::2]] for waves, sector in pairs], 0)
        # The incident half space is credited with the interference of its two waves, so that the sum is 1 - R - T.
        entering, passing = response["incident"] - response["reflected"], response["transmitted"]
        outermost = (passing, entering) if scene.from_below else (-entering, -passing)
        planes = np.stack([outermost[0], *with_twin(rising, splitting), outermost[1]], axis=1)
        response["absorbed"] = np.diff(planes, axis=1)
    if request.helicity:
        response["helicity"] = np.full((scene.size, len(scene.layers) + 2, 2, 2), np.nan + 0j)
        for i, layer in enumerate(scene.layers, 1):
            if _is_film(layer):
                faces = [waves[2 * i - 1 : 2 * i + 1] for waves in found]
                response["helicity"][:, i] = helicity_density(scene, orders, splitting, faces)
    return response


def _is_film(layer: tuple[Item, ...]) -> bool:
    return not any(isinstance(item, Sheet | Block) for item in layer)


def _bands(batch: Batch, splitting: Splitting, count: int) -> np.ndarray:
    found = []
    for part in slices(batch.scene.size, _dense_step(batch.scene, splitting)):
        some = take(batch, part)
        block = some.scene.blocks[0]
        period = Stack(some, splitting, splitting.sectors[0]).period(block)
        found.append(bloch_wavenumbers(period, some.scene.depth(block.items), count))
    return np.concatenate(found)
