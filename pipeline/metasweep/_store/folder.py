"""A store's folder, on a local path or at an fsspec URL: its small files, and the zarr store of its arrays."""

import asyncio
import errno
import json
import os
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from fsspec import url_to_fs
from fsspec.implementations.local import LocalFileSystem
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from metasweep._errors import InputError
from metasweep._whole_files import replacing

# A zarr group, so that readers who list the store do not warn of it, but not part of the consolidated metadata.
BOOKKEEPING = ".metasweep"

_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_PAUSES = (0.01, 0.1, 0.5, 2.0)
_REQUESTS_AT_ONCE = 16

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def patient(operation: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Try again on a stale handle, which a network file system reports for a file that another host replaced."""

    @wraps(operation)
    def repeated(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        for pause in _PAUSES:
            try:
                return operation(*args, **kwargs)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
            time.sleep(pause)
        return operation(*args, **kwargs)

    return repeated


class Folder(ABC):
    """Keys are relative paths with slashes, never patterns, and "" is the folder itself."""

    @property
    @abstractmethod
    def location(self) -> str:
        """An absolute path or a URL, which means the same in another working directory."""

    @abstractmethod
    def child(self, key: str) -> "Folder": ...

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """Write a file, whole or not at all, into a folder that exists."""

    @abstractmethod
    def create(self, key: str) -> None:
        """Make a folder, if it is missing."""

    @abstractmethod
    def sizes(self, key: str) -> dict[str, int]:
        """The names in a folder, with their sizes. Empty if there is no such folder."""

    @abstractmethod
    def is_file(self, key: str) -> bool: ...

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete a file or a whole folder, if it is there."""

    @abstractmethod
    def promote(self, source: str, target: str) -> None:
        """Put a file or folder in the place of another. It can be repeated after a kill, and may leave scraps
        beside `source`."""

    @abstractmethod
    def zarr_store(self, read_only: bool) -> LocalStore | FsspecStore: ...

    def read_json(self, key: str) -> dict[str, Any]:
        """A JSON object, which is empty if the file is missing or holds anything else."""
        try:
            document = json.loads(self.read(key) or b"{}")
        except ValueError:
            return {}
        return document if isinstance(document, dict) else {}

    def write_json(self, key: str, document: dict[str, Any]) -> None:
        self.write(key, json.dumps(document, indent=1).encode())


def open_folder(location: str | os.PathLike[str]) -> Folder:
    text = os.fspath(location)
    if not text:
        raise InputError("the store's path is empty; give one such as result.zarr")
    if "://" not in text:
        return LocalFolder(Path(text).expanduser().absolute())
    try:
        filesystem, root = url_to_fs(text)
        filesystem.exists(root)
    except Exception as error:  # Each file system has errors of its own, as for missing credentials.
        raise InputError(f"cannot use the store {text}: {error}") from error
    if isinstance(filesystem, LocalFileSystem):
        return LocalFolder(Path(root))
    return RemoteFolder(text.rstrip("/"), filesystem, root.rstrip("/"))


@dataclass(frozen=True)
class LocalFolder(Folder):
    root: Path

    @property
    def location(self) -> str:
        return str(self.root)

    def child(self, key: str) -> Folder:
        return LocalFolder(self.root / key)

    @patient
    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except _ABSENT:
            return None

    @patient
    def write(self, key: str, content: bytes) -> None:
        with replacing(self.root / key) as file:
            file.write(content)

    @patient
    def create(self, key: str) -> None:
        (self.root / key).mkdir(parents=True, exist_ok=True)

    @patient
    def sizes(self, key: str) -> dict[str, int]:
        sizes = {}
        with suppress(*_ABSENT), os.scandir(self.root / key) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    sizes[entry.name] = entry.stat(follow_symlinks=False).st_size
        return sizes

    @patient
    def is_file(self, key: str) -> bool:
        return (self.root / key).is_file()

    @patient
    def remove(self, key: str) -> None:
        path = self.root / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    @patient
    def promote(self, source: str, target: str) -> None:
        if (self.root / source).exists():
            if (self.root / target).is_dir():
                (self.root / target).rename(self.root / f"{source} replaced")
            (self.root / source).replace(self.root / target)

    def zarr_store(self, read_only: bool) -> LocalStore:
        return LocalStore(self.root, read_only=read_only)


@dataclass(frozen=True)
class RemoteFolder(Folder):
    """Object stores show an upload whole or not at all, so files are written in place.

    fsspec's `rm` and `copy` would take `run[1].zarr` for a pattern, so only its calls for one file are used.
    """

    url: str
    filesystem: Any
    root: str

    @property
    def location(self) -> str:
        return self.url

    def child(self, key: str) -> Folder:
        return RemoteFolder(f"{self.url}/{key}", self.filesystem, self._path(key))

    def read(self, key: str) -> bytes | None:
        try:
            return self.filesystem.cat_file(self._path(key))
        except _ABSENT:
            return None

    def write(self, key: str, content: bytes) -> None:
        self.filesystem.pipe_file(self._path(key), content)

    def create(self, key: str) -> None:
        # A path that starts with a bucket's name needs no folders, and `makedirs` would create the bucket.
        if self.root.startswith("/"):
            self.filesystem.makedirs(self._path(key), exist_ok=True)

    def sizes(self, key: str) -> dict[str, int]:
        self.filesystem.invalidate_cache()
        try:
            entries = self.filesystem.ls(self._path(key), detail=True)
        except _ABSENT:
            return {}
        paths = {entry["name"].strip("/"): entry["size"] or 0 for entry in entries}
        return {path.rpartition("/")[2]: size for path, size in paths.items() if path != self._path(key).strip("/")}

    def is_file(self, key: str) -> bool:
        self.filesystem.invalidate_cache()
        return self.filesystem.isfile(self._path(key))

    def remove(self, key: str) -> None:
        def remove_file(path: str) -> None:
            with suppress(FileNotFoundError):
                self.filesystem.rm_file(path)

        _each(remove_file, self._files(key))

    def promote(self, source: str, target: str) -> None:
        if files := self._files(source):
            self.remove(target)
            if not self.is_file(source):
                self.create(target)
            start, new = len(self._path(source)), self._path(target)
            _each(lambda path: self.filesystem.cp_file(path, new + path[start:]), files)

    def zarr_store(self, read_only: bool) -> FsspecStore:
        return FsspecStore.from_url(self.url, read_only=read_only)

    def _files(self, key: str) -> list[str]:
        self.filesystem.invalidate_cache()
        return self.filesystem.find(self._path(key))

    def _path(self, key: str) -> str:
        return f"{self.root}/{key}".rstrip("/")


def _each(request: Callable[[str], None], paths: list[str]) -> None:
    threads = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        list(threads.map(request, paths))
    finally:
        threads.shutdown(cancel_futures=True)


class Hierarchy(WrapperStore):
    """A folder's arrays and groups of one zarr format. zarr warns of whatever else it finds there."""

    def __init__(self, folder: Folder, read_only: bool = True, zarr_format: int = 2) -> None:
        super().__init__(folder.zarr_store(read_only))
        self.folder = folder
        self.zarr_format = zarr_format

    def with_read_only(self, read_only: bool = False) -> "Hierarchy":
        return Hierarchy(self.folder, read_only, self.zarr_format)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = self.folder.child(prefix) if prefix else self.folder
        markers = (".zarray", ".zgroup") if self.zarr_format == 2 else ("zarr.json",)

        def is_node(name: str) -> bool:
            return name != BOOKKEEPING and any(folder.read(f"{name}/{marker}") for marker in markers)

        names = sorted(await asyncio.to_thread(members, folder))
        nodes = await asyncio.gather(*(asyncio.to_thread(is_node, name) for name in names))
        for name, node in zip(names, nodes, strict=True):
            if node:
                yield name


def members(folder: Folder) -> set[str]:
    """What may be arrays or groups. The consolidated metadata may be stale, and a web server lists nothing."""
    consolidated = folder.read_json(".zmetadata").get("metadata", {})
    return {*folder.sizes(""), *(key.partition("/")[0] for key in consolidated)}
