"""The process behind local workers: it loads Dask and the kernel once, then forks workers and replaces lost ones.

Its input is one line, "ADDRESS COUNT". Anything more, or the end of the input, ends it and its workers.
"""

import os
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import suppress
from queue import SimpleQueue
from typing import NoReturn

from metasweep._cluster.allocator import share_one_arena
from metasweep._cluster.pool import HTTP_ADDRESS, LEAN_SETTINGS
from metasweep._imports import loading_for_good

# Elsewhere, system libraries do not survive a fork, so each worker has a nursery to itself.
FORKS = sys.platform == "linux"

# The exit code when starting again would be no use.
CANNOT_START = 3

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# Spaces the deaths of workers that cannot live.
_REPLACE_SECONDS = 0.05


def main(source: int) -> NoReturn:
    # Ctrl-C reaches the whole process group, and is the client's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    share_one_arena()
    orders: SimpleQueue[str] = SimpleQueue()
    children: set[int] = set()
    threading.Thread(target=_listen, args=(source, orders, children), daemon=True).start()
    try:
        _load()
        address, count = orders.get().split()
        if FORKS:
            _supervise(address, int(count), children)
        _work(address)
    except Exception:
        traceback.print_exc()
        os._exit(CANNOT_START)


def _listen(source: int, orders: SimpleQueue[str], children: set[int]) -> NoReturn:
    """Reads with no buffer, whose lock a fork could copy while it is held."""
    line = os.read(source, 4096).decode()
    if line and "stop" not in line:
        orders.put(line)
        os.read(source, 1)
    doomed = list(children)
    children.clear()
    for child in doomed:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
    for child in doomed:
        with suppress(OSError):
            os.waitpid(child, 0)
    os._exit(0)


def _load() -> None:
    """Import all that a worker will need, and what NumPy would load at its first use."""
    with loading_for_good():
        import numpy.ma
        import numpy.polynomial
        import numpy.random  # noqa: F401

        import metasweep._cluster.tasks  # noqa: F401
        import metasweep_solver.convergence._assess  # noqa: F401
        from metasweep_solver._machine_code import ensure_compiled

        ensure_compiled()


def _supervise(address: str, count: int, children: set[int]) -> NoReturn:
    lifeline, held_end = os.pipe()
    # The only other thread is blocked in a read, and holds no lock.
    warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
    while True:
        while len(children) < count:
            if child := os.fork():
                children.add(child)
                continue
            os.close(held_end)
            threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
            _work(address)
        with suppress(ChildProcessError):
            child, status = os.wait()
            children.discard(child)
            if os.waitstatus_to_exitcode(status) == CANNOT_START:
                os._exit(CANNOT_START)
        time.sleep(_REPLACE_SECONDS)


def _end_with(lifeline: int) -> NoReturn:
    os.read(lifeline, 1)
    os._exit(0)


def _work(address: str) -> NoReturn:
    import asyncio
    import logging

    import dask
    from distributed import Worker

    async def serve() -> None:
        worker = await Worker(address, host="127.0.0.1", nthreads=1, memory_limit=0, dashboard_address=HTTP_ADDRESS)
        await worker.finished()

    # The client reports whatever goes wrong in a task.
    logging.disable(logging.ERROR)
    dask.config.set({**LEAN_SETTINGS, "distributed.worker.http.routes": []})
    asyncio.run(serve())
    os._exit(0)


if __name__ == "__main__":
    main(sys.stdin.fileno())
