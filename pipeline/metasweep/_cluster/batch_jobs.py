"""dask-jobqueue's jobs, made to work with any path, and on SLURM with any cluster and any shell settings."""

import os
import re
import shlex
import socket
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import psutil
from distributed import Security, Status

_SQUEUE_SECONDS = 10


def job_class(base: Any) -> Any:
    """The class for one queueing system's jobs."""
    return type(base.__name__, (_SlurmJob if base.config_name == "slurm" else _Job, base), {})


def worker_paths(python: str | None, local_directory: str | None) -> dict[str, str]:
    """Settings that dask-jobqueue puts in a shell command as they are. A user's `python` may be several words."""
    paths = {"python": python or shlex.quote(sys.executable)}
    if local_directory:
        paths["local_directory"] = _quoted(local_directory)
    return paths


def _quoted(text: str) -> str:
    """In quotes that leave a variable such as $TMPDIR its meaning."""
    return f'"{text}"' if re.search(r"\s", text) and not re.search(r"""["'\\`(]""", text) else text


class _Job:
    """dask-jobqueue would write the paths of the keys into the command without quotes."""

    cluster_name: str | None = None

    def __init__(self, *args: Any, security: Security | None, worker_extra_args: list[str], **options: Any) -> None:
        files = security.get_tls_config_for_role("worker") if security else {}
        keys = [
            f"--tls-{key.replace('_', '-')} {shlex.quote(files[key])}" for key in ("ca_file", "cert", "key") if files
        ]
        super().__init__(*args, worker_extra_args=[*worker_extra_args, *keys], **options)  # type: ignore[call-arg]

    async def close(self) -> None:
        await super().close()  # type: ignore[misc]
        # Dask asserts that its jobs end up closed, but dask-jobqueue cancels them without marking them so.
        self.status = Status.closed


class _SlurmJob(_Job):
    # A site's own sbatch may print other things first.
    job_id_regexp = r"(?s)(?:.*Submitted batch job |\D*)(?P<job_id>\d+(?:(?: on cluster |;)\S+)?)"

    job_id: str
    job_header: str
    job_name: str | None
    log_directory: str | None

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        logs = f"{self.log_directory}/{self.job_name or 'worker'}-%J"
        for line in (f"-J {self.job_name}", f"-e {logs}.err", f"-o {logs}.out"):
            self.job_header = self.job_header.replace(f"#SBATCH {line}\n", f"#SBATCH {line[:3]}{_quoted(line[3:])}\n")

    async def start(self) -> None:
        await super().start()  # type: ignore[misc]
        self.job_id, *elsewhere = re.split(" on cluster |;", self.job_id)
        self.cluster_name = elsewhere[0] if elsewhere else None
        self.cancel_command = shlex.join(_command("scancel", self.cluster_name))


def _command(name: str, cluster: str | None) -> list[str]:
    """squeue or scancel, without the variables such as SQUEUE_PARTITION that make them pass over some jobs."""
    filters = [word for key in os.environ if key.startswith(f"{name.upper()}_") for word in ("-u", key)]
    return ["env", *filters, name, *([f"--clusters={cluster}"] if cluster else [])]


def left_slurm(jobs: Iterable[Any]) -> list[Any]:
    """The jobs that their clusters no longer list. A cluster that does not answer has lost none."""
    jobs, gone = list(jobs), []
    for cluster in {job.cluster_name for job in jobs}:
        command = [*_command("squeue", cluster), "--me", "--all", "--noheader", "--format=%i"]
        with suppress(OSError, subprocess.SubprocessError):
            answer = subprocess.run(command, capture_output=True, text=True, check=True, timeout=_SQUEUE_SECONDS)
            gone += [job for job in jobs if job.cluster_name == cluster and job.job_id not in answer.stdout.split()]
    return gone


def reachable_host() -> str:
    """An address at which other machines can reach this one. Debian gives the host name 127.0.1.1."""
    with suppress(OSError):
        if not ip_address(named := socket.gethostbyname(socket.gethostname())).is_loopback:
            return named
    states, preferred = psutil.net_if_stats(), _default_interfaces()
    for name, addresses in sorted(psutil.net_if_addrs().items(), key=lambda item: item[0] not in preferred):
        for address in addresses:
            if address.family == socket.AF_INET and name in states and states[name].isup:
                number = ip_address(address.address)
                if not (number.is_loopback or number.is_link_local):
                    return address.address
    return "127.0.0.1"


def _default_interfaces() -> set[str]:
    try:
        routes = [line.split() for line in Path("/proc/net/route").read_text().splitlines()]
    except OSError:
        return set()
    return {route[0] for route in routes if route[1:2] == ["00000000"]}
