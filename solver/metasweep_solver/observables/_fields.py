"""One point in full: the Q-matrices of its stack, and its fields outside the planes of the particles."""

from collections.abc import Iterator

import numpy as np

from metasweep_solver._memo import forgetful
from metasweep_solver._multilayer import Block, Item, Sheet, multilayer_of
from metasweep_solver.lattice_sums._sums import lattice_sums
from metasweep_solver.layers._films import film_matrices
from metasweep_solver.layers._q_matrices import QMatrices, repeated
from metasweep_solver.layers._stack import Batch, Stack, illuminate
from metasweep_solver.structure._clearances import thickness_of
from metasweep_solver.structure._lattice import order_sets
from metasweep_solver.structure._problem import Layer, Problem, Repeat
from metasweep_solver.structure._shapes import circumscribing_radius, half_height, own_lmax
from metasweep_solver.symmetry._detection import no_symmetry
from metasweep_solver.symmetry._sectors import group_of, split

# The amplitudes (1, 2G, 2) that go up and down in a plane, for both incident helicities.
Plane = tuple[np.ndarray, np.ndarray]


def unsplit_stack(problem: Problem, lmax: int, g_max: float) -> Stack:
    """A problem of one point with all of its orders, none standing for another."""
    multilayer, radius, symmetry = multilayer_of(problem, lmax, forgetful), np.array([g_max]), no_symmetry(1)
    splitting = split(group_of(multilayer, symmetry), order_sets(multilayer.lattice, radius)[0][0])
    sums = tuple(lattice_sums(multilayer, sheet, radius, forgetful) for sheet in multilayer.sheets)
    return Stack(Batch(multilayer, sums, symmetry.centre, splitting.labels), splitting, splitting.sectors[0])


def fields(problem: Problem, lmax: int, g_max: float, positions: np.ndarray) -> np.ndarray:
    """E and Z0 H at `positions` (n, 3), with z = 0 on the top face; (2, n, 3, incident helicity).

    Plane waves do not describe the field at the heights of particles, so it is NaN there.
    """
    stack = unsplit_stack(problem, lmax, g_max)
    multilayer, incident = stack.batch.multilayer, stack.incident()
    nothing = np.zeros_like(incident)
    result = np.full((2, len(positions), 3, 2), complex(np.nan, np.nan))
    outside = np.flatnonzero(~_among_particles(problem.inner, -positions[:, 2]))
    entering = (incident, nothing) if multilayer.from_below else (nothing, incident)
    for points, slab, top, bottom, local in _located(stack, multilayer.items, entering, outside, positions[outside]):
        # A shifted copy has its own origin for the phases of g, but not for that of k∥.
        phase = np.exp(1j * (positions[points, :2] - local[:, :2]) @ multilayer.parallel[0])
        result[:, points] = _in_slab(stack, slab, top, bottom, local) * phase[:, None, None]
    return result


