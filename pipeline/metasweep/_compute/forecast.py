"""What a run would take, found within seconds: from a timed sample, or from a model where a sample takes longer."""

import multiprocessing
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

import metasweep_solver as kernel
from metasweep._compute.blas import one_blas_thread
from metasweep._compute.job import Job
from metasweep._compute.plan import Work, sample
from metasweep._tally import Tally
from metasweep._text import count_text, size_text, time_text

_SECONDS = 5.0
_SECONDS_TO_COUNT = 1.5
_MOST_COUNTED = 2**21

# What a worker takes with its libraries loaded and its memo filled.
_WORKER_BYTES = 4e8


@dataclass
class _Timing:
    """What the sample has shown so far."""

    seconds: float | None = None
    tally: Tally | None = None
    spot_check: list[str] | None = None


def forecast(job: Job) -> Iterator[str]:
    """Lines on the impossible points, the memory, the time, and what a sample of the points gave."""
    layout, work = job.layout, Work.of(job.study, job.request)
    yield _impossible(job)
    yield f"memory: about {size_text(_WORKER_BYTES + work.memory + 3 * layout.nbytes / layout.blocks)} per worker"
    found = _in_time(job)
    seconds, workers = found.seconds or work.seconds(layout.axes), min(CPU_COUNT, layout.blocks)
    shared = f", or {time_text(seconds / workers)} on {workers} workers" if workers > 1 else ""
    rough = "" if found.seconds else " (roughly, by a model: no sample was solved in time)"
    yield f"estimated time: {time_text(seconds)} on one core{shared}, plus a few seconds to start{rough}"
    if found.tally:
        for name, points, explanation in found.tally.explained():
            yield f"in a sample of {count_text(found.tally.done, 'point')}, {points:,} with {name}: {explanation}"
    if found.spot_check is not None:
        yield from (f"warning: {line}" for line in found.spot_check)
    elif job.has_spot_check:
        yield "there was no time for the spot check of the pinned truncation; a run makes it"


def _impossible(job: Job) -> str:
    """Counted in an order that makes any beginning a fair sample."""
    points = np.random.default_rng(0).permutation(sample(job.study, _MOST_COUNTED))
    deadline, seen, count = time.monotonic() + _SECONDS_TO_COUNT, 0, 0
    while seen < len(points) and time.monotonic() < deadline:
        part = points[seen : seen + min(max(seen, 16), 2**16)]
        reasons = kernel.impossible(job.study.problem_at(part), job.request)
        seen, count = seen + len(part), count + int(np.any(list(reasons.values()), axis=0).sum())
    if seen == job.layout.points:
        return f"impossible points: {count:,}"
    return f"impossible points: about {round(count / seen * job.layout.points):,}, from a sample of {seen:,}"


def _in_time(job: Job) -> _Timing:
    """Sample in a process of its own, which unlike a thread can be stopped in the middle of a long solve."""
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    receiver, sender = context.Pipe(duplex=False)
    process, found = context.Process(target=_sample, args=(job, sender), daemon=True), _Timing()
    deadline = time.monotonic() + _SECONDS
    process.start()
    sender.close()
    try:
        while receiver.poll(max(deadline - time.monotonic(), 0)):
            found = receiver.recv()
    except EOFError:
        pass  # The sample is complete.
    finally:
        process.kill()
        process.join()
    return found


def _sample(job: Job, sender: Connection) -> None:
    found, layout = _Timing(), job.layout
    blocks = np.unique((np.array([0.5, 0.15, 0.85]) * layout.blocks).astype(int))
    seconds, tally = 0.0, Tally()
    try:
        with one_blas_thread():
            # The first solve loads the kernel, which is no part of the time.
            check = job.spot_check(kernel.forgetful)
            found.spot_check = check.lines() if check else []
            sender.send(found)
            if check is None:
                job.compute_at(sample(job.study, 1), kernel.forgetful)
            for block in np.roll(blocks, -1):
                start = time.perf_counter()
                arrays = job.compute(int(block), kernel.forgetful).arrays
                seconds += time.perf_counter() - start
                tally.add(Tally.of(arrays["status"], arrays["reason"]))
                found.seconds, found.tally = seconds * layout.points / tally.done, tally
                sender.send(found)
                if seconds > _SECONDS / 3:
                    break
    except MemoryError:
        pass  # The model's figures stand, and they show it.
