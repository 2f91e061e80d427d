"""Loading large libraries quickly."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports make no garbage, but the collector walks all that they make again and again: a sixth of their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def loading_for_good() -> Iterator[None]:
    """For a process of our own. The collector never walks what is loaded here, and Dask goes without HTML views."""
    hides = "jinja2" not in sys.modules
    if hides:
        sys.modules["jinja2"] = None  # type: ignore[assignment]
    try:
        with collector_paused():
            yield
            gc.freeze()
    finally:
        if hides:
            del sys.modules["jinja2"]
