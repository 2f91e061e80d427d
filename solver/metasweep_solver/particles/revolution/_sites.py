"""Which films a body is solved with, and which tangential wavenumbers q the window must therefore let pass.

The lone body and its own image need only the same films, not all of them. Those that are left out, and whatever else
makes the films' reflection rough in q, must lie where the window is still near 1.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from metasweep_solver.particles.revolution._lone import Lone
from metasweep_solver.particles.revolution._spectrum import Spectrum

Constants = tuple[complex, complex, complex]

# In radii of the circumscribing sphere: how near an interface must be for films to be kept at all, and how near one
# is always kept. Further ones are kept up to a phase, as thick films take many elements.
_NEAR, _ALWAYS = 2.0, 1.5
_PHASE = 5.0
_MOST_INTERFACES = 8
_MOST_SLABS = 64

# The wave that runs along a half space falls off with the square of the distance, which weakens it by this exponent.
_BRANCH_POINT = 1.5


@dataclass(frozen=True)
class Slab:
    """A film or, with an infinite `thickness`, a half space. `face` numbers its near side if that is a face of the
    stack. Nothing beyond a slab that `ends` the search is looked at."""

    medium: Constants
    thickness: float
    face: int | None = None
    ends: bool = False


@dataclass(frozen=True, eq=False)
class Site:
    """A `lone` body, the heights of the first interfaces above and below that it `ignores`, and by their numbers the
    heights of the `faces` of the stack through which its near field may take power."""

    lone: Lone
    ignores: tuple[float, float]
    faces: dict[int, float]

    @functools.cached_property
    def features(self) -> np.ndarray:
        """Rows (q, screening, damping, by order): the window must let q pass, or else make an error that is weakened by
        exp(-screening - damping d) for neighbours at the distance d. Some rows matter only to the power by order."""
        lone, rows = self.lone, []
        k, (low, high) = self._wavenumbers, lone.extent
        least = k[lone.host].real
        ladder = max(least, 0.1 / lone.size) * 1.1 ** np.arange(60)
        for step, extreme, ignored in ((-1, high, self.ignores[0]), (1, low, self.ignores[1])):
            numbers = np.arange(len(k))[lone.host :: step]
            heights = lone.heights[: lone.host][::-1] if step < 0 else lone.heights[lone.host :]
            ways = np.abs(np.diff([extreme, *heights, ignored]))
            # Each is the number of slabs on the way to it, a range of q, a damping, a weakness and "by order".
            sources = [(i, *self._modes(number), 0.0, False) for i, number in enumerate(numbers[1:-1], 1)]
            if len(heights):
                end = k[numbers[-1]]
                # What an absorbing half space takes beyond the window is added to its power as a whole.
                sources += [(len(heights), 0, end.real, max(end.imag, 0), 0, bool(end.imag))]
                sources += [(len(heights), end.real, end.real, max(end.imag, 0), _BRANCH_POINT, False)]
                sources += [(1, pole.real, pole.real, pole.imag, 0, False) for pole in self._plasmons]
            sources += [(len(numbers), 0, np.inf, 0, 0, False)] if np.isfinite(ignored) else []
            for count, first, last, damping, weakness, by_order in sources:
                q = np.append(ladder[(first < ladder) & (ladder < last)], [last] if least < last < np.inf else [])
                screening = weakness + 2 * np.sqrt(q[:, None] ** 2 - k[numbers[:count]] ** 2).real @ ways[:count]
                rows.append(np.column_stack([q, screening, np.full(len(q), damping), np.full(len(q), by_order)]))
        return np.vstack([[1.02 * least, 0, 0, False], *rows])

    @functools.cached_property
    def _wavenumbers(self) -> np.ndarray:
        """Of the slower helicity in each slab."""
        k = self.lone.k[:-1]
        return k[np.arange(len(k)), k.real.argmax(axis=1)]

    def _modes(self, film: int) -> tuple[float, float, float]:
        """The range of q in which the modes of a film lie, and their least damping."""
        k, thickness = self._wavenumbers, -np.diff(self.lone.heights)
        cutoff, own = max(k[:film].real.min(), k[film + 1 :].real.min()), k[film].real
        if own <= cutoff:  # Its modes leak, and need room for a quarter of a wave.
            return 0, np.sqrt(max(own**2 - (np.pi / 2 / thickness[film - 1]) ** 2, 0)), max(k[film].imag, 0)
        # Below the wavenumber of a half space, a mode lives on behind a barrier.
        outer = max(k[0].real, k[-1].real)
        highest = min(own, max(self._tightest_mode, outer if cutoff < outer else 0))
        # A thin film holds little of its mode, and so damps it little.
        share = min((own**2 - cutoff**2) * thickness[film - 1] ** 2 / 4, 1)
        return cutoff, highest, max(k[film].imag * share, 0)

    @functools.cached_property
    def _tightest_mode(self) -> float:
        """A bound on q for the modes that dielectric films guide, or 0 if there are none.

        By Sturm's theorem a TE mode lies above q if the field that decays into one half space changes its sign.
        """
        squares = (self._wavenumbers**2).real
        q = np.sqrt(np.linspace(max(squares[0], squares[-1], 0), max(squares.max(), 0), 17))
        field, slope, turned = np.ones(len(q)), np.sqrt(np.abs(q**2 - squares[0])), np.zeros(len(q), bool)
        for square, thickness in zip(squares[1:-1], -np.diff(self.lone.heights), strict=True):
            phase = np.sqrt(square - q**2 + 0j) * thickness
            cos, sinc = np.cos(phase).real, np.sinc(phase / np.pi).real * thickness
            field, slope = cos * field + sinc * slope, cos * slope - (square - q**2) * sinc * field
            turned |= (field < 0) | (phase.real > np.pi)
        turned |= slope + np.sqrt(np.abs(q**2 - squares[-1])) * field < 0
        return float(q[1:][turned[:-1]].max(initial=0))

    @functools.cached_property
    def _plasmons(self) -> list[complex]:
        """The poles of surface waves, which may be slower than any medium's, from peaks along the real axis."""
        lone = self.lone
        if (lone.media[:-1, :2].real > 0).all() or not len(lone.heights):
            return []
        q = np.abs(lone.k[lone.host]).max() * np.geomspace(1.001, 150, 260)
        spectrum = Spectrum(lone, q * (1 - 0.02j))
        # The reflection as the nearest interface gives it, without the decay on the way there.
        decay = np.exp(-2 * spectrum.kz.imag.min(axis=1) * np.abs(lone.heights).min())
        with np.errstate(all="ignore"):
            flatness = (decay / np.abs(spectrum.returning()).max(axis=(1, 2))) ** 2
        before, at, after = flatness[:-2], flatness[1:-1], flatness[2:]
        peaks = np.flatnonzero((at < before) & (at < after) & (decay[1:-1] > 1e-30))
        # Near a pole at q + iγ, 1 / |r|² goes with (q' - q)² + γ².
        widths = np.sqrt(2 * at[peaks] / (before + after - 2 * at)[peaks]) * np.diff(q)[peaks] - 0.02 * q[peaks]
        return (q[peaks + 2] + 0.7j * np.maximum(widths, 0)).tolist()


