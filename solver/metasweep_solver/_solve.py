"""Solving a batch at a given truncation: each piece once, and each point by the cheapest path that holds for it."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from metasweep_solver._batches import distinct, groups, slices
from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._multilayer import Multilayer, Sheet, is_film, layouts, multilayer_of
from metasweep_solver._response import Request, Response
from metasweep_solver.lattice_sums._sums import lattice_sums
from metasweep_solver.layers._single_sheet import outgoing_waves
from metasweep_solver.layers._stack import Batch, Stack, Waves
from metasweep_solver.layers.patterned._pieces import sharing_order
from metasweep_solver.observables._bands import bloch_wavenumbers
from metasweep_solver.observables._fluxes import (
    Face,
    absorbed_between,
    far_field,
    helicity_density,
    upward_flux,
    with_partner,
)
from metasweep_solver.observables._incoherent import incoherent_response
from metasweep_solver.observables._multipoles import multipole_strengths
from metasweep_solver.observables._near_losses import add_near_losses
from metasweep_solver.particles._tmatrices import pattern_of
from metasweep_solver.structure._extrusions import is_patterned
from metasweep_solver.structure._problem import Problem, arrays_of, layers_of, take
from metasweep_solver.symmetry._detection import (
    Symmetry,
    azimuth_classes,
    illuminated_symmetry,
    no_symmetry,
    structure_symmetry,
)
from metasweep_solver.symmetry._sectors import Splitting, group_of, split
from metasweep_solver.waves._grazing import grazes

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
    runner_up: bool = False,
) -> Response:
    """The response at every point, with the orders |g| ≤ `g_max` (P,), and "tmatrix_error" (P,).

    With `runner_up`, particles whose T-matrix is uncertain have their second-best one.
    """
    shares: Sequence[np.ndarray | slice] = groups(arrays) if (arrays := layouts(problem, g_max)) else []
    if problem.size > 1 and len(shares) < 2 and _stored(problem, lmax) > _STORED:
        shares = list(slices(problem.size, (problem.size + 1) // 2))
    if len(shares) > 1:
        parts = ((some, solve(take(problem, some), lmax, g_max[some], request, memo, runner_up)) for some in shares)
        return gathered(problem.size, parts)
    with np.errstate(all="ignore"):
        multilayer = multilayer_of(problem, lmax, memo, runner_up, g_max)
        response = _solve_distinct(
            multilayer, g_max if multilayer.diffracts else np.zeros(multilayer.size), request, memo
        )
    errors = [matrices.errors[matrices.index] for sheet in multilayer.sheets for matrices in sheet.tmatrices]
    return response | {"tmatrix_error": np.max([np.zeros(multilayer.size), *errors], axis=0)}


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
        if is_patterned(layer):
            continue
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


def _solve_distinct(multilayer: Multilayer, g_max: np.ndarray, request: Request, memo: Memo) -> Response:
    """Solve one of each set of points that the structure's symmetry makes equivalent."""
    if not multilayer.diffracts:
        return _solve_groups(multilayer, no_symmetry(multilayer.size), g_max, request, memo)
    structure = structure_symmetry(multilayer)
    azimuth, mirrored = azimuth_classes(multilayer, structure)
    if request.is_labelled:  # An operation would relabel the orders.
        azimuth, mirrored = np.where(multilayer.tangential != 0, multilayer.azimuth, 0), np.zeros(multilayer.size, bool)
    particles = [matrices.index for sheet in multilayer.sheets for matrices in sheet.tmatrices]
    first, member = distinct([*multilayer.surroundings(), *particles, g_max, azimuth])
    solved, structure = (
        (multilayer, structure) if len(first) == multilayer.size else take((multilayer, structure), first)
    )
    normal = solved.tangential == 0
    solved = dataclasses.replace(solved, azimuth=np.where(normal, np.nan_to_num(structure.mirror), solved.azimuth))
    response = _solve_groups(solved, illuminated_symmetry(solved, structure), g_max[first], request, memo)

    if len(first) < multilayer.size:
        response = {name: values[member] for name, values in response.items()}
    mirrored = np.flatnonzero(mirrored != mirrored[first][member])
    twist = np.where(normal[member], multilayer.azimuth - solved.azimuth[member], 0)
    twisted = np.flatnonzero(twist)
    if not len(mirrored) and not len(twisted):
        return response
    # At normal incidence, turning the azimuth by α multiplies a wave that goes down by exp(i s α).
    turn = np.exp(1j * np.outer(twist[twisted], [-1, 1] if multilayer.from_below else [1, -1]))
    for name, values in response.items():
        if name != "bands":
            values[mirrored] = values[mirrored][..., ::-1, ::-1] * (-1 if name == "helicity" else 1)
            factors = (turn if name == "reflection" else turn.conj())[:, :, None] * turn[:, None, :]
            values[twisted] *= factors if values.ndim == 3 else factors[:, None]
    return response


