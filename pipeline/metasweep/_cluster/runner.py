"""A run from start to end: claim the store, find what is missing, have it computed, and say what came of it."""

import warnings
from collections import Counter
from contextlib import closing
from dataclasses import replace
from typing import Any

import xarray
from distributed import Client, KilledWorker

from metasweep._cache.cache_folder import CacheFolder
from metasweep._cluster.dispatch import Dispatcher
from metasweep._cluster.pool import PathLike, Pool
from metasweep._cluster.pools import open_pool
from metasweep._cluster.progress import show_progress
from metasweep._cluster.tasks import Assignment
from metasweep._compute.job import Job
from metasweep._errors import AccuracyWarning, InputError, RunError
from metasweep._store import opening
from metasweep._store.contents import claim, publish
from metasweep._store.folder import open_folder
from metasweep._store.lock import Lock
from metasweep._store.resuming import Ready, prepare
from metasweep._store.store import Store
from metasweep._store.summary import Status, Summary
from metasweep._text import count_text

RESUME_ADVICE = "What was stored is kept: run the same command again to resume."


def run(
    study: Any,
    store: PathLike,
    client: Client | None = None,
    *,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    cluster: PathLike | None = None,
    cache: bool | PathLike = True,
    overwrite: bool = False,
    extend: bool = False,
    progress: bool = True,
) -> xarray.Dataset:
    """Compute a study into a zarr store, or finish one that was begun, and open the result lazily.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        store: A path or an fsspec URL that every worker can reach.
        client: A `distributed.Client` to run on. It is left open.
        workers: How many local workers to start; by default one per core. With `cluster`, the most to ask for.
        scheduler: The address or scheduler file of a cluster that is running.
        cluster: A file of dask-jobqueue settings, such as deploy/slurm.yaml.
        cache: Whether to use the persistent cache, or its directory.
        overwrite: Start again if `store` is a metasweep store. Nothing else is ever deleted.
        extend: The study may have more values on its axes than `store`. Only the new points are computed.
        progress: Whether to show a progress bar.

    Raises:
        InputError: The study or an argument is wrong, or the store is in use or holds something else.
        RunError: The run broke. Calling again resumes it.

    Warns:
        AccuracyWarning: The study is doubtful, some points are flagged or failed, or a pinned truncation is too low.
    """
    with closing(open_pool(client, workers, scheduler, cluster)) as pool:
        job = possible_job(study)
        for advice in job.warnings:
            warnings.warn(advice, AccuracyWarning, stacklevel=2)
        status = run_job(job, store, pool, cache=cache, overwrite=overwrite, extend=extend, progress=progress).status
    if status.tally.flagged or status.tally.failed:
        warnings.warn("\n".join(replace(status, warnings=()).lines()), AccuracyWarning, stacklevel=2)
    for warning in status.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return opening.open(status.location)


def possible_job(study: Any) -> Job:
    """The job of a study that is valid, and has at least one point whose geometry is possible."""
    job = Job(study)
    job.check_possible()
    return job


def run_job(
    job: Job,
    location: PathLike,
    pool: Pool,
    *,
    cache: bool | PathLike,
    overwrite: bool,
    progress: bool,
    extend: bool = False,
) -> Summary:
    """Fill the store with the job's missing points. The pool is closed before the store is unlocked."""
    if overwrite and extend:
        raise InputError("overwrite starts again and extend keeps what is stored; give only one of them")
    folder = open_folder(location)
    cache_folder = CacheFolder.locate(None if cache is True else cache) if cache else None
    try:
        claim(folder)
        with Lock(folder) as lock, closing(pool):
            ready = prepare(job, folder, overwrite, extend)
            done = _fill(ready, pool, Assignment(ready.job, folder.location, lock.token, cache_folder), progress)
            return replace(done, status=replace(done.status, warnings=ready.warnings + done.status.warnings))
    except OSError as error:
        raise RunError(f"could not write to {folder.location}: {error}") from error


def _fill(ready: Ready, pool: Pool, assignment: Assignment, visible: bool) -> Summary:
    store, survey, record, notes = ready.store, ready.survey, ready.record, ready.notes
    resumed, unchecked = survey.total.done, record.unchecked and ready.job.has_spot_check
    if survey.done.all() and not unchecked:
        return Summary(Status.of(store, survey.tally, record), resumed, Counter(), notes)

    def checked(attrs: dict[str, Any]) -> None:
        nonlocal record
        record = replace(record, attrs=record.attrs | attrs, unchecked=False)
        record.write(store.folder)
        publish(store.folder, attrs)

    try:
        with show_progress(store.layout.points, resumed, visible) as progress:
            dispatcher = Dispatcher(pool, assignment, survey, progress)
            dispatcher.run(checked if unchecked else None)
        work = dispatcher.work
        if assignment.cache and any(source == "computed" for _, source in +work.pieces):
            assignment.cache.trim()
        _report_lost(store, dispatcher)
    except RunError as error:
        raise RunError(f"{error}\n{RESUME_ADVICE}") from error
    notes += (work.cache_trouble,) if work.cache_trouble else ()
    if dispatcher.unchecked:
        notes += ("the pinned truncation was not checked, for lack of memory; the next run will try again",)
    survey.tally.add(work.tally)
    return Summary(Status.of(store, survey.tally, record), resumed, work.pieces, notes)


def _report_lost(store: Store, dispatcher: Dispatcher) -> None:
    """Raise RunError for the blocks that stay not computed, and note them for `status`."""
    lost = dict.fromkeys(dispatcher.fatal, ("killed every worker that tried", ""))
    lost |= {block: ("ran out of memory", f": {text}" * bool(text)) for block, text in dispatcher.work.starved.items()}
    for block, (fate, detail) in lost.items():
        store.note_failures(block, (f"{_describe(store, block)} {fate}{detail}",))
    if lost:
        fate, detail = lost[first := min(lost)]
        fates = " or ".join(sorted({fate for fate, _ in lost.values()}))
        raise RunError(
            f"{count_text(len(lost), 'block')} {fates}, first {_describe(store, first)}{detail}; all others are done. "
            "Give each worker more memory (`metasweep check` says how much), or lower lmax or g_max."
        )
    if (error := dispatcher.unchecked) and not isinstance(error, MemoryError | KilledWorker):
        raise RunError(
            f"every point is done, but the spot check broke with {type(error).__name__}: {error}; "
            "spot_check = false in [numerics] does without it"
        ) from error


def _describe(store: Store, block: int) -> str:
    parts = zip(store.layout.axes, store.layout.region(block), strict=True)
    return f"block {block} ({', '.join(f'{axis}[{part.start}:{part.stop}]' for axis, part in parts)})"
