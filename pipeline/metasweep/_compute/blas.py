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

    threadpoolctl lets only the thread that set a limit lift it. So once several threads have come here, a thread of
    its own does both. That costs as much as a small solve, which a process with one user is spared.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._first_user: threading.Thread | None = None
        self._is_shared = False
        self._limit: ExitStack | None = None
        self._holder: threading.Thread | None = None

    def enter(self, libraries: ThreadpoolController) -> None:
        with self._lock:
            self._users += 1
            self._first_user = self._first_user or threading.current_thread()
            self._is_shared |= self._first_user is not threading.current_thread()
            self._hold(libraries)

    def leave(self, libraries: ThreadpoolController) -> None:
        with self._lock:
            self._users -= 1
            must_hand_over = self._is_shared and self._holder is threading.current_thread()
            if self._limit is not None and (must_hand_over or not self._users):
                limit, self._limit = self._limit, None
                limit.close()
            if self._users:
                self._hold(libraries)

    def _hold(self, libraries: ThreadpoolController) -> None:
        if self._limit is not None or not _is_threaded(libraries):
            return
        self._limit, self._holder = ExitStack(), None if self._is_shared else threading.current_thread()
        if self._holder:
            self._limit.enter_context(libraries.limit(limits=1))
        else:
            held, keeper = ExitStack(), self._limit.enter_context(ThreadPoolExecutor(1))
            self._limit.callback(keeper.submit, held.close)
            keeper.submit(lambda: held.enter_context(libraries.limit(limits=1))).result()


_SHARED = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    libraries = _libraries(len(sys.modules))
    with ExitStack() as stack:
        stack.callback(_SHARED.leave, libraries)
        _SHARED.enter(libraries)
        # Some libraries have a setting for each thread, and a limit that this thread has set is its own to change.
        if _is_threaded(libraries):
            stack.enter_context(libraries.limit(limits=1))
        yield
