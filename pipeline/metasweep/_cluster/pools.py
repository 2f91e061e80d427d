"""Choosing the pool that a run's options ask for."""

from distributed import Client

from metasweep._cluster.existing import ClientPool, SchedulerPool
from metasweep._cluster.jobqueue import JobQueuePool
from metasweep._cluster.local import LocalPool
from metasweep._cluster.pool import PathLike, Pool
from metasweep._errors import InputError


def open_pool(
    client: Client | None = None,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    cluster: PathLike | None = None,
) -> Pool:
    """With `cluster`, `workers` is the most that it may grow to."""
    options = {"client": client, "scheduler": scheduler, "cluster": cluster, "workers": workers}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1 and given != ["cluster", "workers"]:
        raise InputError(f"{' and '.join(given)} each say where the workers come from; give only one of them")
    if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}")
    if cluster is not None:
        return JobQueuePool(cluster, workers)
    if client is not None:
        return ClientPool(client)
    if scheduler is not None:
        return SchedulerPool(scheduler)
    return LocalPool(workers)
