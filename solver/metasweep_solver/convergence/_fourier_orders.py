"""Choosing g_max to meet a tolerance at points that have patterned layers.

The number of orders grows by half from level to level, until the changes say that the point has converged. The levels
depend on the lattice alone, so that points share their pieces, and where a point starts and stops on that point alone.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import groups
from metasweep_solver._memo import Memo, forgetful
from metasweep_solver._multilayer import layouts, multilayer_of
from metasweep_solver._response import Request, Response
from metasweep_solver._solve import gathered
from metasweep_solver.convergence._element_order import measured, usual_order
from metasweep_solver.convergence._embedding import embeddings, solve_each
from metasweep_solver.convergence._methods import is_dielectric, without_patterns
from metasweep_solver.convergence._truncation import level_of
from metasweep_solver.particles.revolution._responses import remembering
from metasweep_solver.structure._clearances import Clearances
from metasweep_solver.structure._extrusions import is_patterned, narrowest
from metasweep_solver.structure._lattice import cell_area
from metasweep_solver.structure._media import signed_tangential, wavenumbers
from metasweep_solver.structure._probes import row_spacing
from metasweep_solver.structure._problem import Problem, layers_of, particles_of, take, with_layers
from metasweep_solver.structure._shapes import media_of
from metasweep_solver.symmetry._detection import illuminated_symmetry, structure_symmetry

# The orders at level 0, and the factor from one level to the next.
_FEWEST, _FEWEST_IN_A_ROW = 21, 9.3
_GROWTH = 1.5

# The most unknowns of one eigenvalue problem, which then takes some seconds; and the most orders of a grating.
_MOST_UNKNOWNS = 1700
_MOST_FOR_BANDS = 500
_MOST_IN_A_ROW = 400

# How often lmax may rise where g_max is pinned.
_DEGREE_LEVELS = 7

# What the last three changes count in the error of a dielectric pattern, the latest first, and their sum in that of
# a metal one. They are fitted to random patterns.
_WEIGHTS = (1.5, 0.8, 0.25)
_METAL = 2


@dataclass(frozen=True, eq=False)
class Levels:
    """At each point the levels from `start` to `top`. Level l has g_max = `lowest` × `ratio`^l; all are (P,).

    At it, each of `extrusions` has `unknowns` × 1.5^l unknowns in each sector. `rows` (P, 2) are a grating's.
    """

    lowest: np.ndarray
    ratio: np.ndarray
    start: np.ndarray
    top: np.ndarray
    unknowns: np.ndarray
    extrusions: np.ndarray
    dielectric: np.ndarray
    rows: np.ndarray

    def g_max(self, level: np.ndarray) -> np.ndarray:
        return self.lowest * np.exp(np.log(self.ratio) * level)

    def unknowns_at(self, level: np.ndarray) -> np.ndarray:
        return self.unknowns * _GROWTH**level

    def level(self, g_max: np.ndarray) -> np.ndarray:
        """The inverse of `g_max`, not rounded."""
        return np.log(g_max / self.lowest) / np.log(self.ratio)


def levels_of(problem: Problem, request: Request) -> Levels:
    """For a problem whose layers have their methods."""
    assert problem.lattice is not None
    layers = list(filter(is_patterned, layers_of(problem.inner)))
    lowest = np.sqrt(4 * np.pi * _FEWEST / cell_area(problem.lattice))
    rows, folding, extrusions = _survey(problem, lowest * _GROWTH**3)
    grating = rows.any(axis=1)
    if request.bands or not all(layer.coherent for layer in layers_of(problem.inner)):
        folding = np.ones(problem.size)
    media = [layer.medium for layer in layers] + [m for x in layers for p in x.particles for m in media_of(p.shape)]
    chiral = np.any([medium.kappa != 0 for medium in media], axis=0)
    unknowns = np.where(grating, _FEWEST_IN_A_ROW, _FEWEST) * 2 * (1 + chiral) / folding
    room = np.minimum(
        (_MOST_FOR_BANDS if request.bands else _MOST_UNKNOWNS) / np.cbrt(np.maximum(extrusions / 2, 1)) / unknowns,
        np.where(grating, _MOST_IN_A_ROW / _FEWEST_IN_A_ROW, np.inf),
    )
    top = np.maximum(np.log(room) // np.log(_GROWTH), 3).astype(np.int64)
    lowest = np.where(grating, _FEWEST_IN_A_ROW / 2 * row_spacing(problem.lattice, rows), lowest)
    ratio = np.where(grating, _GROWTH, np.sqrt(_GROWTH))
    dielectric = np.all([is_dielectric(layer) for layer in layers], axis=0)
    levels = Levels(lowest, ratio, top, top, unknowns, extrusions, dielectric, rows)

    # Changes say little before every wave that propagates in a medium is kept, and the narrowest body is seen.
    media += [layer.medium for layer in layers_of(problem.inner) if layer.particles]
    k = np.max([np.abs(wavenumbers(medium, problem.k0).real) for medium in media], axis=(0, 2))
    width = np.min([narrowest(particle.shape) for layer in layers for particle in layer.particles], axis=0)
    start = np.maximum(levels.level(k + np.abs(signed_tangential(problem))), np.minimum(levels.level(3 / width), 4))
    return dataclasses.replace(levels, start=np.clip(np.ceil(start), 0, top - 2).astype(np.int64))


def _survey(problem: Problem, g_max: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's row of orders (P, 2), the factor by which symmetry shrinks its matrices, and its extrusions."""
    alone = not particles_of(without_patterns(problem).inner)
    inner = with_layers(problem.inner, lambda x: x if is_patterned(x) else dataclasses.replace(x, particles=()))
    problem = dataclasses.replace(problem, inner=inner)
    rows, folding, extrusions = np.zeros((problem.size, 2), np.int64), np.ones(problem.size), np.zeros(problem.size)
    for points in groups(layouts(problem, g_max)):
        multilayer = multilayer_of(take(problem, points), 0, forgetful, g_max=g_max[points])
        extrusions[points] = len(multilayer.extrusions)
        if alone and multilayer.rows is not None:
            group = illuminated_symmetry(multilayer, structure_symmetry(multilayer))
            rows[points] = multilayer.rows
            folding[points] = group.order * np.where((group.order > 2) | np.isnan(group.mirror), 1, 2)
    return rows, folding, extrusions


