"""Where the cache lies, how large it is, and what is deleted to keep it so."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from metasweep._cache.shards import SHARD_NAME
from metasweep._errors import InputError
from metasweep._text import parse_size
from metasweep._whole_files import temporary_for
from metasweep_solver import fingerprint

CACHE_FORMAT = 1
DEFAULT_LIMIT = "4GB"

# A temporary file this old has lost its writer.
_ABANDONED_SECONDS = 3600


class CacheFile(NamedTuple):
    used: float
    size: int
    path: Path
    family: str


@dataclass(frozen=True)
class CacheFolder:
    """A cache directory, which may hold other things too, and its limit in bytes."""

    root: Path
    limit: int

    @classmethod
    def locate(cls, directory: str | os.PathLike[str] | None = None) -> "CacheFolder":
        """`directory`, else $METASWEEP_CACHE, else the user's cache directory. $METASWEEP_CACHE_LIMIT is the limit."""
        from platformdirs import user_cache_dir

        chosen = directory or os.environ.get("METASWEEP_CACHE") or user_cache_dir("metasweep")
        limit = os.environ.get("METASWEEP_CACHE_LIMIT") or DEFAULT_LIMIT
        try:
            return cls(Path(chosen).expanduser().absolute(), parse_size(limit))
        except ValueError:
            raise InputError(f"METASWEEP_CACHE_LIMIT is {limit!r}; give a size such as 500MB or 20GB") from None

    def of_kind(self, kind: str) -> Path:
        """Each version of the kernel has its own entries, so that a correction is never undone by an old value."""
        return self.root / f"shards-{CACHE_FORMAT}-{fingerprint()}" / kind

    def files(self) -> Iterator[CacheFile]:
        """The shards of every version, and their temporary files."""
        for top in self.root.glob("shards-*"):
            for folder, _, names in os.walk(top):
                family = next(iter(Path(folder).relative_to(top).parts), "")
                for name in names:
                    if SHARD_NAME.fullmatch(temporary_for(name) or name):
                        path = Path(folder, name)
                        with suppress(OSError):
                            status = path.stat()
                            yield CacheFile(status.st_mtime, status.st_size, path, family)

    def trim(self, room: int = 0) -> None:
        """Delete the shards that were used longest ago, until `room` more bytes fit within the limit."""
        files = sorted(self.files())
        excess = sum(file.size for file in files) + room - self.limit
        for file in files:
            unfinished = temporary_for(file.path.name)
            if time.time() - file.used > _ABANDONED_SECONDS if unfinished else excess > 0:
                with suppress(OSError):
                    file.path.unlink(missing_ok=True)
                    excess -= file.size

    def clear(self) -> list[CacheFile]:
        """Delete every shard, and the folders that this empties. Returns what was deleted."""
        files = list(self.files())
        for file in files:
            file.path.unlink(missing_ok=True)
        for folder in {file.path.parent for file in files}:
            with suppress(OSError):
                while folder != self.root:
                    folder.rmdir()
                    folder = folder.parent
        return files
