"""A one-node SLURM on loopback, run from a folder of its own."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from commands import wait_for

_SEARCH_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin"

_CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=2
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=main Nodes=localhost Default=YES State=UP
"""


def missing_programs() -> list[str]:
    names = ("munged", "slurmctld", "slurmd", "sbatch", "squeue", "scancel", "sinfo")
    return [name for name in names if not shutil.which(name, path=_SEARCH_PATH)]


class Slurm:
    def __init__(self, configuration: Path) -> None:
        self.environment = {"SLURM_CONF": str(configuration)}

    def ask(self, *command: str) -> str:
        unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        return subprocess.run(command, env=unfiltered | self.environment, capture_output=True, text=True).stdout

    def jobs(self, states: str = "PENDING,RUNNING,COMPLETING") -> list[str]:
        return self.ask("squeue", "--noheader", "--format=%i", f"--states={states}").split()

    def cancel_all(self) -> None:
        if jobs := self.jobs():
            self.ask("scancel", *jobs)
            wait_for(lambda: not self.jobs())


@contextmanager
def one_node_slurm() -> Iterator[Slurm]:
    with ExitStack() as stack:
        # pytest's folders have names too long for a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        slurm = Slurm(folder / "slurm.conf")
        with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
            ports = {"controller_port": first.getsockname()[1], "node_port": second.getsockname()[1]}
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder, user=getpass.getuser(), **ports))
        (folder / "munge.key").touch(mode=0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        log, daemons = stack.enter_context((folder / "log").open("w")), []

        def start(name: str, *arguments: str) -> None:
            command = [shutil.which(name, path=_SEARCH_PATH), *arguments]
            daemons.append(subprocess.Popen(command, env=os.environ | slurm.environment, stdout=log, stderr=log))
            stack.callback(daemons[-1].wait)
            stack.callback(daemons[-1].terminate)

        def alive() -> bool:
            assert all(daemon.poll() is None for daemon in daemons), (folder / "log").read_text()
            return True

        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        start("munged", "--foreground", "--force", *(f"--{key}={folder}/munge.{end}" for key, end in files.items()))
        wait_for(lambda: alive() and (folder / "munge.socket").exists())
        start("slurmctld", "-D", "-c")
        start("slurmd", "-D", "-N", "localhost")
        wait_for(lambda: alive() and slurm.ask("sinfo", "--noheader", "--format=%T").strip() == "idle")
        stack.callback(slurm.cancel_all)
        yield slurm
