"""The cache's files. A shard holds many keys of one kind, with their values, and never changes once written.

    header    8 bytes of magic, then as uint64: the rows, the key length, the width, the stored columns, a CRC-32
    columns   int64: the columns that are stored; the others are zero in every row
    hashes    uint64, one per row
    records   one per row, in uint64 words: the stored columns, a complex zero, the key, padding, a checksum

A row is read and checked on its own, so a hit costs the same however the shard was cut. Its name is
LOWEST-HIGHEST-DIGEST.shard, where the first two are the bits of its extreme wavenumbers.
"""

import hashlib
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import FileIO
from itertools import pairwise
from pathlib import Path

import numpy as np

from metasweep._cache.keys import key_hashes
from metasweep._whole_files import replacing

SHARD_NAME = re.compile(r"([0-9a-f]{16})-([0-9a-f]{16})-[0-9a-f]{16}\.shard")

_MAGIC = b"MSWEEP\r\n"
_HEADER = struct.Struct("<8s5Q")
# Records pass through a buffer of this size, which stays in the processor's cache.
_PIECE_BYTES = 2**18
# Reading over a gap this short is cheaper than seeking.
_GAP_BYTES = 2**14
# Without an offset, a record wiped with zeros would pass its checksum.
_CHECKSUM_OFFSET = np.uint64(0x6D65746173776565)


class DamagedShard(ValueError):
    """The file is not what was written."""


def wavenumber_range(name: str) -> tuple[int, int] | None:
    """The least and greatest first key word in the shard of this name, or None if it names no shard."""
    match = SHARD_NAME.fullmatch(name)
    return (int(match[1], 16), int(match[2], 16)) if match else None


def write_shard(folder: Path, kind: str, batches: Sequence[tuple[np.ndarray, np.ndarray]]) -> Path:
    """Store batches of key bits (n, k) and contiguous complex values (n, width) as one file in `folder`."""
    bits = np.concatenate([batch_bits for batch_bits, _ in batches])
    hashes, width = key_hashes(bits), batches[0][1].shape[1]
    used = np.bitwise_or.reduce([np.bitwise_or.reduce(values.view(np.uint64), axis=0) for _, values in batches])
    columns = np.flatnonzero(used.reshape(width, 2).any(axis=1)).astype(np.int64)
    sizes = (len(bits), bits.shape[1], width, len(columns))
    record = _Record(bits.shape[1], len(columns))
    digest = hashlib.blake2b(hashes.tobytes(), digest_size=8).hexdigest()
    path = folder / f"{bits[:, 0].min():016x}-{bits[:, 0].max():016x}-{digest}.shard"
    with replacing(path) as file:
        file.write(_HEADER.pack(_MAGIC, *sizes, _header_crc(kind, sizes, columns.tobytes() + hashes.tobytes())))
        file.write(columns.tobytes() + hashes.tobytes())
        for records in record.pack(batches, columns):
            file.write(records.data)
    return path


