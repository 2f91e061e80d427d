"""What a kill at any moment would leave of a folder."""

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

# Of the steps within the bookkeeping, which no reader sees, only one in so many is kept.
HIDDEN_STEPS = 10


@contextmanager
def snapshots(folder: Path, into: Path) -> Iterator[list[Path]]:
    """Copies of the folder, without its lock, from before each file is renamed or deleted."""
    copies, turn, steps = [], threading.RLock(), iter(range(10**6))

    def watched(change):
        def watch(*paths, **options):
            with turn:
                hidden = ("/.metasweep/" in str(paths[-1]) and "journal" not in str(paths[-1])) or options.get("dir_fd")
                if not hidden or str(paths[-1]).endswith("replaced") or next(steps) % HIDDEN_STEPS == 0:
                    copies.append(into / str(len(copies)))
                    shutil.copytree(folder, copies[-1], ignore=shutil.ignore_patterns("locks"))
                return change(*paths, **options)

        return watch

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield copies
