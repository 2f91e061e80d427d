"""A cluster file: dask-jobqueue's own settings for one queueing system, and the limits of scaling."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from metasweep._cluster.pool import PathLike
from metasweep._errors import InputError
from metasweep._files import read_text
from metasweep._yaml_errors import explain_yaml

# The key under `jobqueue`: the name of the cluster's class.
SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}

_DEFAULT_SCALING = {"minimum_jobs": 1, "maximum_jobs": 10}


@dataclass(frozen=True)
class ClusterFile:
    """`options` are keyword arguments of the cluster's class."""

    path: Path
    system: str
    options: dict[str, Any]
    minimum_jobs: int
    maximum_jobs: int

    @classmethod
    def read(cls, file: PathLike) -> "ClusterFile":
        path = Path(file).expanduser()
        try:
            text = read_text(path)
            document = yaml.safe_load(text)
        except InputError as error:
            raise InputError(f"cannot read the cluster file {path}: {error}") from error
        except yaml.YAMLError as error:
            raise InputError(f"cannot read the cluster file {path}: {explain_yaml(error, text)}") from None
        top = _table(path, "the file", document, allowed={"jobqueue", "adapt"})
        systems = _table(path, "jobqueue", top.get("jobqueue"), allowed=set(SYSTEMS))
        if len(systems) != 1:
            raise InputError(f"{path}: jobqueue must hold exactly one of {', '.join(SYSTEMS)}; see deploy/slurm.yaml")
        [(system, settings)] = systems.items()
        options = _table(path, f"jobqueue.{system}", settings)
        if "name" in options:
            options["job_name"] = options.pop("name")
        scaling = _DEFAULT_SCALING | _table(path, "adapt", top.get("adapt", {}), allowed=set(_DEFAULT_SCALING))
        least, most = scaling["minimum_jobs"], scaling["maximum_jobs"]
        if not (isinstance(least, int) and isinstance(most, int) and 0 <= least <= most and most >= 1):
            raise InputError(
                f"{path}: adapt needs whole numbers with minimum-jobs ≤ maximum-jobs and maximum-jobs ≥ 1, "
                f"not {least!r} and {most!r}"
            )
        return cls(path, system, options, least, most)


def _table(path: Path, name: str, table: Any, allowed: set[str] | None = None) -> dict[str, Any]:
    """The entries that are not null, with underscores for dashes."""
    if not isinstance(table, dict):
        raise InputError(f"{path}: {name} must be a table of settings, not {table!r}; see deploy/slurm.yaml")
    entries = {str(key).replace("-", "_"): value for key, value in table.items() if value is not None}
    if allowed is not None and (unknown := entries.keys() - allowed):
        raise InputError(f"{path}: unknown key {min(unknown)!r} in {name}; it may hold {', '.join(sorted(allowed))}")
    return entries


def walltime_seconds(system: str, walltime: Any) -> int:
    """A walltime as its queueing system reads it. It is 0 if there is no limit."""
    if str(walltime).upper() in ("UNLIMITED", "INFINITE", "-1", "0"):
        return 0
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime) if isinstance(walltime, str) else None
    if not match:
        # Without quotes, YAML reads 12:00:00 as the number 43200, which SLURM would take for minutes.
        raise ValueError(f'walltime must be text in quotes, such as "01:00:00", not {walltime!r}')
    fields = [int(field) for field in match[2].split(":")]
    if match[1] or len(fields) == 3 or system == "oar" or (system == "lsf" and len(fields) == 2):
        first_unit = 3600
    else:
        first_unit = 60 if len(fields) == 2 or system in ("slurm", "lsf") else 1
    return 86400 * int(match[1] or 0) + sum(field * first_unit // 60**place for place, field in enumerate(fields))


def lifetime_arguments(walltime: int) -> list[str]:
    """Options that make a worker retire before the walltime, with room for its start-up and for the stagger."""
    if not walltime:
        return []
    margin = min(max(60, walltime // 20), walltime // 3)
    stagger = margin // 3
    return ["--lifetime", f"{walltime - margin - stagger}s", "--lifetime-stagger", f"{stagger}s"]