def _solve_groups(
    multilayer: Multilayer, symmetry: Symmetry, g_max: np.ndarray, request: Request, memo: Memo
) -> Response:
    """Solve together the points that have the same orders, symmetry and numbers of copies."""
    sums = tuple(lattice_sums(multilayer, sheet, g_max, memo) for sheet in multilayer.sheets)
    sets, which = multilayer.orders(g_max)
    line = np.round(np.nan_to_num(symmetry.mirror, nan=np.inf), 13)
    first, kind = distinct([symmetry.order, symmetry.code, line])
    point_groups = [group_of(*take((multilayer, symmetry), slice(point, point + 1))) for point in first]
    kinds = groups([which, kind, *(block.count for block in multilayer.blocks)])

    def solved(points: np.ndarray) -> Response:
        labels, group = sets[which[points[0]]], point_groups[kind[points[0]]]
        some, own_sums, centre = take((multilayer, sums, symmetry.centre), points)
        # Orders that a thick layer traps light the rest from their own directions, which no symmetry keeps.
        splitting = split(
            group.trivial() if multilayer.incoherent else group, labels, allow_partner=not request.is_labelled
        )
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

    return gathered(multilayer.size, ((points, solved(points)) for points in kinds))


def _by_path(batch: Batch, splitting: Splitting, request: Request) -> Iterator[tuple[np.ndarray, Response]]:
    multilayer, rest = batch.multilayer, np.arange(batch.multilayer.size)
    is_single = len(multilayer.sheets) == 1 and multilayer.sheets[0] in multilayer.items
    if multilayer.extrusions:
        rest = sharing_order(multilayer)
    elif is_single and not request.looks_inside and not multilayer.incoherent:
        first, which = distinct([*multilayer.surroundings(), multilayer.azimuth, batch.centre])
        surroundings = batch if len(first) == multilayer.size else take(batch, first)
        # Between films that reflect a grazing order fully, the sum of bounces has a pole that the result has not.
        cos = surroundings.orders.cosines(surroundings.multilayer, multilayer.sheets[0].host)
        grazing = np.count_nonzero(grazes(cos), axis=(1, 2)) > 0
        points, rest = rest[~grazing[which]], rest[grazing[which]]
        if len(points):
            points = points[np.argsort(which[points], kind="stable")]
            which = np.cumsum(~grazing)[which[points]] - 1
            surroundings = take(surroundings, np.flatnonzero(~grazing)) if len(rest) else surroundings
            yield points, _by_one_system(surroundings, which, take(multilayer.sheets[0], points), splitting, request)
    for part in slices(len(rest), _dense_step(multilayer, splitting)):
        yield rest[part], _by_q_matrices(take(batch, rest[part]), splitting, request)


def _dense_step(multilayer: Multilayer, splitting: Splitting) -> int:
    sizes = [basis.size for sector in splitting.sectors for basis in sector.bases]
    return _DENSE // (max([4 * len(splitting.labels), *sizes]) ** 2 + 4 * len(multilayer.layers))


