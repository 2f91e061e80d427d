"""What small calls of `solve` keep for the next, as a user's own loop or optimiser makes thousands of them."""

import json
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

from metasweep._cache.memo import MemoryMemo
from metasweep._study import Resolved, StudyLike, as_study, resolve
from metasweep._study.model.description import plain

# Beyond this many points, the fixed cost of a call does not matter.
_SMALL = 16
_STUDIES, _MEMO_BYTES = 16, 2**22


class _Recent(threading.local):
    def __init__(self) -> None:
        self.studies: OrderedDict[str, Resolved] = OrderedDict()
        self.memo: MemoryMemo | None = None


_RECENT = _Recent()


def resolved_lately(study: StudyLike) -> Resolved:
    """Known by its whole content, so an edit makes it another study. None that holds a file or a function is kept."""
    study = as_study(study)
    if any(isinstance(entry, tuple) and len(entry) > _SMALL for entry in study.sweep.values()):
        return resolve(study)
    try:
        content = json.dumps(plain(study))
    except TypeError:
        return resolve(study)
    if (resolved := _RECENT.studies.pop(content, None)) is None:
        resolved = resolve(study)
        if resolved.points > _SMALL or '"file":' in content:
            return resolved
    _RECENT.studies[content] = resolved
    if len(_RECENT.studies) > _STUDIES:
        _RECENT.studies.popitem(last=False)
    return resolved


@contextmanager
def memo_for(study: Resolved) -> Iterator[MemoryMemo | None]:
    """The T-matrices and lattice sums of this thread's last small studies, which are known by their numbers."""
    if study.points > _SMALL:
        yield None
        return
    # It is not put back after an interrupt, which may have left it half updated.
    memo, _RECENT.memo = _RECENT.memo or MemoryMemo(limit=_MEMO_BYTES), None
    yield memo
    _RECENT.memo = memo
