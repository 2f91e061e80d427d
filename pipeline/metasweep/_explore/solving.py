"""Solving a study, or a list of points, into a Dataset."""

import time
from collections.abc import Mapping
from typing import Any

import xarray as xr
from distributed import Client

from metasweep._cluster.pool import PathLike
from metasweep._cluster.progress import show_progress
from metasweep._compute.in_process import warn
from metasweep._explore.engines import open_engine
from metasweep._explore.recent import fitting_job, job_of, memo_for
from metasweep._layout import FAILED
from metasweep._study import StudyLike, resolve


def solve(
    study: StudyLike,
    at: Mapping[str, Any] | None = None,
    *,
    client: Client | None = None,
    cache: bool | PathLike = False,
    progress: bool = False,
) -> xr.Dataset:
    """Compute a study into memory, with no store. By default it uses no cluster and no persistent cache either.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.
        at: Points to solve, on the grid or off it, as equally long lists by name: {"wavelength": [...], "r": [...]}.
            They lie along the dimension `point`, and the axes that are not named stay axes.
        client: A `distributed.Client` to compute on. It is left open.
        cache: Whether to use the persistent cache, or its directory.
        progress: Whether to show a progress bar.

    Raises:
        InputError: The study is wrong, its result would not fit in memory, or no point of its grid is possible.
            Listed points that are impossible are NaN.
        RunError: Memory ran out, or the cluster broke.

    Warns:
        AccuracyWarning: Some points are flagged or failed, or the study may not say what is meant.
    """
    job = job_of(study) if at is None else fitting_job(resolve(study, at=at))
    resolved = job.study
    warn(job.warnings)
    with memo_for(resolved) as memo, open_engine(client, cache, memo) as engine:
        start = time.perf_counter()
        with show_progress(resolved.points, 0, progress) as bar:
            computed = engine.compute(job, lambda points: bar.advance(points, time.perf_counter() - start))
        if at is None and (computed.arrays["status"] == FAILED).all():
            job.check_possible()
        result, doubts = engine.result(job, computed)
    warn(doubts)
    return result
