"""Holding BLAS at one thread while any thread of this process computes.

Threads only slow down matrices as small as most are, and would make the last digits depend on the machine.
"""

import functools
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


@functools.lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """The search costs more than a small solve, and only an import, which changes `modules`, brings a new library."""
    return ThreadpoolController().select(user_api="blas")


def _is_threaded(libraries: ThreadpoolController) -> bool:
    return any(library.num_threads != 1 for library in libraries.lib_controllers)


class _SharedLimit:
    """Most libraries have one setting for the whole process, so only the last user to leave may put it back.

    threadpoolctl lets only the thread that set a limit lift it, so a thread of its own does both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: ExitStack | None = None

    def enter(self, libraries: ThreadpoolController) -> None:
        with self._lock:
            self._users += 1
            if self._limit is None and _is_threaded(libraries):
                self._limit, held = ExitStack(), ExitStack()
                keeper = self._limit.enter_context(ThreadPoolExecutor(1))
                self._limit.callback(keeper.submit, held.close)
                keeper.submit(lambda: held.enter_context(libraries.limit(limits=1))).result()

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._limit is not None:
                limit, self._limit = self._limit, None
                limit.close()


_SHARED = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    libraries = _libraries(len(sys.modules))
    with ExitStack() as stack:
        stack.callback(_SHARED.leave)
        _SHARED.enter(libraries)
        # Some libraries have a setting for each thread, and a limit that this thread has set is its own to change.
        if _is_threaded(libraries):
            stack.enter_context(libraries.limit(limits=1))
        yield
