"""A run from start to end: claim the store, find what is missing, have it computed, and say what came of it."""

import warnings
from collections import Counter
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from metasweep._cache.cache_folder import CacheFolder
from metasweep._cluster.pool import PathLike, Pool
from metasweep._cluster.pools import open_pool
from metasweep._cluster.progress import show_progress
from metasweep._errors import AccuracyWarning, InputError, RunError
from metasweep._store.folder import Folder, open_folder
from metasweep._store.identity import differences
from metasweep._store.lock import Lock
from metasweep._store.store import Store, Survey, claim, is_complete, stored_outline
from metasweep._store.summary import Status, Summary
from metasweep._text import count_text

if TYPE_CHECKING:
    import xarray
    from distributed import Client

    from metasweep._cluster.tasks import Assignment
    from metasweep._compute.job import Job

RESUME_ADVICE = "What was stored is kept: run the same command again to resume."

_START_AGAIN = "run with --overwrite (overwrite=True) to replace it, or choose another path"
_DIFFERENCES_SHOWN = 5


def run(
    study: Any,
    store: PathLike,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    cluster: PathLike | None = None,
    cache: bool | PathLike = True,
    overwrite: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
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
        progress: Whether to show a progress bar.

    Raises:
        InputError: The study or an argument is wrong, or the store is in use or holds something else.
        RunError: The run broke. Calling again resumes it.

    Warns:
        AccuracyWarning: Some points are flagged or failed.
    """
    with closing(open_pool(client, workers, scheduler, cluster)) as pool:
        status = run_job(possible_job(study), store, pool, cache=cache, overwrite=overwrite, progress=progress).status
    if status.tally.flagged or status.tally.failed:
        warnings.warn("\n".join(status.lines()), AccuracyWarning, stacklevel=2)

    import xarray

    return xarray.open_zarr(status.location)


def possible_job(study: Any) -> "Job":
    """The job of a study that is valid, and has at least one point whose geometry is possible."""
    from metasweep._compute.job import Job

    job = Job(study)
    job.check_possible()
    return job


def run_job(
    job: "Job", location: PathLike, pool: Pool, *, cache: bool | PathLike, overwrite: bool, progress: bool
) -> Summary:
    """Fill the store with the job's missing blocks. The pool is closed before the store is unlocked."""
    folder = open_folder(location)
    cache_folder = CacheFolder.locate(None if cache is True else cache) if cache else None
    try:
        claim(folder)
        with Lock(folder) as lock, closing(pool):
            if is_complete(folder) and not overwrite:
                job = _resumed(job, folder)
            else:
                Store(folder, job.layout).create()
            store = Store(folder, job.layout)
            survey = store.repair()
            if survey.done.all():
                return Summary(Status.of(store, survey.tally), survey.tally.done, Counter(), None)

            from metasweep._cluster.tasks import Assignment

            return _fill(store, survey, pool, Assignment(job, folder.location, lock.token, cache_folder), progress)
    except OSError as error:
        raise RunError(f"could not write to {folder.location}: {error}") from error


def _resumed(job: "Job", folder: Folder) -> "Job":
    """The job, cut into the store's blocks, if the store holds the same study."""
    stored = stored_outline(folder)
    if found := differences(stored.attrs, job.layout.attrs):
        more = [f"and {len(found) - _DIFFERENCES_SHOWN:,} more"] if len(found) > _DIFFERENCES_SHOWN else []
        listed = "".join(f"\n  {phrase}" for phrase in [*found[:_DIFFERENCES_SHOWN], *more])
        raise InputError(f"{folder.location} holds a different study; {_START_AGAIN}. The differences:{listed}")
    if list(stored.axes.items()) != list(job.layout.axes.items()):
        raise InputError(
            f"{folder.location} holds a different grid, {stored.axes} and not {job.layout.axes}; {_START_AGAIN}"
        )
    if stored.chunks != job.layout.chunks:
        job = job.with_chunks(stored.chunks)
    if unlike := Store(folder, job.layout).unlike_layout():
        raise InputError(f"{folder.location} differs from this study's result in {', '.join(unlike)}; {_START_AGAIN}")
    return job


def _fill(store: Store, survey: Survey, pool: Pool, assignment: "Assignment", visible: bool) -> Summary:
    from metasweep._cluster.dispatch import Dispatcher

    resumed = survey.tally.done
    try:
        with show_progress(store.layout.points, resumed, visible) as progress:
            dispatcher = Dispatcher(pool, assignment, progress)
            dispatcher.run(np.flatnonzero(~survey.done).tolist())
    except RunError as error:
        raise RunError(f"{error}\n{RESUME_ADVICE}") from error
    work = dispatcher.work
    if assignment.cache and any(source == "computed" for _, source in +work.pieces):
        assignment.cache.trim()
    if dispatcher.fatal:
        for block in dispatcher.fatal:
            store.note_failures(block, (f"{_describe(store, block)} killed every worker that tried it",))
        raise RunError(
            f"{count_text(len(dispatcher.fatal), 'block')} killed every worker that tried, first "
            f"{_describe(store, dispatcher.fatal[0])}; all others are done. Give the workers more memory, or lower "
            f"lmax or g_max.\n{RESUME_ADVICE}"
        )
    survey.tally.add(work.tally)
    return Summary(Status.of(store, survey.tally), resumed, work.pieces, work.cache_trouble)


def _describe(store: Store, block: int) -> str:
    parts = zip(store.layout.axes, store.layout.region(block), strict=True)
    return f"block {block} ({', '.join(f'{axis}[{part.start}:{part.stop}]' for axis, part in parts)})"
