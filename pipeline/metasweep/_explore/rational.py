"""The poles of sampled spectra, by rational fits (AAA) over a window of vacuum wavenumbers k.

With exp(-iωt), a mode that decays has the pole k = k' - iγ, and Q = k' / 2γ.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import AAA

# A fit with at most this many terms per sample is overdetermined, so that a small residual means a good fit.
_TERMS_PER_SAMPLE = 0.3
# A pole is real if other fits move it by less than this part of its distance to the axis and to its neighbours.
_STEADY = 0.01
# The poles that stand in for a cut are weak against the signals, and those for a delay huge. Others may move by more.
_STEADY_IF_STRONG, _WEAK, _HUGE = 0.15, 0.1, 2.5
# Above this residual, the row for a delay looks like strong poles, and needs a larger twist to shift it.
_NOISY = 1e-9
# Strong poles that are closer than this part of their width may be one pole to one fit, and two to another.
_BLURRED = 0.05
# A term that is smaller at every sample may be the solver's own round-off.
_FAINT = 1e-10


@dataclass(frozen=True)
class Window:
    """Wavenumbers from `low` to `high`, as a function of s in [0, 1].

    At a diffraction threshold the amplitudes go as √(k - k_threshold). Where the window `opens` or `closes` at one,
    k is quadratic in s, so that they are meromorphic in s there too.
    """

    low: float
    high: float
    opens: bool = False
    closes: bool = False

    def wavenumber(self, s: np.ndarray) -> np.ndarray:
        if self.opens:
            part = np.sin(np.pi / 2 * s) ** 2 if self.closes else s**2
        else:
            part = s * (2 - s) if self.closes else s
        return self.low + (self.high - self.low) * part

    def position(self, k: np.ndarray) -> np.ndarray:
        """s of real wavenumbers."""
        above, below = (np.abs(k - end) / (self.high - self.low) for end in (self.low, self.high))
        if self.opens:
            return np.arctan2(np.sqrt(above), np.sqrt(below)) * 2 / np.pi if self.closes else np.sqrt(above)
        return 1 - np.sqrt(below) if self.closes else above

    def part(self, low: float, high: float) -> "Window":
        """The part between two wavenumbers. One that comes near to a threshold reaches it."""
        opens, closes = self.opens and low - self.low < high - low, self.closes and self.high - high < high - low
        return Window(
            self.low if opens else max(low, self.low), self.high if closes else min(high, self.high), opens, closes
        )


@dataclass(frozen=True, eq=False)
class Pole:
    """The complex wavenumber `k`, how far it may be off, and the `residues` (C,) of the signals."""

    k: complex
    error: float
    residues: np.ndarray

    @property
    def width(self) -> float:
        """γ, the half width at half maximum."""
        return abs(self.k.imag)

    @property
    def amplitude(self) -> float:
        """The largest that the pole's own term gets in any signal on the real axis."""
        return float(np.abs(self.residues).max()) / self.width


