"""Coupling two dense layers one point at a time, so that what lies between their products stays in the cache."""

import numpy as np

from metasweep_solver._compiled import compiled
from metasweep_solver.linalg._lanes import WIDTH, filled, store
from metasweep_solver.linalg._linear import eliminate
from metasweep_solver.linalg._products import add_in, aligned, copy_in, copy_out, multiply, padded

# The most waves for which all matrices of one point fit in the cache. Beyond that, BLAS is quicker.
FEW_WAVES = 100

Blocks = tuple[np.ndarray, np.ndarray | None, np.ndarray | None, np.ndarray]


def coupled_densely(above: Blocks, below: Blocks) -> list[np.ndarray]:
    """(up_up, up_down, down_up, down_down) of two layers as one. Only the reflections off their outer faces may be
    None. The numbers of waves above, between and below them may differ."""
    (points, top, middle), bottom = above[0].shape, below[3].shape[1]
    nothing = np.zeros((points, 0, 0), complex)
    result = [
        np.empty((points, rows, columns), complex)
        for rows, columns in ((top, bottom), (top, top), (bottom, bottom), (bottom, top))
    ]
    given = [nothing if block is None else block for block in (*above, *below)]
    _couple(*given, padded(top), padded(middle), padded(bottom), *result)
    return result


@compiled(", ".join(["c16[:, :, ::1]"] * 8 + ["i8"] * 3), fills=", ".join(["c16[:, :, ::1]"] * 4))
def _couple(
    out_of_top: np.ndarray,
    off_top: np.ndarray,
    ceiling: np.ndarray,
    into_top: np.ndarray,
    into_bottom: np.ndarray,
    floor: np.ndarray,
    off_bottom: np.ndarray,
    out_of_bottom: np.ndarray,
    top: int,
    middle: int,
    bottom: int,
    up_up: np.ndarray,
    up_down: np.ndarray,
    down_up: np.ndarray,
    down_down: np.ndarray,
) -> None:
    """Between the layers, the waves that go down are x = (1 - ceiling floor)⁻¹ [into_top, ceiling into_bottom] for
    those that come from above and below, and the waves that go up are floor x + [0, into_bottom]."""
    sides, nothing = top + bottom, np.empty((0, 0, 0), np.complex128)
    roof, ground, entering = aligned((1, middle, middle)), aligned((1, middle, middle)), aligned((1, middle, bottom))
    upper, lower = aligned((1, top, middle)), aligned((1, bottom, middle))
    system, rising = aligned((1, middle, middle + sides)), aligned((1, middle, sides))
    leaving, scratch = aligned((1, max(top, bottom), sides)), aligned((2, WIDTH))
    for p in range(len(ceiling)):
        copy_in(ceiling, p, roof, 0)
        copy_in(floor, p, ground, 0)
        copy_in(into_bottom, p, entering, 0)
        multiply(roof, ground, 0, middle, -1.0, system, 0)
        multiply(roof, entering, 0, bottom, 1.0, system, middle + top)
        for i in range(middle):
            system[0, i, i] += 1
            for j in range(middle, middle + top, WIDTH):
                store(system, i * (middle + sides) + j, filled(0.0))
        copy_in(into_top, p, system, middle)
        eliminate(system, 0, scratch)

        copy_in(out_of_bottom, p, lower, 0)
        multiply(lower, system, middle, sides, 1.0, leaving, 0)
        copy_out(leaving, 0, nothing, p, down_down)
        copy_out(leaving, top, off_bottom, p, down_up)

        multiply(ground, system, middle, sides, 1.0, rising, 0)
        add_in(entering, rising, top)
        copy_in(out_of_top, p, upper, 0)
        multiply(upper, rising, 0, sides, 1.0, leaving, 0)
        copy_out(leaving, 0, off_top, p, up_down)
        copy_out(leaving, top, nothing, p, up_up)
