"""Workers as jobs of a queueing system, through dask-jobqueue.

The scaling is done here. Dask's own sees only the few tasks in flight, and does not replace every job that ends.
"""

import math
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, SchedulerPlugin, Security

from metasweep._cluster.batch_jobs import job_class, left_slurm, reachable_host, worker_paths
from metasweep._cluster.cluster_file import SYSTEMS, ClusterFile, lifetime_arguments, walltime_seconds
from metasweep._cluster.pool import HTTP_ADDRESS, PathLike, Pool, dask_silenced, lean_settings
from metasweep._errors import InputError, RunError

# Fewer blocks than this are not worth a worker's start-up.
_BLOCKS_PER_WORKER = 4
# How long a nanny may take to bring back a job's last worker.
_GRACE_SECONDS = 15.0
_FALSE_STARTS = 3
_QUEUE_SECONDS = (1.0, 30.0)


@dataclass
class _Job:
    """`seen` is when the job last had a worker."""

    submitted: Any
    seen: float | None = None


class _Arrivals(SchedulerPlugin):
    """The jobs that a worker has connected from. Polling would miss one that ends soon after."""

    def __init__(self) -> None:
        self.jobs: set[str] = set()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self.jobs.add(_job_of(scheduler.workers[worker].name))


def _job_of(worker_name: object) -> str:
    return "-".join(str(worker_name).split("-")[:2])