def converge_patterned(
    problem: Problem,
    near: Clearances,
    lmax: np.ndarray | None,
    g_max: np.ndarray | None,
    tolerance: np.ndarray,
    request: Request,
    memo: Memo,
    *,
    doubt_g_max: bool,
) -> Response:
    """The response at each point's best level, with its "lmax", "g_max", "element_order" and "error_estimate".

    `near` are the clearances of the layers that take multipoles, whose lmax climbs along. A given `g_max` is that of
    every level, or with `doubt_g_max` that of the last of three.
    """
    levels, arrays = levels_of(problem, request), without_patterns(problem)
    has_arrays = bool(particles_of(arrays.inner))
    if g_max is not None:
        ratio, top = (levels.ratio, 2) if doubt_g_max else (np.ones(problem.size), _DEGREE_LEVELS)
        start, tops = np.zeros(problem.size, np.int64), np.full(problem.size, top)
        levels = dataclasses.replace(levels, lowest=g_max / ratio**top, ratio=ratio, start=start, top=tops)
    elif has_arrays:
        needed = np.ceil(levels.level(level_of(arrays, near, tolerance, 0)[1])).astype(np.int64) - 1
        levels = dataclasses.replace(levels, start=np.clip(needed, levels.start, levels.top - 2))
    memo = remembering(memo) if has_arrays else memo

    def solved(points: np.ndarray, degree: np.ndarray, radius: np.ndarray, asked: Request) -> Response:
        some, own_near, allowed = take((problem, near, tolerance), points)
        if not has_arrays:
            return solve_each(some, degree, radius, asked, memo) | {"element_order": 0 * degree}
        order, parts = usual_order(some, allowed) + 1, []
        for alike, embedding in embeddings(some, own_near, asked, with_images=g_max is None):
            found = embedding.solve(*take((degree, radius, allowed, order), alike), asked, memo)
            parts.append((alike, found | {"element_order": order[alike] * embedding.has_elements}))
        return gathered(len(points), parts)

    everywhere, best = np.arange(problem.size), dict[str, np.ndarray]()
    points, level, history = everywhere, levels.start, np.empty((problem.size, 0, 8))
    while len(points):
        here, degree = take(levels, points), np.zeros(len(points), np.int64)
        radius = here.g_max(level) if g_max is None else g_max[points] / here.ratio ** (here.top - level)
        if has_arrays:
            step = history.shape[1]
            degree = level_of(*take((arrays, near, tolerance), points), step)[0] if lmax is None else lmax[points]
        # Bands cost far more than R and T, and say nothing about them.
        response = solved(points, degree, radius, dataclasses.replace(request, bands=0))
        history = np.concatenate([history, measured(response)[:, None]], axis=1)
        finite = np.isfinite(history[:, -1]).all(axis=1)
        estimate = _estimate(history, here.dielectric) + response["tmatrix_error"]
        response |= {"lmax": degree, "g_max": radius, "error_estimate": estimate}
        best = best or {name: array.copy() for name, array in response.items()}
        # More orders are better, unless they take multipoles beyond their plateau.
        worse = has_arrays & (estimate > 3 * best["error_estimate"][points]) & (g_max is None)
        for name, array in response.items():
            best[name][points[finite & ~worse]] = array[finite & ~worse]
        going = finite & ~(estimate <= tolerance[points]) & (level < here.top)
        points, level, history = points[going], level[going] + 1, history[going]
    if request.bands:
        best["bands"] = solved(everywhere, best["lmax"], best["g_max"], request)["bands"]
    return best


def _estimate(history: np.ndarray, dielectric: np.ndarray) -> np.ndarray:
    """The error of the last of the levels (P, levels, 8); (P,).

    Edges make the error fall by only 0.5 to 0.6 per level, and unevenly, so that a single change may be small by
    chance. Metals converge more slowly still, and may rest on one value for several levels.
    """
    if history.shape[1] < 3:
        return np.full(len(history), np.inf)
    changes = np.abs(np.diff(history[:, -4:], axis=1)).max(axis=2)[:, ::-1]
    over_two = np.abs(history[:, -1] - history[:, -3]).max(axis=1)
    of_dielectrics = np.maximum((changes * _WEIGHTS[: changes.shape[1]]).max(axis=1), over_two)
    estimate = np.where(dielectric, of_dielectrics, _METAL * changes.sum(axis=1))
    return np.where(np.isnan(estimate), np.inf, estimate)
