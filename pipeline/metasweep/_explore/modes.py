"""Following modes from spectrum to spectrum, by pairing the poles that continue each other best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from metasweep._explore.rational import Pole


@dataclass(frozen=True, eq=False)
class Mode:
    """A pole, how far it may be off with its truncation, and its `slope` dk/dp along the followed axis, or NaN."""

    pole: Pole
    error: complex
    slope: complex


# One mode in the spectra where it is seen, by their positions along the axes that it has been followed over.
Track = dict[tuple[int, ...], Mode]


def te_share(pole: Pole) -> float:
    """The part of the squared residues that belongs to incident te light, which is every other signal."""
    power = np.abs(pole.residues) ** 2
    return float(power[::2].sum() / power.sum())


def pairs(costs: np.ndarray) -> list[tuple[int, int]]:
    """The rows and columns to pair at the least cost. To leave a row and a column alone costs 1."""
    rows, columns = linear_sum_assignment(np.minimum(costs, 1))
    return [(int(row), int(column)) for row, column in zip(rows, columns, strict=True) if costs[row, column] < 1]


def unlikeness(first: Pole, second: Pole) -> float:
    """A cost that tells apart modes at one wavelength, by polarization and width."""
    return 0.3 * abs(te_share(first) - te_share(second)) + 0.01 * abs(np.log(first.width / second.width))


def counterparts(poles: Sequence[Pole], others: Sequence[Pole], span: float) -> list[Pole | None]:
    """Each pole in a slightly changed spectrum. `span` is the width of the range."""

    def cost(pole: Pole, other: Pole) -> float:
        distance = abs(pole.k - other.k) / (0.1 * span + pole.width)
        return distance * (1 + 10 * unlikeness(pole, other)) + 0.1 * unlikeness(pole, other)

    costs = np.array([[cost(pole, other) for other in others] for pole in poles]).reshape(len(poles), len(others))
    found = dict(pairs(costs))
    return [others[found[i]] if i in found else None for i in range(len(poles))]


def along_axis(spectra: Sequence[Sequence[Mode]], values: np.ndarray, span: float) -> list[Track]:
    """The tracks through spectra at the `values` of one axis. A mode may be unseen in some, as where it is dark."""
    tracks: list[Track] = []
    for position in map(int, np.argsort(values)):
        modes = spectra[position]
        ends = [next(reversed(track.items())) for track in tracks]
        costs = [[_step(last, mode, values[position] - values[at[0]], span) for mode in modes] for at, last in ends]
        # Of two tracks that fit equally, the one that was seen last goes on.
        gaps = [[1e-3 * abs(values[position] - values[at[0]]) / np.ptp(values)] for at, _ in ends]
        found = pairs((np.array(costs) + gaps).reshape(len(tracks), len(modes))) if tracks and modes else []
        continued = {column: row for row, column in found}
        for column, mode in enumerate(modes):
            if column in continued:
                tracks[continued[column]][position,] = mode
            else:
                tracks.append({(position,): mode})
    return tracks


def _step(before: Mode, after: Mode, step: float, span: float) -> float:
    """How badly the trapezoid rule for the slopes predicts the change, over what their difference leaves open."""
    slopes = np.array([mode.slope for mode in (before, after) if np.isfinite(mode.slope)])
    change, width = after.pole.k - before.pole.k, min(before.pole.width, after.pole.width)
    if len(slopes):
        change -= step * slopes.mean()
        allowed = abs(step) * (abs(slopes[0] - slopes[-1]) / 2 + np.abs(slopes).min() / 2 / len(slopes)) + 0.05 * span
    else:
        allowed = 0.5 * span
    # A wide allowance must not make a poor prediction look better than a good one.
    return 0.6 * abs(change) / (allowed + width / 4) + 0.5 * abs(change) / span + unlikeness(before.pole, after.pole)


def across(families: Sequence[Sequence[Track]], span: float) -> list[Track]:
    """The tracks over one more axis, from those at each of its positions."""
    joined: list[Track] = []
    latest: list[Track] = []
    for position, family in enumerate(families):
        costs = np.array([[_apart(old, new, span) for new in family] for old in latest])
        continued = {column: row for row, column in pairs(costs.reshape(len(latest), len(family)))}
        for column, track in enumerate(family):
            if (row := continued.get(column, len(joined))) == len(joined):
                joined.append({})
                latest.append({})
            joined[row] |= {(position, *place): mode for place, mode in track.items()}
            latest[row] = track
    return joined


def _apart(first: Track, second: Track, span: float) -> float:
    shared = [(first[place].pole, second[place].pole) for place in first.keys() & second.keys()]
    costs = [abs(one.k - other.k) / (0.5 * span) + unlikeness(one, other) for one, other in shared]
    return float(np.mean(costs)) if costs else 1.0
