"""What small calls of `solve` keep for the next, as a user's own loop or optimiser makes thousands of them."""

import json
import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from metasweep._cache.memo import MemoryMemo
from metasweep._compute.in_process import require_room
from metasweep._compute.job import FEW_POINTS, Job
from metasweep._study import Resolved, Study, StudyLike, as_study, resolve
from metasweep._study.model.base import Part

_STUDIES, _MEMO_BYTES = 16, 2**22


class _Recent(threading.local):
    def __init__(self) -> None:
        self.jobs: OrderedDict[str, Job] = OrderedDict()
        self.memo: MemoryMemo | None = None


_RECENT = _Recent()


def job_of(study: StudyLike) -> Job:
    """Known by its whole content, so an edit makes it another study. None that holds a file or a function is kept."""
    study = study if isinstance(study, Study | Mapping) else as_study(study)
    try:
        content = json.dumps(study, default=_as_json)
    except (TypeError, ValueError, RecursionError):
        return fitting_job(resolve(study)) if isinstance(study, Study) else job_of(as_study(study))
    if (job := _RECENT.jobs.pop(content, None)) is None:
        job = fitting_job(resolve(study))
        if job.study.points > FEW_POINTS or '"file":' in content:
            return job
    _RECENT.jobs[content] = job
    if len(_RECENT.jobs) > _STUDIES:
        _RECENT.jobs.popitem(last=False)
    return job


def fitting_job(study: Resolved) -> Job:
    """The job of a study whose result may fit in memory."""
    require_room(study.points)
    return Job(study)


def _as_json(value: object) -> object:
    if isinstance(value, Part):
        return {"": type(value).__name__} | {key: getattr(value, key) for key in sorted(value.model_fields_set)}
    if isinstance(value, complex):
        return {"": [value.real, value.imag]}
    raise TypeError(type(value))


@contextmanager
def memo_for(study: Resolved) -> Iterator[MemoryMemo | None]:
    """The T-matrices and lattice sums of this thread's last small studies, which are known by their numbers."""
    if study.points > FEW_POINTS:
        yield None
        return
    # It is not put back after an interrupt, which may have left it half updated.
    memo, _RECENT.memo = _RECENT.memo or MemoryMemo(limit=_MEMO_BYTES), None
    yield memo
    _RECENT.memo = memo