class JobQueuePool(Pool):
    """`workers`, if given, replaces the file's upper limit."""

    waiting_note = "waiting for jobs to start"

    def __init__(self, file: PathLike, workers: int | None) -> None:
        self._file = ClusterFile.read(file)
        try:
            import dask_jobqueue
        except ImportError:
            raise InputError(
                'a cluster file needs dask-jobqueue; run `pip install ".[cluster]"` in metasweep\'s source folder'
            ) from None
        self._class = getattr(dask_jobqueue, SYSTEMS[self._file.system])
        self._resources = ExitStack()
        self._jobs: dict[str, _Job] = {}
        self._names = (f"job-{number}" for number in count())
        self._arrivals = _Arrivals()
        self._false_starts, self._proven = 0, False
        self._changed = self._asked = time.monotonic()
        self._resources.enter_context(dask_silenced())
        # The cluster starts now, so that a wrong setting is found before the store is touched. It submits no job yet.
        try:
            options = self._options()
            with dask.config.set(lean_settings()):
                self._cluster = self._class(**options)
        except (ValueError, TypeError, OSError, RuntimeError) as error:
            self._resources.close()
            raise InputError(f"{self._file.path}: cannot start a cluster with these settings: {error}") from error
        self._resources.callback(self._cluster.close)
        self._cluster.scheduler.add_plugin(self._arrivals)
        self._processes = options["processes"]
        self._most = math.ceil(workers / self._processes) if workers else self._file.maximum_jobs

    def _setting(self, name: str, default: Any = None) -> Any:
        """From the file, else from Dask's configuration."""
        value = self._file.options.get(name, dask.config.get(f"jobqueue.{self._file.system}.{name}", None))
        return default if value is None else value

    def _options(self) -> dict[str, Any]:
        if not (isinstance(self._setting("cores"), int) and self._setting("memory")):
            raise ValueError("give each job's cores and memory, such as `cores: 4` and `memory: 8GB`")
        arguments = ["--no-dashboard", "--dashboard-address", HTTP_ADDRESS]
        if walltime := self._setting("walltime"):
            arguments += lifetime_arguments(walltime_seconds(self._file.system, walltime))
        scheduler = {"dashboard": False, "dashboard_address": HTTP_ADDRESS}
        scheduler |= {key.replace("-", "_"): value for key, value in self._setting("scheduler_options", {}).items()}
        if not (self._setting("interface") or scheduler.keys() & {"host", "interface"}):
            scheduler["host"] = reachable_host()
        security = self._setting("security", True)
        if not isinstance(security, bool):
            raise ValueError(f"security must be true or false, not {security!r}")
        return self._file.options | {
            **worker_paths(self._setting("python"), self._setting("local_directory")),
            "job_cls": job_class(self._class.job_cls),
            # Each core gets a process, as parts of a block hold Python's global lock.
            "processes": self._setting("processes", self._setting("cores")),
            "worker_extra_args": arguments + self._setting("worker_extra_args", []),
            "scheduler_options": scheduler,
            "security": self._temporary_keys() if security else None,
            "silence_logs": False,
        }

    def _temporary_keys(self) -> Security:
        """A key for this run alone, in a folder that the jobs can read and other users cannot."""
        shared = Path(self._setting("shared_temp_directory", ".")).expanduser().absolute()
        folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix=".metasweep-tls-", dir=shared)))
        made, key, certificate = Security.temporary(), folder / "key.pem", folder / "certificate.pem"
        key.touch(mode=0o600)
        key.write_text(made.tls_worker_key)
        certificate.write_text(made.tls_worker_cert)
        files = {
            f"tls_{role}_{part}": str(path)
            for role in ("client", "scheduler", "worker")
            for part, path in (("key", key), ("cert", certificate))
        }
        return Security(require_encryption=True, tls_ca_file=str(certificate), **files)

    def connect(self, blocks: int) -> Client:
        return self._resources.enter_context(Client(self._cluster, set_as_default=False))

    def tend(self, blocks_left: int) -> None:
        busy, arrived = self._cluster.sync(self._look)
        for name in (busy.keys() | arrived) & self._jobs.keys():
            self._jobs[name].seen, self._false_starts, self._proven = time.monotonic(), 0, True
        ended = self._ended([name for name in self._jobs if name not in busy])
        needed = math.ceil(blocks_left / (_BLOCKS_PER_WORKER * self._processes))
        wanted = min(max(needed, self._file.minimum_jobs), self._most)
        alive = [name for name in self._jobs if name not in ended]
        # Jobs that are still queued go first, and a job that is computing is never cancelled.
        spare = sorted((name for name in alive if not busy.get(name)), key=lambda name: name in busy)
        cancelled = ended + spare[: max(0, len(alive) - wanted)]
        if cancelled or len(alive) < wanted:
            try:
                self._cluster.sync(self._change, cancelled, wanted - len(alive))
            except (RuntimeError, OSError, ValueError) as error:
                raise RunError(f"could not submit a job with {self._file.path}: {str(error).strip()}") from None
            self._changed = time.monotonic()

    async def _look(self) -> tuple[dict[str, bool], set[str]]:
        """For each job that has workers, whether any has a task; and the jobs that connected since the last look."""
        busy: dict[str, bool] = {}
        for worker in self._cluster.scheduler.workers.values():
            job = _job_of(worker.name)
            busy[job] = busy.get(job, False) or bool(worker.processing)
        arrived, self._arrivals.jobs = self._arrivals.jobs, set()
        return busy, arrived

    async def _change(self, cancelled: list[str], added: int) -> None:
        """No name is used twice, as Dask cancels whichever job has the name of a worker that it lost."""
        for name in cancelled:
            del self._jobs[name], self._cluster.worker_spec[name]
        names = [next(self._names) for _ in range(added)]
        self._cluster.worker_spec.update(dict.fromkeys(names, self._cluster.new_spec))
        await self._cluster
        self._jobs.update({name: _Job(self._cluster.workers[name]) for name in names})

    def _ended(self, empty: list[str]) -> list[str]:
        """Of the jobs with no worker, those that will get none."""
        now, gone = time.monotonic(), self._left_queue(empty)
        # Once the settings have worked, a queue that someone empties is filled once more.
        limit = max(_FALSE_STARTS, len(self._jobs)) * (2 if self._proven else 1)
        for name in gone:
            self._false_starts += self._jobs[name].seen is None
            if self._false_starts >= limit:
                logs, number = self._setting("log_directory", "the current folder"), self._jobs[name].submitted.job_id
                raise RunError(
                    f"jobs end before their workers connect, most recently job {number}; see their logs "
                    f"in {logs}. If they cannot reach {self._cluster.scheduler_address}, set `interface` in "
                    f"{self._file.path}"
                )
        return [name for name in empty if name in gone or now - (self._jobs[name].seen or now) > _GRACE_SECONDS]

    def _left_queue(self, names: list[str]) -> list[str]:
        """Those that SLURM no longer lists. It is asked less often the longer nothing changes."""
        now, (soonest, latest) = time.monotonic(), _QUEUE_SECONDS
        due = now - self._asked > min(soonest + (now - self._changed) / 10, latest)
        if not (names and due and self._file.system == "slurm"):
            return []
        self._asked = now
        gone = left_slurm(self._jobs[name].submitted for name in names)
        return [name for name in names if self._jobs[name].submitted in gone]

    def close(self) -> None:
        self._resources.close()