def _is_ordinary(medium: Constants) -> bool:
    """Whether waves run the way that they carry power, and gain little, as the complex coordinates take for granted."""
    index = np.sqrt(medium[0] + 0j) * np.sqrt(medium[1] + 0j)
    return all(each.real >= 0 and each.imag > -0.1 * abs(each) for each in (index + medium[2], index - medium[2]))


def _side(
    host: Constants, slabs: Iterable[Slab], start: float, extreme: float, k0: float, radius: float
) -> tuple[list[float], list[Constants], float, dict[int, float]]:
    """Outwards from the centre: the distances of the interfaces that are kept, the media beyond them, the distance of
    the first that is not, and those of the faces before it. `slabs` begin at `start`; the body ends at `extreme`."""
    distances: list[float] = []
    media, faces, depth, phase = [host], {}, start, 0.0
    for number, slab in enumerate(slabs):
        if slab.face is not None:
            faces[slab.face] = depth
        if slab.medium != media[-1] and slab.thickness > 1e-6 * radius:
            phase += k0 * abs(media[-1][0] * media[-1][1]) ** 0.5 * (depth - max([extreme, *distances[-1:]]))
            is_near = depth < _ALWAYS * radius or (phase < _PHASE if distances else depth < _NEAR * radius)
            if not is_near or len(distances) == _MOST_INTERFACES or not _is_ordinary(slab.medium):
                break
            distances.append(max(depth, extreme))
            media.append(slab.medium)
        depth += slab.thickness
        if slab.ends or number == _MOST_SLABS:
            break
    return distances, media[1:], depth, faces


def site_of(free: Lone, above: Iterable[Slab], below: Iterable[Slab], room: tuple[float, float]) -> Site:
    """A body among slabs, which begin at the distances `room` above and below its centre."""
    if free.is_void or not _is_ordinary(host := tuple(free.media[0].tolist())):
        return Site(free, (np.inf, -np.inf), {})
    low, high = free.extent
    upper, lower = (
        _side(host, above, room[0], high, free.k0, free.radius),
        _side(host, below, room[1], -low, free.k0, free.radius),
    )
    heights = np.array([*upper[0][::-1], *(-distance for distance in lower[0])])
    lone = Lone(free.k0, free.outline, heights, np.array([*upper[1][::-1], host, *lower[1], free.media[1]]))
    faces = dict[int, float]()
    for sign, (distances, media, _, depths) in ((1, upper), (-1, lower)):
        # Power passes a face only if something beyond it absorbs.
        ends = zip([*distances, np.inf], [host, *media], strict=True)
        reach = max((end for end, medium in ends if np.imag(medium).any()), default=-np.inf)
        faces |= {face: sign * depth for face, depth in depths.items() if depth < reach and len(heights)}
    return Site(lone, (upper[2], -lower[2]), faces)
