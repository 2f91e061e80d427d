"""A job with no physics, whose blocks can be made to misbehave."""

import json
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from distributed import get_worker

from metasweep._cluster.pool import Pool
from metasweep._cluster.runner import run_job
from metasweep._layout import FAILED, FLAGGED, FORMAT_VERSION, GOOD, BlockResult, Coordinate, Layout, Variable
from metasweep._store.summary import Summary
from metasweep_solver import Memo


@dataclass(frozen=True)
class StandIn:
    """`before` is called with each block's number. With `troubled`, one point fails and two are flagged."""

    axes: dict[str, int] = field(default_factory=lambda: {"wavelength": 7, "cell": 3})
    chunks: tuple[int, ...] = (3, 2)
    study: dict[str, Any] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    troubled: bool = False
    before: Callable[[int], None] | None = None
    has_spot_check = False

    @property
    def layout(self) -> Layout:
        coords = {name: Coordinate((name,), np.arange(size) + 0.5, {"units": "nm"}) for name, size in self.axes.items()}
        if "cell" in self.axes:
            coords["cell.angle"] = coords["cell"]
            coords["cell"] = Coordinate(("cell",), np.array([f"größe {i}" for i in range(self.axes["cell"])]), {})
        coords["theta"] = Coordinate((), np.array(0.0), {"units": "degree"})
        coords["polarization"] = Coordinate(("polarization",), np.array(["plus", "minus"]), {})
        variables = {
            "status": Variable({}, "uint8", {"flag_values": [0, 1, 2, 3]}),
            "reflectance": Variable({"polarization": 2}, "float64", {}),
            "amplitude": Variable({}, "complex128", {}),
            "reason": Variable({}, "uint16", {}),
        }
        attrs = {"format_version": FORMAT_VERSION, "metasweep_version": "0"}
        texts = {"study": json.dumps(self.study), "checksums": json.dumps(self.checksums)}
        return Layout(self.axes, self.chunks, coords, variables, attrs | texts)

    def whole(self) -> dict[str, np.ndarray]:
        number = np.arange(self.layout.points).reshape(self.layout.shape)
        failed, flagged = self.troubled & (number == 0), self.troubled & np.isin(number, (1, 20))
        return {
            "status": np.select([failed, flagged], [FAILED, FLAGGED], GOOD).astype(np.uint8),
            "reflectance": np.where(failed[..., None], np.nan, number[..., None] + [0.25, 0.5]),
            "amplitude": np.asarray(1j * number),
            "reason": np.select([failed, flagged], [8, 16 + 32], 0).astype(np.uint16),
        }

    def fitted_to(self, stored: Layout) -> "StandIn":
        return replace(self, chunks=stored.chunks)

    def compute(self, block: int, memo: Memo) -> BlockResult:
        if self.before:
            self.before(block)
        arrays = {name: np.asarray(values[self.layout.region(block)]) for name, values in self.whole().items()}
        return BlockResult(arrays, ("singular matrix",) if (arrays["status"] == FAILED).any() else ())

    def run(self, store: str | Path, pool: Pool, overwrite: bool = False) -> Summary:
        return run_job(self, store, pool, cache=False, overwrite=overwrite, progress=False)


def die_at_block_two(block: int) -> None:
    if block == 2:
        os.kill(os.getpid(), signal.SIGKILL)


def raise_at_block_two(block: int) -> None:
    if block == 2:
        raise KeyError("a bug")


@dataclass(frozen=True)
class Greedy:
    """Block 2 holds 700 MB for a while, and notes the memory limit of each worker that tries it."""

    log: Path

    def __call__(self, block: int) -> None:
        if block == 2:
            limit = get_worker().memory_manager.memory_limit
            with self.log.open("a") as log:
                print(limit, file=log)
            held = np.ones(700_000_000, np.uint8)
            time.sleep(0.5 if limit > held.nbytes else 60)


def starve_at_block_two(block: int) -> None:
    if block == 2:
        raise MemoryError("no room")
