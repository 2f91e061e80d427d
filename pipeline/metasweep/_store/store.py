"""The blocks of a stored result. They are valid at every moment, whenever their writers are killed.

Each chunk appears whole or not at all, and a block's `status` is written after its other variables.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import zarr

from metasweep._layout import FAILED, FLAGGED, GOOD, NOT_COMPUTED, BlockResult, Layout
from metasweep._reasons import BITS
from metasweep._store.contents import open_array
from metasweep._store.folder import BOOKKEEPING, Folder, patient
from metasweep._tally import Tally

FAILURES = f"{BOOKKEEPING}/failures"
# What zarr's codecs raise for a chunk that is not what they wrote.
UNDECODABLE = (zlib.error, ValueError, RuntimeError)

_EARLIER = "earlier"
_MESSAGES_PER_BLOCK = 10
# These have a number at every point that did not fail. Any other variable may be blank all over a block.
_NEVER_BLANK = {"reflectance", "transmittance", "absorptance", "cd"}


@dataclass(frozen=True)
class Survey:
    """`done` has one flag per block, and `tally` counts those blocks. `partial` counts each that lacks some points."""

    done: np.ndarray
    tally: Tally = field(default_factory=Tally)
    partial: dict[int, Tally] = field(default_factory=dict)

    @property
    def total(self) -> Tally:
        total = Tally()
        for part in (self.tally, *self.partial.values()):
            total.add(part)
        return total

    def add(self, block: int, status: np.ndarray, reason: np.ndarray) -> None:
        tally = Tally.of(status, np.where(status == NOT_COMPUTED, 0, reason))
        if tally.done == status.size:
            self.done[block] = True
            self.tally.add(tally)
        elif tally.done:
            self.partial[block] = tally


class Store:
    def __init__(self, folder: Folder, layout: Layout) -> None:
        self.folder = folder
        self.layout = layout
        self._arrays: dict[tuple[str, bool], zarr.Array] = {}

    @patient
    def array(self, name: str, writable: bool = False) -> zarr.Array:
        if (name, writable) not in self._arrays:
            self._arrays[name, writable] = open_array(self.folder, name, writable)
        return self._arrays[name, writable]

    @patient
    def read(self, name: str, block: int) -> np.ndarray | None:
        """A block's values, or None if their chunk is damaged."""
        array = self.array(name)
        try:
            return np.array(array[self.layout.region(block)])
        except UNDECODABLE:
            return None

    @patient
    def write(self, name: str, block: int, values: np.ndarray) -> None:
        self.array(name, writable=True)[self.layout.region(block)] = values

    def read_block(self, block: int) -> dict[str, np.ndarray] | None:
        """Every variable, or None if the block has no point that is whole."""
        status = self.read("status", block)
        if status is None or not status.any():
            return None
        found = {name: values for name in self.layout.variables if (values := self.read(name, block)) is not None}
        return found if len(found) == len(self.layout.variables) else None

    def write_block(self, block: int, result: BlockResult) -> None:
        self.note_failures(block, result.failures)
        for name in sorted(self.layout.variables, key=lambda name: name == "status"):
            self.write(name, block, result.arrays[name])

    def survey(self) -> Survey:
        """Count the points that are done. This only reads, so it works during a run."""
        survey = Survey(np.zeros(self.layout.blocks, dtype=bool))
        for block in np.flatnonzero(self._chunks("status") > 0).tolist():
            status, reason = self.read("status", block), self.read("reason", block)
            if status is not None and reason is not None:
                survey.add(block, status, reason)
        return survey

    def repair(self) -> Survey:
        """Survey, and delete what broken runs left behind. Only the holder of the lock may.

        A block that has lost a chunk, as after a power cut or an unfinished copy, loses its status too.
        """
        chunks = {name: self._chunks(name, tidy=True) for name in self.layout.variables}
        notes = {int(name) for name in self.folder.sizes(FAILURES) if name.isdigit()}
        survey = Survey(np.zeros(self.layout.blocks, dtype=bool))
        for block in np.flatnonzero(chunks["status"] >= 0).tolist():
            status, reason = self.read("status", block), self.read("reason", block)
            sizes = {name: found[block] for name, found in chunks.items()}
            if status is None or reason is None or not _is_whole(sizes, status, reason):
                self.folder.remove(f"status/{self._status_chunk(block)}")
                continue
            # metasweep 0.1.0 stored a point that ran out of memory as failed.
            if block in notes and any("MemoryError:" in message for message in self._messages(str(block))):
                status = np.where((status == FAILED) & (reason == BITS["solver_failed"]), NOT_COMPUTED, status)
                self.write("status", block, status)
            survey.add(block, status, reason)
        for name in self.folder.sizes(FAILURES):
            if not (name == _EARLIER or (name.isdigit() and int(name) < len(survey.done) and survey.done[int(name)])):
                self.folder.remove(f"{FAILURES}/{name}")
        return survey

    def note_failures(self, block: int | str, messages: tuple[str, ...]) -> None:
        if messages:
            self.folder.create(FAILURES)
            self.folder.write_json(f"{FAILURES}/{block}", {"messages": messages[:_MESSAGES_PER_BLOCK]})

    def failures(self) -> Iterator[str]:
        """The distinct messages that were noted, in the order of their blocks."""
        seen = set()
        for name in [_EARLIER, *sorted(filter(str.isdigit, self.folder.sizes(FAILURES)), key=int)]:
            for message in self._messages(name):
                if message not in seen:
                    seen.add(message)
                    yield message

    def detach_failures(self) -> None:
        """Keep the messages apart from the blocks, whose numbers are about to change."""
        self.note_failures(_EARLIER, tuple(self.failures()))
        for name in filter(str.isdigit, self.folder.sizes(FAILURES)):
            self.folder.remove(f"{FAILURES}/{name}")

    def _messages(self, name: str) -> list[str]:
        return self.folder.read_json(f"{FAILURES}/{name}").get("messages", [])

    def _chunks(self, name: str, tidy: bool = False) -> np.ndarray:
        """For each block 1, or 0 if its file is empty, or -1 if it has none. `tidy` deletes temporary files."""
        sizes, grid = np.full(self.layout.blocks, -1, np.int8), self.layout.blocks_per_axis or (1,)
        for file, size in self.folder.sizes(name).items():
            parts = file.split(".")
            if tidy and parts[-1] == "partial":
                self.folder.remove(f"{name}/{file}")
            elif all(map(str.isdecimal, parts)) and len(parts) >= len(grid):
                corner = tuple(map(int, parts[: len(grid)]))
                if all(index < blocks for index, blocks in zip(corner, grid, strict=True)):
                    sizes.reshape(grid)[corner] = min(size, 1)
        return sizes

    def _status_chunk(self, block: int) -> str:
        corner = np.unravel_index(block, self.layout.blocks_per_axis) if self.layout.axes else ()
        return self.array("status").metadata.encode_chunk_key(tuple(map(int, corner)))


def _is_whole(sizes: dict[str, int], status: np.ndarray, reason: np.ndarray) -> bool:
    """Whether no chunk of a block is lost. When xarray writes a result back, it omits the chunks that are blank."""
    if 0 in sizes.values():
        return False
    missing = {name for name, size in sizes.items() if size < 0}
    if "reason" in missing and (status > GOOD).any():
        return False
    if not np.isin(status, (GOOD, FLAGGED)).any():
        return True
    written_back = "reason" in missing or reason.any()
    return not (missing & _NEVER_BLANK if written_back else missing)
