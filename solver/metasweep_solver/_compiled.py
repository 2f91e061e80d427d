"""Compiled loops: built by numba once per version of this package, and then loaded from disk."""

import contextlib
import functools
import importlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs

from metasweep_solver._fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity must survive, so that a failed point shows: no "nnan" and no "ninf".
_njit: Any = functools.partial(
    numba.njit, nogil=True, error_model="numpy", fastmath={"contract", "nsz", "arcp"}, no_cfunc_wrapper=True
)


def ensure_compiled() -> None:
    """Compile or load every loop that a solve needs."""
    importlib.import_module("metasweep_solver._assess")


def inner(function: Function) -> Function:
    """Mark a function that only compiled loops call. It allocates nothing, and so need not count references."""
    return cast(Function, _njit(function, no_cpython_wrapper=True, _nrt=False))


def allocating(function: Function) -> Function:
    """Mark a function that only compiled loops call, and that returns new arrays."""
    return cast(Function, _njit(function, no_cpython_wrapper=True, _nrt=True))


def compiled(arguments: str) -> Callable[[Function], Function]:
    """Compile a loop for one signature, such as "c16[:, ::1], i8". Array arguments are converted to fit it."""

    def decorate(function: Function) -> Function:
        types, _ = numba.core.sigutils.normalize_signature(f"({arguments},)")
        dtypes = [np.dtype(str(kind.dtype)) if isinstance(kind, numba.types.Array) else None for kind in types]
        with _cache_in_use() as cache:
            loop = _njit(types, cache=cache)(function)

        @functools.wraps(function)
        def call(*values: Any) -> Any:
            return loop(*map(_fitted, values, dtypes))

        return cast(Function, call)

    return decorate


def _fitted(value: Any, dtype: np.dtype | None) -> Any:
    if dtype is None:
        return value
    return value if value.dtype == dtype and value.flags.carray else np.array(value, dtype, order="C")


@functools.cache
def _cache_folder() -> Path | None:
    """The first writable place. Its name is a digest of all loops, as numba misses edits to callees in other files."""
    name = f"loops-{fingerprint(b'_compiled import')}"
    roots = [Path(__file__).parent / "__pycache__", platformdirs.user_cache_path("metasweep-kernel")]
    if "NUMBA_CACHE_DIR" in os.environ:
        roots.insert(0, Path(os.environ["NUMBA_CACHE_DIR"]))
    if sys.platform != "win32":
        roots.append(Path(tempfile.gettempdir()) / f"metasweep-kernel-{os.getuid()}")
    for root in roots:
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700 if root is roots[-1] else 0o777, parents=True, exist_ok=True)
            # The cache holds machine code, so a folder that someone else prepared in a shared place is no use.
            if root is roots[-1] and sys.platform != "win32" and root.lstat().st_uid != os.getuid():
                continue
            folder = root / name
            folder.mkdir(exist_ok=True)
            (folder / "lock").open("a").close()
            return folder
    return None


@contextlib.contextmanager
def _cache_in_use() -> Iterator[bool]:
    """Point numba at our folder, and make other processes wait for the result instead of compiling too."""
    folder = _cache_folder()
    if folder is None:
        yield False
        return
    config: Any = numba.config
    config.reload_config()
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        with (folder / "lock").open("a") as lock:
            if sys.platform != "win32":
                import fcntl

                with contextlib.suppress(OSError):  # Some network file systems have no locks.
                    fcntl.flock(lock, fcntl.LOCK_EX)
            yield True
    finally:
        config.CACHE_DIR = previous
