"""Where sampled curves need more points if they are to be joined by straight lines."""

import numpy as np

# Intervals narrower than this part of their place are not divided.
FINEST = 1e-12
# The edge of the impossible, and a jump that the truncation explains, are placed to this part of the whole range.
_EDGE = 1e-5
# The part of the tolerance that an interval's estimated error may reach, and that new intervals aim for.
_ACCEPTED, _AIMED = 0.8, 0.7
# An estimate that asks for more parts than this is too rough to place them all.
_MOST_PARTS = 5


def subdivisions(
    x: np.ndarray, curves: np.ndarray, jumps: np.ndarray, cusps: np.ndarray, tolerance: float
) -> np.ndarray:
    """The values to add to the ascending `x` (N,), for `curves` (N, C) that may have the given `jumps` (N - 1, C).

    Over an interval of width h, a straight line is off by h² |f''| / 8. The second divided differences on either side
    give f''. They make √x look several times straighter than it is, which counts beside the values that are `cusps`.
    """
    widths = np.diff(x)
    if len(x) < 4:
        return x[:-1] + widths / 2
    second = np.diff(np.diff(curves, axis=0) / widths[:, None], axis=0) / (x[2:] - x[:-2])[:, None]
    # The outermost intervals have a neighbour on one side only, and get twice what it shows.
    left, right = np.vstack([2 * second[:1], second]), np.vstack([second, 2 * second[-1:]])
    errors = np.nan_to_num(np.fmax(np.abs(left), np.abs(right))) * widths[:, None] ** 2 / 4
    after = np.searchsorted(x, np.outer(cusps, [1 - 1e-9, 1 + 1e-9])).ravel()
    errors[np.unique(np.clip(after - 1, 0, len(widths) - 1))] *= 5
    is_narrow = widths < _EDGE * (x[-1] - x[0])
    errors[is_narrow[:, None] & (errors <= jumps)] = 0
    error = errors.max(axis=1)
    parts = np.where(error > _ACCEPTED * tolerance, np.ceil(np.sqrt(error / (_AIMED * tolerance))), 1)
    parts = np.where(parts > _MOST_PARTS, np.clip(np.ceil(parts / _MOST_PARTS), 2, _MOST_PARTS), parts)
    is_edge = (np.diff(np.isnan(curves), axis=0)).any(axis=1) & ~is_narrow
    parts = np.where(widths > 2 * _MOST_PARTS * FINEST * x[1:], np.maximum(parts, 1 + is_edge), 1).astype(int)
    interval = np.repeat(np.arange(len(widths)), parts - 1)
    step = np.arange(len(interval)) - np.searchsorted(interval, interval) + 1
    return x[interval] + widths[interval] * step / parts[interval]