def _far_field(
    batch: Batch,
    which: np.ndarray,
    splitting: Splitting,
    leaving: list[tuple[np.ndarray, np.ndarray]],
    request: Request,
) -> Response:
    """From the waves that leave at the top and bottom, for the points `which` of the batch."""
    multilayer = batch.multilayer
    top, bottom = (
        Face(batch.orders.cosines(multilayer, i), multilayer.impedance[:, i]) for i in (0, multilayer.bottom)
    )
    if multilayer.from_below:
        return far_field(
            bottom, top, which, splitting, [(down, up) for up, down in leaving], request.orders is not None
        )
    return far_field(top, bottom, which, splitting, leaving, request.orders is not None)


def _by_one_system(
    surroundings: Batch, which: np.ndarray, sheet: Sheet, splitting: Splitting, request: Request
) -> Response:
    """For a single sheet, whose point p lies in the `surroundings` numbered `which[p]`."""
    kept = list[np.ndarray]() if request.multipoles or sheet.near_losses else None
    leaving = list(outgoing_waves(surroundings, splitting, sheet, which, kept))
    response = _far_field(surroundings, which, splitting, leaving, request)
    if kept is not None:
        multilayer, multipoles = take(surroundings.multilayer, which), {sheet.number: kept}
        add_near_losses(response, multilayer, [sheet], splitting, multipoles)
        if request.multipoles:
            response["multipoles"] = multipole_strengths(multilayer, splitting, multipoles, request.multipoles)
    return response


def _by_q_matrices(batch: Batch, splitting: Splitting, request: Request) -> Response:
    multilayer, orders = batch.multilayer, batch.orders
    stacks = [Stack(batch, splitting, sector) for sector in splitting.sectors]
    if multilayer.incoherent:
        return incoherent_response(stacks[0], request)
    found: list[list[Waves]] = []
    multipoles: dict[int, list[np.ndarray]] = {}
    for stack in stacks:
        waves, excited = stack.cut(request.looks_inside).lit_fully(stack.incident(), multilayer.from_below)
        found.append(waves)
        for number, coefficients in excited.items():
            multipoles.setdefault(number, []).append(coefficients)
    leaving = [
        (_carrying(batch, waves[0].up, 0), _carrying(batch, waves[-1].down, multilayer.bottom)) for waves in found
    ]
    response = _far_field(batch, np.arange(multilayer.size), splitting, leaving, request)
    if request.absorbed:
        pairs = zip(found, splitting.sectors, strict=True)
        rising = np.sum(
            [[upward_flux(multilayer, orders, w, sector) for w in waves[::2]] for waves, sector in pairs], 0
        )
        rising = with_partner(rising, splitting).swapaxes(0, 1)
        response["absorbed"] = absorbed_between(rising, response, multilayer.from_below)
    add_near_losses(response, multilayer, multilayer.sheets, splitting, multipoles)
    if request.multipoles:
        response["multipoles"] = multipole_strengths(multilayer, splitting, multipoles, request.multipoles)
    if request.helicity:
        response["helicity"] = np.full((multilayer.size, len(multilayer.layers) + 2, 2, 2), np.nan + 0j)
        for i, layer in enumerate(multilayer.layers, 1):
            if is_film(layer):
                faces = [waves[2 * i - 1 : 2 * i + 1] for waves in found]
                response["helicity"][:, i] = helicity_density(multilayer, orders, splitting, faces)
    return response


def _carrying(batch: Batch, amplitudes: np.ndarray, slab: int) -> np.ndarray:
    """Without the higher orders that carry no power. They are huge on a face beyond which a pattern reaches."""
    if not batch.multilayer.extrusions:
        return amplitudes
    idle = (batch.orders.cosines(batch.multilayer, slab).real == 0) & np.any(batch.labels, axis=1, keepdims=True)
    return np.where((idle & (batch.multilayer.impedance[:, slab, None, None].imag == 0))[..., None], 0, amplitudes)


def _bands(batch: Batch, splitting: Splitting, count: int) -> np.ndarray:
    found = []
    for part in slices(batch.multilayer.size, _dense_step(batch.multilayer, splitting)):
        some = take(batch, part)
        block = some.multilayer.blocks[0]
        period = Stack(some, splitting, splitting.sectors[0]).period(block)
        found.append(bloch_wavenumbers(period, some.multilayer.depth(block.items), count))
    return np.concatenate(found)