def _among_particles(parts: tuple[Layer | Repeat, ...], depth: np.ndarray) -> np.ndarray:
    among = np.zeros(len(depth), bool)
    for part in parts:
        if isinstance(part, Repeat):
            period, count = thickness_of(part.layers)[0], part.count[0]
            for step in (-1, 0, 1) if count else ():
                copy = np.clip(depth // (period or 1) + step, 0, count - 1)
                among |= _among_particles(part.layers, depth - copy * period)
        elif part.particles:
            centres = np.array([part.thickness[0] / 2 - particle.position[0, 2] for particle in part.particles])
            reach = [
                (circumscribing_radius(particle.shape) if own_lmax(particle.shape) else half_height(particle))[0]
                for particle in part.particles
            ]
            top, bottom = min(*(centres - reach), part.thickness[0]), max(*(centres + reach), 0)
            among |= (depth > top) & (depth < bottom) | np.isin(depth, centres)
        depth = depth - thickness_of((part,))[0]
    return among


def _planes(parts: list[QMatrices], entering: Plane) -> list[Plane]:
    """The waves above each part and below the last, for those `entering` from below and from above."""
    (up, down), (more_up, more_down) = illuminate(parts, entering[0], True), illuminate(parts, entering[1], False)
    return [(a + b, c + d) for a, b, c, d in zip(up, more_up, down, more_down, strict=True)]


def _located(
    stack: Stack, items: tuple[Item, ...], entering: Plane, points: np.ndarray, local: np.ndarray
) -> Iterator[tuple[np.ndarray, int, Plane, Plane, np.ndarray]]:
    """The points in each slab, the waves at its top and bottom, and the positions from its top."""
    multilayer, parts, spans = stack.batch.multilayer, list[QMatrices](), []
    for previous, item in zip((None, *items), items, strict=False):
        if isinstance(previous, int) and isinstance(item, int):
            parts.append(film_matrices(multilayer, stack.batch.orders, [previous, item], np.zeros((1, 2))))
        spans.append((len(parts), len(parts := parts + stack.parts((item,)))))
    planes = _planes(parts, entering)
    depths = np.cumsum([0, *(multilayer.depth((item,))[0] for item in items)])
    # The first slab takes all that lies above it, and the last all that lies below.
    owner = np.searchsorted(np.maximum.accumulate(depths[1:-1]), -local[:, 2], side="left")
    for number in np.unique(owner):
        item, (first, last), chosen = items[number], spans[number], owner == number
        inside = local[chosen] + [0, 0, depths[number]]
        if isinstance(item, Block):
            yield from _located_in_copies(stack, item, (planes[last][0], planes[first][1]), points[chosen], inside)
        elif not isinstance(item, Sheet):
            yield points[chosen], item, planes[first], planes[last], inside


def _located_in_copies(
    stack: Stack, block: Block, entering: Plane, points: np.ndarray, local: np.ndarray
) -> Iterator[tuple[np.ndarray, int, Plane, Plane, np.ndarray]]:
    period, count, thickness = stack.period(block), int(block.count[0]), stack.batch.multilayer.depth(block.items)[0]
    copies = np.clip(-local[:, 2] // thickness, 0, count - 1).astype(int)
    for copy in np.unique(copies).tolist():
        above, own = repeated(period, copy), stack.parts(block.items)
        below = stack.moved(block.shift) + repeated(period, count - copy - 1) + stack.moved(-count * block.shift)
        planes, chosen = _planes(above + own + below, entering), copies == copy
        lit = planes[len(above) + len(own)][0], planes[len(above)][1]
        yield from _located(
            stack, block.items, lit, points[chosen], local[chosen] - copy * np.append(block.shift, -thickness)
        )


def _in_slab(stack: Stack, slab: int, top: Plane, bottom: Plane, local: np.ndarray) -> np.ndarray:
    """E = (δ ρ̂ + i s σ φ̂ - σ sin θ ẑ)/√2 for each helicity s, and Z0 H = -i s E / Z; (2, n, 3, 2)."""
    multilayer, orders = stack.batch.multilayer, stack.batch.orders
    k, cos = multilayer.k[0, slab, :, None], orders.cosines(multilayer, slab)[0, :, :, None]
    basis, thickness = orders.basis(multilayer, slab)[0, :, :, None], multilayer.thickness[0, slab]
    (top_up, top_down), (low_up, low_down) = ([waves.reshape(-1, 2, 2) for waves in plane] for plane in (top, bottom))
    # Across a thin film a grazing order is nearly linear. Across a thick one it is split into its true waves.
    stand_in = basis != cos
    smooth = stand_in & (np.abs(k * cos * thickness) < 1)
    up = np.where(stand_in, (low_up + low_down + (low_up - low_down) / cos) / 2, low_up)
    down = np.where(stand_in, (top_up + top_down - (top_up - top_down) / cos) / 2, top_down)
    direction, s = orders.directions()[0, :, None, None], np.array([[1], [-1]])
    x, y, sin = direction.real, direction.imag, np.sqrt(orders.q_squared[0, :, None, None]) / k
    result = np.empty((2, len(local), 3, 2), complex)
    for z in np.unique(local[:, 2]):
        phase = k * cos * z
        rising = up * np.exp(1j * np.where(up != 0, phase + k * cos * thickness, 0))
        sinking = down * np.exp(-1j * np.where(down != 0, phase, 0))
        even, odd = np.cos(phase * smooth), 1j * np.sin(phase * smooth)
        sigma = np.where(smooth, (top_up + top_down) * even + (top_up - top_down) * odd / cos, rising + sinking)
        delta = np.where(smooth, (top_up - top_down) * even + (top_up + top_down) * odd * cos, cos * (rising - sinking))
        electric = np.stack([delta * x - 1j * s * sigma * y, delta * y + 1j * s * sigma * x, -sigma * sin]) / np.sqrt(2)
        both = np.stack([electric, -1j * s * electric / multilayer.impedance[0, slab]]).sum(axis=3)
        level = local[:, 2] == z
        result[:, level] = np.einsum(
            "ng,fcgi->fnci", np.exp(1j * local[level, :2] @ orders.q[0].T), both, optimize=True
        )
    return result