class Fit:
    """A rational function of s through one fixed mixture of the `signals` (N, C), which has the poles of them all.

    `residual` is relative to the largest sample. It is `floor` if the samples allow, and otherwise near to their noise.
    A `twist` multiplies the mixture by exp(i twist s), which has no pole and moves none that is real.
    """

    def __init__(
        self, window: Window, k: np.ndarray, signals: np.ndarray, floor: float, twist: float = 0, terms: int = 0
    ) -> None:
        self.window, self.k, self.signals = window, k, signals
        self._s = window.position(k)
        self._twisted = signals * np.exp(1j * twist * self._s)[:, None]
        self._mixture = self._twisted @ np.exp(2j * np.pi * np.sqrt(np.arange(signals.shape[1]) + 2) ** 3)
        self._scale = float(np.abs(self._mixture).max()) or 1.0
        self._terms, self._floor = terms or int(_TERMS_PER_SAMPLE * len(k)), floor
        self._longest = self._aaa(self._terms)
        self.residual = max(float(np.nanmin(self._longest.errors, initial=np.inf)) / self._scale, floor)

    def _aaa(self, terms: int) -> AAA:
        # SciPy warns of a fit that stops at `max_terms`, which `residual` shows.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return AAA(self._s, self._mixture, rtol=self._floor, max_terms=terms, clean_up=False)

    @cached_property
    def _fit(self) -> AAA:
        """Terms that hardly lower the residual only follow the noise."""
        errors = self._longest.errors / self._scale
        terms = int(np.argmax(errors <= 3 * self.residual)) + 1
        return self._longest if self.residual <= self._floor or terms == len(errors) else self._aaa(terms)

    @cached_property
    def poles(self) -> list[Pole]:
        """All poles that are reached from the window without going round a threshold."""
        window, support, weights = self.window, self._fit.support_points.real, self._fit.weights
        with np.errstate(all="ignore"):
            s = self._fit.poles()
            s = s[((s.real > 0) | (not window.opens)) & ((s.real < 1) | (not window.closes)) & (s.imag != 0)]
            cauchy = 1 / (s[:, None] - support)
            values = self._twisted[np.abs(support[:, None] - self._s).argmin(axis=1)]
            slope = (window.wavenumber(s + 1e-3) - window.wavenumber(s - 1e-3)) / 2e-3
            residues = (cauchy * weights) @ values * (-slope / (cauchy**2 @ weights))[:, None]
            k = window.wavenumber(s)
        usable = np.isfinite(k) & (k.imag != 0) & np.isfinite(residues).all(axis=1)
        return [Pole(complex(each), 0.0, row) for each, row in zip(k[usable], residues[usable], strict=True)]

    @cached_property
    def visible(self) -> list[Pole]:
        """The poles over the window whose terms stand out of the residual at some sample."""
        return [
            pole
            for pole in self.poles
            if self.window.low - 1e-5 * pole.width <= pole.k.real <= self.window.high + 1e-5 * pole.width
            and np.abs(pole.residues).max()
            > max(10 * self.residual, _FAINT) * self._scale * np.abs(self.k - pole.k).min()
            and not self._is_mirrored(pole)
        ]

    def is_sampled(self, pole: Pole) -> bool:
        return int(np.count_nonzero(np.abs(self.k - pole.k.real) < 3 * pole.width)) >= 5

    def shift(self, pole: Pole) -> float:
        """How far other fits, each with a twist and without a third of the samples, put the pole from here."""
        return max(min((abs(other.k - pole.k) for other in fit.poles), default=np.inf) for fit in self._others)

    @cached_property
    def _others(self) -> list["Fit"]:
        fits = []
        # The terms that shape the curve, without those for its kinks, say how long a delay may be.
        shaping = int(np.count_nonzero(self._fit.errors > 0.01 * self._scale))
        twist = max(1.5, shaping / (3 if self.residual > _NOISY else 7))
        for third, sign in enumerate((1, -1)):
            kept = np.arange(len(self.k)) % 3 != third + 1
            terms = min(len(self._fit.weights) + 4, (int(kept.sum()) - 1) // 2)
            fits.append(Fit(self.window, self.k[kept], self.signals[kept], self.residual, sign * twist, terms))
        return fits

    def confirmed(self) -> list[Pole]:
        """The visible poles that are sampled across their width, and that belong to the signals and not to the fit.

        A fit stands in for a branch cut, a kink or a long delay by a row of poles, which shifts from fit to fit.
        """
        found = []
        for pole in filter(self.is_sampled, self.visible):
            gap = min((abs(peer - pole.k) for peer in self._peers(pole)), default=np.inf)
            is_strong = _WEAK < pole.amplitude / np.abs(self.signals).max() < _HUGE
            room = pole.width if is_strong and gap < _BLURRED * pole.width else min(gap, pole.width)
            if (shift := self.shift(pole)) < room * (_STEADY_IF_STRONG if is_strong else _STEADY):
                found.append(Pole(pole.k, max(3 * shift, 1e-15 * abs(pole.k)), pole.residues))
        return found

    def _peers(self, pole: Pole) -> list[complex]:
        """The other poles that are not much weaker."""
        least = np.abs(pole.residues).max() / 30
        return [other.k for other in self.poles if other is not pole and np.abs(other.residues).max() > least]

    def _is_mirrored(self, pole: Pole) -> bool:
        """The row of poles for a kink or a jump crosses the axis. Real signals have all their poles in such pairs."""
        if np.isrealobj(self.signals):
            return pole.k.imag > 0
        return any(abs(peer - pole.k.conjugate()) < pole.width for peer in self._peers(pole))
