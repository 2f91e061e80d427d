"""Solving a study in this process, into a Dataset."""

import warnings

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from metasweep._cache.memo import MemoryMemo
from metasweep._compute.job import Job
from metasweep._errors import AccuracyWarning
from metasweep._study import StudyLike
from metasweep._tally import Tally


def solve(study: StudyLike) -> xr.Dataset:
    """Compute a study in this process, with no cluster, store or persistent cache.

    Args:
        study: The path of a study file, a `Study`, or a mapping with the file's structure.

    Raises:
        InputError: The study is wrong, or none of its points is possible.

    Warns:
        AccuracyWarning: Some points are flagged or failed.
    """
    job = Job(study)
    job.check_possible()
    layout, memo, failures = job.layout, MemoryMemo(), list[str]()
    arrays = {
        name: np.empty((*layout.shape, *variable.trailing.values()), variable.dtype)
        for name, variable in layout.variables.items()
    }
    # Threads only slow down matrices as small as most are, and would make the last digits differ from a run's.
    with threadpool_limits(1):
        for block in range(layout.blocks):
            result = job.compute(block, memo)
            failures += result.failures
            for name, values in result.arrays.items():
                arrays[name][layout.region(block)] = values
    tally = Tally.of(arrays["status"], arrays["reason"])
    if tally.flagged or tally.failed:
        warnings.warn("\n".join([*tally.lines(layout.points), *failures[:3]]), AccuracyWarning, stacklevel=2)
    variables = {name: ((*layout.axes, *v.trailing), arrays[name], v.attrs) for name, v in layout.variables.items()}
    coords = {name: (each.dims, each.values, each.attrs) for name, each in layout.coords.items()}
    return xr.Dataset(variables, coords, layout.attrs)
