"""Marking the loops that numba compiles. Each is compiled, or read from numba's cache, when it is first called.

A loop fills arrays that its caller gives it. With NUMBA_DISABLE_JIT=1 the same source runs as plain Python.
"""

import contextlib
import functools
import os
import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from metasweep_solver._fingerprint import code_fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity must survive, so that a failed point shows: no "nnan" and no "ninf".
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}}

_LOOPS: list["Loop"] = []
_INNER: dict[Callable[..., Any], bool] = {}  # Whether numba has been told of each.
_COMPILING = threading.Lock()


def inner(function: Function) -> Function:
    """Mark a function that compiled loops call."""
    _INNER[function] = False
    return function


def compiled(reads: str, fills: str) -> Callable[[Callable[..., None]], "Loop"]:
    """Compile a loop for one signature, in numba's notation, such as "c16[:, ::1], i8". Arrays are C-contiguous.

    The arguments that it `reads` come first, and are converted to fit. Those that it `fills` must fit as they are.
    """

    def decorate(function: Callable[..., None]) -> Loop:
        _LOOPS.append(Loop(function, reads, fills))
        return _LOOPS[-1]

    return decorate


def compile_kernel() -> None:
    """Compile all loops into numba's cache now, and not each at its first call."""
    for loop in _LOOPS:
        loop.load()


class Loop:
    def __init__(self, function: Callable[..., None], reads: str, fills: str) -> None:
        self.function = function
        read, filled = (re.findall(r"(\w+)(\[.*?\])?", part) for part in (reads, fills))
        self._signature = f"void({', '.join(map(''.join, read + filled))})"
        self._arrays = [
            (i, np.dtype(code), axes.count(",") + 1, i >= len(read))
            for i, (code, axes) in enumerate(read + filled)
            if axes
        ]
        self._loaded: Callable[..., None] | None = None

    def __call__(self, *values: Any) -> None:
        fitted = list(values)
        for i, dtype, ndim, is_filled in self._arrays:
            given = values[i]
            if not (type(given) is np.ndarray and given.dtype == dtype and given.ndim == ndim and given.flags.carray):
                if is_filled or np.ndim(given) != ndim:
                    raise TypeError(f"argument {i} of {self.function.__name__}, {self._signature}, cannot be {given!r}")
                fitted[i] = np.array(given, dtype, order="C")
        (self._loaded or self.load())(*fitted)

    def load(self) -> Callable[..., None]:
        with _COMPILING:
            self._loaded = self._loaded or _compile(self.function, self._signature)
        return self._loaded


def _compile(function: Any, signature: str) -> Callable[..., None]:
    # numba takes half a second to import, which a command that computes nothing need not spend.
    import locket
    import numba.extending

    config: Any = numba.config
    if config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    import metasweep_solver.linalg._intrinsics  # noqa: F401

    for called in [called for called, is_known in _INNER.items() if not is_known]:
        _INNER[called] = bool(numba.extending.register_jitable(**_OPTIONS)(called))
    # numba looks for edits in the loop's own file only. Under this name it also misses the cache after any other.
    function.__qualname__ = f"{function.__name__}_{code_fingerprint(function, _INNER)}"
    jit = functools.partial(numba.njit, nogil=True, **_OPTIONS)
    for place in (contextlib.nullcontext, _in_temporary_folder):
        with contextlib.suppress(OSError), place(), contextlib.ExitStack() as held:
            try:
                folder = Path(str(jit(cache=True)(function).stats.cache_path))
            except RuntimeError:  # None of numba's folders is writable.
                continue
            # Other processes wait, and then find the code in the cache. Some network file systems have no locks.
            with contextlib.suppress(OSError):
                held.enter_context(locket.lock_file(folder / f"{function.__name__}.lock"))
            try:
                return jit(signature, cache=True)(function)
            except (EOFError, pickle.UnpicklingError):
                for damaged in folder.glob(f"*.{function.__qualname__}-*"):
                    damaged.unlink()
                return jit(signature, cache=True)(function)
    return jit(signature)(function)


@contextlib.contextmanager
def _in_temporary_folder() -> Iterator[None]:
    """Have numba cache in a folder of this user's own, for a while."""
    import numba

    config: Any = numba.config
    user = 0 if sys.platform == "win32" else os.getuid()
    folder = Path(tempfile.gettempdir(), f"metasweep-kernel-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != user:
        raise PermissionError(f"{folder} is someone else's, so code in it cannot be trusted")
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = usual
