"""Child processes for tests and checks, with or without MPI.

They have time limits, communicate only on the loopback interface, and run under MPICH or Open MPI, as root, and with
more ranks than cores.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

# Copied now: once this process has started MPI, what a child inherits would misdirect another launcher.
ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^tcp,openib,ofi,uct",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "HYDRA_IFACE": "lo",
    "FI_TCP_IFACE": "lo",
    "FI_SOCKETS_IFACE": "lo",
    "UCX_TLS": "self,sm",
}


def launcher() -> str | None:
    """Return the path of mpiexec, or None. One beside this Python belongs to its mpi4py, and is preferred."""
    beside = Path(sys.executable).with_name("mpiexec")
    return str(beside) if beside.exists() else shutil.which("mpiexec")


def family(pid: int) -> list[int]:
    """Return the ids of a process and of its descendants, which a launcher may have put in sessions of their own."""
    pairs = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            pairs.append((int(path.parent.name), int(path.read_text().rpartition(")")[2].split()[1])))
    members = [pid]
    for member in members:
        members += [child for child, parent in pairs if parent == member]
    return members


class Started(subprocess.Popen):
    """A running copy of this Python with some arguments, on so many MPI ranks; 0 ranks means no launcher.

    `env` changes the environment, and None removes a variable. Other keywords go to `Popen`.
    """

    def __init__(
        self, ranks: int, *arguments: object, env: dict[str, str | None] | None = None, **settings: Any
    ) -> None:
        prefix = [str(launcher()), "-n", str(ranks)] if ranks else []
        settings = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
        environment = {name: value for name, value in (ENVIRONMENT | (env or {})).items() if value is not None}
        command = [*prefix, sys.executable, *map(str, arguments)]
        super().__init__(command, env=environment, text=True, start_new_session=True, **settings)

    def kill_all(self) -> None:
        """Kill the process and its descendants, and wait for it."""
        if self.poll() is None:
            for pid in family(self.pid):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        self.communicate()

    def result(self, timeout: float = 60) -> subprocess.CompletedProcess[str]:
        """Wait for the process, and return its exit code and output. On a timeout, kill it and its descendants."""
        try:
            stdout, stderr = self.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            self.kill_all()
            raise
        return subprocess.CompletedProcess(self.args, self.returncode, stdout, stderr)
