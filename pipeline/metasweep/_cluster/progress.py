"""Progress, with rate and time left: a bar in a terminal or a notebook, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from metasweep._text import rate_text, time_text

Show = Callable[[float, str], None]

_BAR_SECONDS = 0.2
_LOG_SECONDS = 10.0


class Progress:
    """The rate counts from when the first block began, so a wait in a queue does not spoil the time left."""

    def __init__(self, total: int, resumed: int, show: Show, interval: float) -> None:
        self._total = total
        self._resumed = resumed
        self._show = show
        self._interval = interval
        self._computed = 0
        self._workers = ""
        self._began = self._advanced = 0.0
        self._shown = time.monotonic()

    def advance(self, points: int, seconds: float) -> None:
        first, self._advanced = not self._computed, time.monotonic()
        if first:
            self._began, self._workers = self._advanced - seconds, ""
        self._computed += points
        self._refresh(now=first or self._resumed + self._computed == self._total)

    def show_workers(self, workers: str) -> None:
        self._workers = workers
        self._refresh(now=False)

    def _refresh(self, now: bool) -> None:
        if not now and time.monotonic() - self._shown < self._interval:
            return
        self._shown = time.monotonic()
        done = self._resumed + self._computed
        parts = [f"{100 * done // self._total}%", f"{done:,}/{self._total:,} points"]
        if self._computed:
            seconds = self._advanced - self._began
            left = (self._total - done) * seconds / self._computed
            parts += [rate_text(self._computed, seconds), f"{time_text(left)} left"]
        self._show(done / self._total, "  ".join([*parts, self._workers]).rstrip())


@contextmanager
def show_progress(total: int, resumed: int, visible: bool) -> Iterator[Progress]:
    if not visible:
        yield Progress(total, resumed, lambda fraction, text: None, _LOG_SECONDS)
    elif _in_notebook():
        yield Progress(total, resumed, _notebook_bar(), _BAR_SECONDS)
    elif sys.stderr.isatty():
        with _terminal_bar() as show:
            yield Progress(total, resumed, show, _BAR_SECONDS)
    else:
        yield Progress(total, resumed, lambda fraction, text: print(text, file=sys.stderr, flush=True), _LOG_SECONDS)


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _notebook_bar() -> Show:
    """Plain HTML that is updated in place, which needs no widget extension."""
    handle = sys.modules["IPython"].display.display({"text/plain": "starting"}, raw=True, display_id=True)

    def show(fraction: float, text: str) -> None:
        html = f'<progress value="{fraction:.4f}"></progress> <span style="white-space: pre">{text}</span>'
        handle.update({"text/plain": text, "text/html": html}, raw=True)

    return show


@contextmanager
def _terminal_bar() -> Iterator[Show]:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(bar_width=None), progress.TextColumn("{task.description}")
    with progress.Progress(*columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda fraction, text: bar.update(task, completed=fraction, description=text, refresh=True)
