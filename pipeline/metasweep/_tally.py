"""Counts of points by status and reason: all that is said about a block outside the store."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from metasweep._layout import FAILED, FLAGGED, GOOD
from metasweep._reasons import REASONS
from metasweep._text import count_text


@dataclass
class Tally:
    """`reasons` counts points by bit. A point may have several."""

    good: int = 0
    flagged: int = 0
    failed: int = 0
    reasons: Counter[int] = field(default_factory=Counter)

    @classmethod
    def of(cls, status: np.ndarray, reason: np.ndarray) -> "Tally":
        present = int(np.bitwise_or.reduce(reason, axis=None))
        bits = [1 << place for place in range(present.bit_length()) if present >> place & 1]
        good, flagged, failed = (int(np.count_nonzero(status == value)) for value in (GOOD, FLAGGED, FAILED))
        return cls(good, flagged, failed, Counter({bit: int(np.count_nonzero(reason & bit)) for bit in bits}))

    @property
    def done(self) -> int:
        return self.good + self.flagged + self.failed

    def add(self, other: "Tally") -> None:
        self.good += other.good
        self.flagged += other.flagged
        self.failed += other.failed
        self.reasons.update(other.reasons)

    def explained(self) -> list[tuple[str, int, str]]:
        """The name, number of points and explanation of each reason that occurs."""
        rows = []
        for bit, points in sorted(self.reasons.items()):
            name, explanation = REASONS.get(bit, (f"bit_{bit}", "a reason that only a later metasweep knows"))
            rows.append((name, points, explanation))
        return rows

    def lines(self, total: int) -> list[str]:
        head = f"{self.done:,} of {count_text(total, 'point')} done"
        return [
            f"{head}: {self.good:,} good, {self.flagged:,} flagged, {self.failed:,} failed",
            *(f"  {count_text(points, 'point')}, {name}: {text}" for name, points, text in self.explained()),
        ]