@dataclass(frozen=True)
class _Record:
    """Where the parts of a row lie among its uint64 words."""

    key_length: int
    columns: int

    @property
    def key(self) -> slice:
        return slice(2 * self.columns + 2, 2 * self.columns + 2 + self.key_length)

    @property
    def words(self) -> int:
        return self.key.stop + 2 - self.key.stop % 2

    @property
    def rows_per_piece(self) -> int:
        return max(1, _PIECE_BYTES // (8 * self.words))

    def pack(self, batches: Sequence[tuple[np.ndarray, np.ndarray]], columns: np.ndarray) -> Iterator[np.ndarray]:
        """The records, in pieces that share one buffer."""
        buffer = np.empty((self.rows_per_piece, self.words), dtype=np.uint64)
        # `take` is quickest into whole rows, so it fills the words after the values too, to be overwritten.
        sources = np.pad(columns, (0, self.words // 2 - len(columns)))
        for bits, values in batches:
            for start in range(0, len(bits), len(buffer)):
                rows = slice(start, start + len(buffer))
                records = buffer[: len(bits[rows])]
                np.take(values[rows], sources, axis=1, out=records.view(np.complex128), mode="clip")
                records[:, 2 * self.columns :] = 0
                records[:, self.key] = bits[rows]
                records[:, -1] = _checksums(records)
                yield records


@dataclass(frozen=True)
class Shard:
    """What is needed to read rows of one file. `sources` gives each column's place in a record."""

    path: Path
    record: _Record
    offset: int
    sources: np.ndarray

    @classmethod
    def open(cls, path: Path, kind: str) -> tuple["Shard", np.ndarray]:
        """The shard, and the hashes of its rows."""
        with path.open("rb") as file:
            header = file.read(_HEADER.size)
            if len(header) < _HEADER.size:
                raise DamagedShard(path)
            magic, rows, key_length, width, stored, crc = _HEADER.unpack(header)
            record, offset = _Record(key_length, stored), _HEADER.size + 8 * (stored + rows)
            if magic != _MAGIC or path.stat().st_size != offset + 8 * rows * record.words:
                raise DamagedShard(path)
            index = file.read(offset - _HEADER.size)
        if crc != _header_crc(kind, (rows, key_length, width, stored), index):
            raise DamagedShard(path)
        sources = np.full(width, stored, dtype=np.int32)
        sources[np.frombuffer(index, np.int64, stored)] = np.arange(stored)
        return cls(path, record, offset, sources), np.frombuffer(index, np.uint64, rows, 8 * stored)

    def read(self, rows: np.ndarray, positions: np.ndarray, bits: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Copy `rows`, which rise, to `values[positions]`. Returns the positions whose keys were `bits[positions]`."""
        same = np.empty(len(rows), dtype=bool)
        sources = self.sources.astype(np.intp)
        with self.path.open("rb", buffering=0) as file:
            for piece, records in self._records(file, rows):
                if (_checksums(records) != records[:, -1]).any():
                    raise DamagedShard(self.path)
                targets = positions[piece]
                same[piece] = (records[:, self.record.key] == bits[targets]).all(axis=1)
                if (targets[1:] - targets[:-1] == 1).all():
                    run = values[targets[0] : targets[-1] + 1]
                    np.take(records.view(np.complex128), sources, axis=1, out=run, mode="clip")
                else:
                    values[targets] = np.take(records.view(np.complex128), sources, axis=1, mode="clip")
        return positions[same]

    def _records(self, file: FileIO, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The records of `rows`, piece by piece."""
        size, step = 8 * self.record.words, self.record.rows_per_piece
        for start in range(0, len(rows), step):
            wanted = rows[start : start + step]
            records = np.empty((len(wanted), self.record.words), dtype=np.uint64)
            gaps = np.flatnonzero((wanted[1:] - wanted[:-1] - 1) * size > _GAP_BYTES) + 1
            for first, stop in pairwise([0, *gaps.tolist(), len(wanted)]):
                lowest = int(wanted[first])
                span = int(wanted[stop - 1]) - lowest + 1
                whole = span == stop - first
                buffer = records[first:stop] if whole else np.empty((span, self.record.words), dtype=np.uint64)
                file.seek(self.offset + lowest * size)
                if file.readinto(buffer.data) != buffer.nbytes:
                    raise DamagedShard(self.path)
                if not whole:
                    records[first:stop] = buffer[wanted[first:stop] - lowest]
            yield slice(start, start + step), records


def _checksums(records: np.ndarray) -> np.ndarray:
    """The sum of each record's words but the last. A CRC would cost as much as all the rest of a hit."""
    return np.einsum("ij->i", records[:, :-1]) + _CHECKSUM_OFFSET


def _header_crc(kind: str, sizes: tuple[int, ...], index: bytes) -> int:
    return zlib.crc32(index, zlib.crc32(f"{kind}{sizes}".encode()))
