"""Feeding blocks to a Dask cluster, a bounded number at a time, until all are stored."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import dask
import numpy as np
from distributed import Client, Future, KilledWorker

from metasweep._cluster.pool import Pool
from metasweep._cluster.progress import Progress
from metasweep._cluster.tasks import (
    Assignment,
    RunPlugin,
    Work,
    check_worker,
    compute_block,
    spot_check,
    version_mismatch,
)
from metasweep._errors import InputError, RunError
from metasweep._store.store import Survey
from metasweep._text import count_text
from metasweep._version import VERSION

_TEND_SECONDS = 0.5
_FETCH_SECONDS = 2.0
# Beyond this many fatal blocks, plus a tenth of the good ones, the fault is not the blocks'.
_SUSPECTS = 20
_COUNTDOWN = 10**12 - 2
# In the place of a block's number. It goes first, as it may take longer than any block.
_SPOT_CHECK = -1


def tasks_in_flight(threads: int) -> int:
    """The most tasks that the scheduler knows of. They are topped up when half have finished."""
    return 16 + 8 * threads


class Dispatcher:
    """Runs the blocks that a survey found undone. `work` sums what came back, and `fatal` lists the blocks that killed
    their workers. `unchecked` is what broke the spot check, which holds up no block.
    """

    def __init__(self, pool: Pool, assignment: Assignment, survey: Survey, progress: Progress) -> None:
        self.work = Work()
        self.fatal: list[int] = []
        self.unchecked: BaseException | None = None
        self._survey = survey
        self._pool = pool
        self._assignment = assignment
        self._progress = progress
        self._flying: dict[Future, int] = {}
        self._suspects: list[int] = []
        self._excused = 0
        self._finished = 0
        self._threads = 0
        self._tended = 0.0
        self._wake = threading.Event()

    def run(self, checked: Callable[[dict[str, Any]], None] | None) -> None:
        """With `checked`, the spot check is made too, and that is called with its attributes."""
        self._checked = checked
        waiting = deque([_SPOT_CHECK] * bool(checked) + np.flatnonzero(~self._survey.done).tolist())
        client = self._pool.connect(len(waiting))
        try:
            with self._assigned(client):
                self._drain(client, waiting)
                # A block may have been waiting behind the one that killed its worker, so each gets a turn alone.
                suspects, self._suspects = self._suspects, []
                for block in suspects:
                    self._pool.concentrate(alone=True)
                    self._drain(client, deque([block]), attempt=1)
                    self.fatal += self._suspects
                    self._suspects.clear()
        except OSError as error:
            raise RunError(f"lost the connection to the cluster: {error}") from error

    @contextmanager
    def _assigned(self, client: Client) -> Iterator[None]:
        """Check the workers that are there, and give the assignment to them and to all that join."""
        check_versions(client)
        plugin = RunPlugin(self._assignment)
        try:
            # A worker that dies meanwhile fails the call, but the scheduler keeps the plugin for the others.
            with suppress(OSError):
                client.register_plugin(plugin)
            _ask_workers(client, check_worker, self._assignment.token)
            yield
        finally:
            for future in self._flying:
                future.release()
            if self._pool.outlives_run and client.status == "running":
                with suppress(OSError):
                    client.unregister_worker_plugin(plugin.name)

    def _drain(self, client: Client, waiting: deque[int], attempt: int = 0) -> None:
        while waiting or self._flying:
            self._tend(client, len(waiting) + len(self._flying))
            room = tasks_in_flight(self._threads) - len(self._flying)
            if waiting and room >= len(self._flying):
                self._submit(client, [waiting.popleft() for _ in range(min(room, len(waiting)))], attempt)
            self._wake.wait(_TEND_SECONDS)
            self._wake.clear()
            self._collect()

    def _tend(self, client: Client, blocks_left: int) -> None:
        if time.monotonic() - self._tended < _TEND_SECONDS:
            return
        if client.status != "running":
            raise RunError("lost the connection to the scheduler")
        self._pool.tend(blocks_left)
        threads = client.nthreads()
        self._threads = sum(threads.values())
        self._progress.show_workers(count_text(len(threads), "worker") if threads else self._pool.waiting_note)
        self._tended = time.monotonic()

    def _submit(self, client: Client, blocks: list[int], attempt: int) -> None:
        token = self._assignment.token
        compute, check = (dask.delayed(task, traverse=False) for task in (compute_block, spot_check))
        tasks = []
        for block in blocks:
            # Neighbours share lattice sums and T-matrices, so blocks should run in order. Dask starts the greatest key.
            key = (f"block-{token}", _COUNTDOWN - block, attempt)
            tasks.append(
                check(token, dask_key_name=key) if block == _SPOT_CHECK else compute(token, block, dask_key_name=key)
            )
        futures = client.compute(tasks, optimize_graph=False, fifo_timeout=0)
        for block, future in zip(blocks, futures, strict=True):
            self._flying[future] = block
            future.add_done_callback(lambda _: self._wake.set())

    def _collect(self) -> None:
        for future, block in list(self._flying.items()):
            if future.status == "cancelled":
                raise RunError("the scheduler dropped this run's tasks: it was stopped, restarted or cut off")
            if future.status == "error":
                self._blame(block, future.exception())
                self._land(future)
            elif future.status == "finished":
                try:
                    answer = future.result(timeout=_FETCH_SECONDS)
                except (TimeoutError, CancelledError, KilledWorker):
                    # It was lost with its worker. Waiting for it here could outlast the last worker.
                    return
                self._take(block, answer)
                self._land(future)

    def _take(self, block: int, answer: Any) -> None:
        if block != _SPOT_CHECK:
            self.work.add(answer)
            self._finished += 1
            if answer.tally.done:
                before = self._survey.partial.get(block)
                self._progress.advance(answer.tally.done - (before.done if before else 0), answer.seconds)
        elif self._checked:
            self._checked(answer)

    def _land(self, future: Future) -> None:
        del self._flying[future]
        future.release()

    def _blame(self, block: int, error: BaseException | None) -> None:
        if isinstance(error, RunError | InputError):
            raise error
        if block == _SPOT_CHECK:
            self.unchecked = error
            return
        if not isinstance(error, KilledWorker):
            raise RunError(f"block {block} broke on a worker with {type(error).__name__}: {error}") from error
        self._suspects.append(block)
        if len(self._suspects) - self._excused > _SUSPECTS + self._finished // 10:
            if not self._pool.concentrate(alone=False):
                raise RunError("workers keep dying, whatever block they are given; they may be short of memory")
            self._excused = len(self._suspects)


def _ask_workers(client: Client, question: Callable[..., Any], *args: Any) -> dict[str, Any]:
    """The answers of the workers that are still there, by address."""
    answers = client.run(question, *args, on_error="return")
    for address, answer in answers.items():
        if isinstance(answer, RunError | InputError):
            raise answer
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise RunError(f"the worker {address} cannot take part: {type(answer).__name__}: {answer}") from answer
    return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}


def check_versions(client: Client) -> None:
    # A nested function travels by value, so it runs where metasweep is missing too.
    def installed() -> str | None:
        try:
            from metasweep import _version
        except ImportError:
            return None
        return _version.VERSION

    if (found := client.run_on_scheduler(installed)) != VERSION:
        raise version_mismatch("the scheduler", found, VERSION)
    for address, found in _ask_workers(client, installed).items():
        if found != VERSION:
            raise version_mismatch(f"the worker {address}", found, VERSION)
