"""The few file operations that a store needs, on a local path or at an fsspec URL."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from metasweep._errors import InputError

_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{12}\.partial")


def temporary_for(name: str) -> str | None:
    """The name that this file would have been given, if it is a temporary file of `replacing`."""
    match = _TEMPORARY.fullmatch(name)
    return match[1] if match else None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that others see either whole or not at all."""
    temporary = path.with_name(f".{path.name}.{os.urandom(6).hex()}.partial")
    try:
        with temporary.open("xb") as file:
            yield file
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


class Folder(Protocol):
    """Keys are relative paths with slashes, and "" is the folder itself."""

    @property
    def location(self) -> str:
        """An absolute path or a URL, which means the same in another working directory."""

    def read(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""

    def write(self, key: str, content: bytes) -> None:
        """Write a file into a folder that exists."""

    def create(self, key: str) -> None:
        """Make a folder, if it is missing."""

    def sizes(self, key: str) -> dict[str, int]:
        """The names in a folder, with their sizes. Empty if there is no such folder."""

    def is_file(self, key: str) -> bool: ...

    def remove(self, key: str) -> None:
        """Delete a file or a whole folder, if it is there."""


def open_folder(location: str | os.PathLike[str]) -> Folder:
    text = os.fspath(location)
    if not text:
        raise InputError("the store's path is empty; give one such as result.zarr")
    if "://" not in text:
        return LocalFolder(Path(text).expanduser().absolute())
    from fsspec import url_to_fs
    from fsspec.implementations.local import LocalFileSystem

    try:
        filesystem, root = url_to_fs(text)
        filesystem.exists(root)
    except Exception as error:  # Each file system has errors of its own, as for missing credentials.
        raise InputError(f"cannot use the store {text}: {error}") from error
    if isinstance(filesystem, LocalFileSystem):
        return LocalFolder(Path(root))
    return RemoteFolder(text, filesystem, root.rstrip("/"))


@dataclass(frozen=True)
class LocalFolder:
    root: Path

    @property
    def location(self) -> str:
        return str(self.root)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        with replacing(self.root / key) as file:
            file.write(content)

    def create(self, key: str) -> None:
        (self.root / key).mkdir(parents=True, exist_ok=True)

    def sizes(self, key: str) -> dict[str, int]:
        sizes = {}
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(self.root / key) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    sizes[entry.name] = entry.stat(follow_symlinks=False).st_size
        return sizes

    def is_file(self, key: str) -> bool:
        return (self.root / key).is_file()

    def remove(self, key: str) -> None:
        path = self.root / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@dataclass(frozen=True)
class RemoteFolder:
    """Object stores show an upload whole or not at all, so files are written in place."""

    location: str
    filesystem: Any
    root: str

    def read(self, key: str) -> bytes | None:
        try:
            return self.filesystem.cat_file(self._path(key))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        self.filesystem.pipe_file(self._path(key), content)

    def create(self, key: str) -> None:
        self.filesystem.makedirs(self._path(key), exist_ok=True)

    def sizes(self, key: str) -> dict[str, int]:
        self.filesystem.invalidate_cache()
        try:
            entries = self.filesystem.ls(self._path(key), detail=True)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        paths = {entry["name"].strip("/"): entry["size"] or 0 for entry in entries}
        return {path.rpartition("/")[2]: size for path, size in paths.items() if path != self._path(key).strip("/")}

    def is_file(self, key: str) -> bool:
        self.filesystem.invalidate_cache()
        return self.filesystem.isfile(self._path(key))

    def remove(self, key: str) -> None:
        self.filesystem.invalidate_cache()
        with suppress(FileNotFoundError):
            self.filesystem.rm(self._path(key), recursive=True)

    def _path(self, key: str) -> str:
        return f"{self.root}/{key}".rstrip("/")
