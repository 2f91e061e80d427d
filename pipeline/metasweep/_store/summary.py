"""What a run came to, and what a store holds, in words and as JSON."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

from metasweep._compute.spot_check import SpotCheck
from metasweep._store.contents import Record, stored_layout
from metasweep._store.folder import Folder
from metasweep._store.lock import active_run
from metasweep._store.opening import require_result
from metasweep._store.store import Store
from metasweep._tally import Tally
from metasweep._text import count_text, rate_text, time_text

FAMILIES = {"lattice": "lattice sums", "tmatrix": "T-matrices"}

_MESSAGES_SHOWN = 10


@dataclass(frozen=True)
class Status:
    """A store's points, with the first few messages of those that failed, and the warning of its spot check."""

    location: str
    points: int
    tally: Tally
    messages: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, store: Store, tally: Tally, record: Record) -> "Status":
        messages, check = tuple(islice(store.failures(), _MESSAGES_SHOWN)), SpotCheck.from_attrs(record.attrs)
        return cls(store.folder.location, store.layout.points, tally, messages, tuple(check.lines() if check else ()))

    def lines(self) -> list[str]:
        messages = (f"  message: {message}" for message in self.messages)
        return [*self.tally.lines(self.points), *messages, *(f"warning: {warning}" for warning in self.warnings)]


@dataclass(frozen=True)
class Summary:
    """A finished run. `resumed` points were there before it. `pieces` counts by family and source."""

    status: Status
    resumed: int
    pieces: Counter[tuple[str, str]]
    notes: tuple[str, ...]

    def lines(self, seconds: float) -> list[str]:
        computed = self.status.tally.done - self.resumed
        lines = self.status.lines()
        if self.resumed:
            lines.append(f"resumed: {count_text(self.resumed, 'point')} already in the store")
        if computed:
            took = f"{time_text(seconds)} ({rate_text(computed, seconds)})"
            lines.append(f"computed {count_text(computed, 'point')} in {took}")
            for family, name in FAMILIES.items():
                hits, reused, fresh = (self.pieces[family, source] for source in ("cache", "memory", "computed"))
                if hits or reused or fresh:
                    lines.append(f"{name}: {hits:,} cache hits, {fresh:,} computed, {reused:,} reused in memory")
        else:
            lines.append("nothing to compute")
        return [*lines, *(f"note: {note}" for note in self.notes), f"stored in {self.status.location}"]


@dataclass(frozen=True)
class Inspection:
    """A store as seen from outside, perhaps while `run`, a host and a process, is filling it."""

    status: Status
    blocks: int
    blocks_done: int
    run: dict[str, Any] | None

    @classmethod
    def of(cls, folder: Folder) -> "Inspection":
        # The lock is read first, so that a run that ends meanwhile is not taken for one that stopped short.
        run, record = active_run(folder), require_result(folder)
        store = Store(folder, stored_layout(folder, record))
        survey = store.survey()
        return cls(Status.of(store, survey.total, record), store.layout.blocks, int(survey.done.sum()), run)

    @property
    def state(self) -> str:
        return "complete" if self.blocks_done == self.blocks else "running" if self.run else "stopped"

    def lines(self) -> list[str]:
        head = f"{self.status.location}: {self.state}, {self.blocks_done:,} of {count_text(self.blocks, 'block')}"
        if self.run:
            head += f"; in use by process {self.run['pid']} on {self.run['host']}"
        elif self.state == "stopped":
            head += "; run the same command again to resume"
        return [head, *self.status.lines()]

    def as_json(self) -> dict[str, Any]:
        tally = self.status.tally
        return {
            "store": self.status.location,
            "state": self.state,
            "points": self.status.points,
            "done": tally.done,
            "good": tally.good,
            "flagged": tally.flagged,
            "failed": tally.failed,
            "not_computed": self.status.points - tally.done,
            "blocks": self.blocks,
            "blocks_done": self.blocks_done,
            "reasons": {name: {"points": points, "explanation": text} for name, points, text in tally.explained()},
            "messages": list(self.status.messages),
            "warnings": list(self.status.warnings),
            "run": self.run,
        }
