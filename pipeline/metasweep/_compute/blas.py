"""Holding BLAS at one thread while any thread of this process computes.

Threads only slow down matrices as small as most are, and would make the last digits depend on the machine.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


class _Limit:
    """The number of threads is a setting of the whole process, so only the last user to leave may put it back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = ExitStack()
        self._libraries: ThreadpoolController | None = None
        self._modules = 0

    def enter(self) -> None:
        with self._lock:
            # The search for libraries costs more than a small solve, and only an import brings a new one.
            stale = len(sys.modules) != self._modules
            if self._libraries is None or stale:
                self._modules = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas")
            if stale or not self._users:
                self._limits.enter_context(self._libraries.limit(limits=1))
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


_LIMIT = _Limit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    _LIMIT.enter()
    try:
        yield
    finally:
        _LIMIT.leave()
