"""Clusters that someone else started, and that go on after the run."""

import json
import os
import re
from contextlib import ExitStack, suppress
from pathlib import Path

from distributed import Client

from metasweep._cluster.pool import PathLike, Pool, dask_silenced
from metasweep._errors import InputError, RunError

_CONNECT_SECONDS = 10


class ClientPool(Pool):
    """The caller's client, which is left open."""

    outlives_run = True

    def __init__(self, client: Client) -> None:
        if not isinstance(client, Client):
            raise InputError(f"client must be a distributed.Client, not {client!r}; an address goes in scheduler=")
        if client.asynchronous or client.status != "running":
            raise InputError("client is closed or asynchronous; give an ordinary distributed.Client that is running")
        self._client = client

    def connect(self, blocks: int) -> Client:
        return self._client

    def tend(self, blocks_left: int) -> None:
        """The cluster's owner looks after its workers."""

    def close(self) -> None:
        """Nothing was started."""


class SchedulerPool(Pool):
    """A scheduler's address, or the file that it wrote. TLS keys come from Dask's own configuration."""

    outlives_run = True

    def __init__(self, scheduler: PathLike) -> None:
        self._address = _address(os.fspath(scheduler))
        self._connection = ExitStack()

    def connect(self, blocks: int) -> Client:
        self._connection.enter_context(dask_silenced())
        try:
            client = Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, TypeError, RuntimeError) as error:
            keys = ", and that distributed.comm.tls names its keys" if self._address.startswith("tls") else ""
            raise RunError(
                f"cannot connect to the scheduler at {self._address} ({error}); check that it is running{keys}"
            ) from error
        except ValueError as error:
            raise InputError(f"the scheduler's address {self._address!r} is not valid: {error}") from error
        self._connection.callback(client.close, timeout=_CONNECT_SECONDS)
        return client

    def tend(self, blocks_left: int) -> None:
        """The cluster's owner looks after its workers."""

    def close(self) -> None:
        with suppress(OSError):
            self._connection.close()


def _address(scheduler: str) -> str:
    if re.fullmatch(r"\w+://.+|[^/\\]+:\d+", scheduler):
        return scheduler
    try:
        return json.loads(Path(scheduler).expanduser().read_bytes())["address"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"the scheduler {scheduler!r} is neither an address, such as tcp://127.0.0.1:8786, nor a file written by "
            f"`dask scheduler --scheduler-file` ({type(error).__name__}: {error})"
        ) from error
