"""The result on disk: a zarr group that is valid at every moment, whenever its writers are killed.

Two orders make it so. The root's `.zgroup` is the last file of a new store and the first to go from an erased one.
A block's `status` is written after its other variables.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._layout import FORMAT_VERSION, NOT_COMPUTED, BlockResult, Layout, Variable
from metasweep._store import zarr_format
from metasweep._store.folder import Folder, temporary_for
from metasweep._tally import Tally

# A zarr group, so that readers who list the store do not warn of it, but not part of the consolidated metadata.
BOOKKEEPING = ".metasweep"

_FAILURES = f"{BOOKKEEPING}/failures"
_MESSAGES_PER_BLOCK = 10
_BINDING = ("shape", "chunks", "dtype", "compressor", "_ARRAY_DIMENSIONS")
_ROOT_FILES = (".zgroup", ".zmetadata", ".zattrs")


def read_json(folder: Folder, key: str) -> dict[str, Any]:
    """A JSON object, which is empty if the file is missing or holds anything else."""
    try:
        document = json.loads(folder.read(key) or b"{}")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def is_complete(folder: Folder) -> bool:
    """Whether this is a metasweep store whose creation was finished."""
    return folder.is_file(".zgroup") and {"format_version", "metasweep_version"} <= read_json(folder, ".zattrs").keys()


def is_begun(folder: Folder) -> bool:
    """Whether metasweep ever began a store here."""
    return folder.is_file(f"{BOOKKEEPING}/.zgroup")


def claim(folder: Folder) -> None:
    """Mark a new or empty folder as ours. Anything else must be ours already."""
    if not (is_begun(folder) or is_complete(folder)) and (
        folder.is_file("") or folder.sizes("").keys() - {BOOKKEEPING}
    ):
        raise InputError(
            f"{folder.location} exists and is not a metasweep store, so it is left alone, even with --overwrite; "
            "choose another path"
        )
    if not is_begun(folder):
        folder.create(BOOKKEEPING)
        folder.write(f"{BOOKKEEPING}/.zgroup", zarr_format.to_json(zarr_format.GROUP))


def require_known_format(folder: Folder) -> None:
    attrs = read_json(folder, ".zattrs")
    version = attrs["format_version"]
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{folder.location} has format_version {version}, from metasweep {attrs['metasweep_version']}, which is "
            f"newer than the format {FORMAT_VERSION} that this release knows; upgrade metasweep"
        )


def stored_outline(folder: Folder) -> Layout:
    """The axes, chunks and attributes of a complete store, with `status` and `reason` as its only variables."""
    require_known_format(folder)
    attrs, status = read_json(folder, ".zattrs"), read_json(folder, "status/.zarray")
    dims = read_json(folder, "status/.zattrs").get("_ARRAY_DIMENSIONS")
    if dims is None or status.get("compressor") != zarr_format.COMPRESSOR:
        raise InputError(
            f"{folder.location} is damaged, or was rewritten by another program: its `status` is not as metasweep "
            "stores it; run with --overwrite to start again, or choose another path"
        )
    variables = {"status": Variable({}, "uint8", {}), "reason": Variable({}, "uint16", {})}
    return Layout(dict(zip(dims, status["shape"], strict=True)), tuple(status["chunks"]), {}, variables, attrs)


@dataclass(frozen=True)
class Survey:
    """What a store holds. `done` has one flag per block."""

    done: np.ndarray
    tally: Tally


@dataclass(frozen=True)
class Store:
    folder: Folder
    layout: Layout

    def create(self) -> None:
        """Start empty, in a claimed folder. Of what was there, only files that are no part of a store remain."""
        self._erase()
        documents = zarr_format.metadata(self.layout)
        for name in [*self.layout.coords, *self.layout.variables]:
            self.folder.create(name)
            for key in (f"{name}/.zarray", f"{name}/.zattrs"):
                self.folder.write(key, zarr_format.to_json(documents[key]))
        for name, coordinate in self.layout.coords.items():
            key = f"{name}/{zarr_format.whole_chunk_name(coordinate.values)}"
            self.folder.write(key, zarr_format.encode(coordinate.values))
        documents = {**documents, ".zmetadata": zarr_format.consolidated(documents)}
        for key in reversed(_ROOT_FILES):
            self.folder.write(key, zarr_format.to_json(documents[key]))

    def _erase(self) -> None:
        for key in (*_ROOT_FILES, _FAILURES):
            self.folder.remove(key)
        ours = {*self.layout.coords, *self.layout.variables}
        for name in self.folder.sizes(""):
            if name in ours or temporary_for(name) or self.folder.is_file(f"{name}/.zarray"):
                self.folder.remove(name)

    def unlike_layout(self) -> list[str]:
        """The coordinates and variables that are not stored as the layout has them, so that no block would fit."""
        documents = zarr_format.metadata(self.layout)
        unlike = []
        for name, coordinate in self.layout.coords.items():
            content = self.folder.read(f"{name}/{zarr_format.whole_chunk_name(coordinate.values)}")
            if zarr_format.decode(content) != coordinate.values.tobytes():
                unlike.append(name)
        for name in self.layout.variables:
            stored = read_json(self.folder, f"{name}/.zarray") | read_json(self.folder, f"{name}/.zattrs")
            expected = documents[f"{name}/.zarray"] | documents[f"{name}/.zattrs"]
            if any(stored.get(key) != expected[key] for key in _BINDING):
                unlike.append(name)
        return unlike

    def write_block(self, block: int, result: BlockResult) -> None:
        self.note_failures(block, result.failures)
        for name in sorted(self.layout.variables, key=lambda name: name == "status"):
            content = zarr_format.encode_chunk(self.layout, self.layout.variables[name], result.arrays[name])
            self.folder.write(self._key(name, block), content)

    def tally(self, block: int) -> Tally | None:
        """A block's counts, or None if it is not done."""
        status = self._read("status", block)
        if status is None or (status == NOT_COMPUTED).any():
            return None
        reason = self._read("reason", block)
        return None if reason is None else Tally.of(status, reason)

    def survey(self) -> Survey:
        """Count the blocks that are done. This only reads, so it works during a run."""
        return self._survey(self._present("status"))

    def repair(self) -> Survey:
        """Survey, and delete what broken runs left behind. Only the holder of the lock may.

        A block that has lost a chunk, as after a power cut or an unfinished copy, loses its status too.
        """
        started = self._present("status", tidy=True)
        whole = started.copy()
        for name in self.layout.variables.keys() - {"status"}:
            whole &= self._present(name, tidy=True)
        survey = self._survey(whole)
        for block in np.flatnonzero(started & ~survey.done):
            self.folder.remove(self._key("status", int(block)))
        for name in self.folder.sizes(_FAILURES):
            if not (name.isdigit() and survey.done[int(name)]):
                self.folder.remove(f"{_FAILURES}/{name}")
        return survey

    def note_failures(self, block: int, messages: tuple[str, ...]) -> None:
        if messages:
            self.folder.create(_FAILURES)
            self.folder.write(f"{_FAILURES}/{block}", zarr_format.to_json({"messages": messages[:_MESSAGES_PER_BLOCK]}))

    def failures(self) -> Iterator[str]:
        """The distinct messages that were noted, in the order of their blocks."""
        seen = set()
        for name in sorted(filter(str.isdigit, self.folder.sizes(_FAILURES)), key=int):
            for message in read_json(self.folder, f"{_FAILURES}/{name}").get("messages", ()):
                if message not in seen:
                    seen.add(message)
                    yield message

    def _survey(self, candidates: np.ndarray) -> Survey:
        survey = Survey(np.zeros(self.layout.blocks, dtype=bool), Tally())
        for block in np.flatnonzero(candidates):
            if tally := self.tally(int(block)):
                survey.done[block] = True
                survey.tally.add(tally)
        return survey

    def _present(self, name: str, tidy: bool = False) -> np.ndarray:
        """Which blocks have a chunk of this variable. With `tidy`, temporary and empty files are deleted."""
        present = np.zeros(self.layout.blocks, dtype=bool)
        for file, size in self.folder.sizes(name).items():
            block = zarr_format.block_of(self.layout, file)
            if block is not None and size:
                present[block] = True
            elif tidy and (block is not None or temporary_for(file)):
                self.folder.remove(f"{name}/{file}")
        return present

    def _key(self, name: str, block: int) -> str:
        return f"{name}/{zarr_format.chunk_name(self.layout, block, self.layout.variables[name])}"

    def _read(self, name: str, block: int) -> np.ndarray | None:
        content = self.folder.read(self._key(name, block))
        return zarr_format.decode_chunk(self.layout, block, self.layout.variables[name], content)
