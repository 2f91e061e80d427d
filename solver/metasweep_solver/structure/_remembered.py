"""Keeping what has been found out about a single geometry.

Most studies have one, which each block and each level would otherwise examine anew, as would each call in a loop
over wavelengths or materials.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from metasweep_solver.structure._problem import arrays_of

Function = TypeVar("Function", bound=Callable[..., Any])

_KEPT = 256


def remembered(causes: Callable[..., tuple] = lambda *arguments: arguments) -> Callable[[Function], Function]:
    """Where the first argument is of one point, call a pure function once for each value of its `causes`.

    These are arrays and constants, by default the arguments. The result may be shared, so it is read-only.
    """

    def decorate(function: Function) -> Function:
        @functools.lru_cache(_KEPT)
        def results(key: Hashable) -> list[Any]:
            return []

        @functools.wraps(function)
        def recall(first: Any, *others: Any) -> Any:
            if (len(first) if isinstance(first, np.ndarray) else first.size) != 1:
                return function(first, *others)
            if not (found := results(_content(causes(first, *others)))):
                result = function(first, *others)
                for array in arrays_of(result):
                    array.setflags(write=False)
                found.append(result)
            return found[0]

        return cast(Function, recall)

    return decorate


def _content(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return tuple(map(_content, value)) if isinstance(value, tuple | list) else value
