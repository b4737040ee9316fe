"""Processes for tests: time-limited, on loopback, with either MPI, as root and oversubscribed."""

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Copied now: once a test has started MPI in this process, what a child inherits would misdirect another launcher.
ENVIRONMENT = {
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


def launcher():
    """The mpiexec beside this Python belongs to its mpi4py; else the system's does."""
    beside = Path(sys.executable).with_name("mpiexec")
    return str(beside) if beside.exists() else shutil.which("mpiexec")


def pytest_collection_modifyitems(items):
    if launcher() is None or importlib.util.find_spec("mpi4py") is None:
        for item in items:
            if item.get_closest_marker("mpi"):
                item.add_marker(pytest.mark.skip(reason="needs mpi4py and mpiexec"))


def family(pid):
    """A process and its descendants, which a launcher may have put in sessions of their own."""
    listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True, check=True).stdout
    pairs = [tuple(map(int, line.split())) for line in listing.splitlines()]
    members = [pid]
    for member in members:
        members += [child for child, parent in pairs if parent == member]
    return members


class Started(subprocess.Popen):
    """This Python with some arguments, on so many ranks; 0 ranks means no launcher."""

    def __init__(self, ranks, *arguments, env=None, **settings):
        prefix = [launcher(), "-n", str(ranks)] if ranks else []
        settings = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
        environment = {name: value for name, value in (ENVIRONMENT | (env or {})).items() if value is not None}
        command = [*prefix, sys.executable, *map(str, arguments)]
        super().__init__(command, env=environment, text=True, start_new_session=True, **settings)

    def kill_all(self):
        if self.poll() is None:
            for pid in family(self.pid):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        self.communicate()

    def result(self, timeout=60):
        try:
            stdout, stderr = self.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            self.kill_all()
            raise
        return subprocess.CompletedProcess(self.args, self.returncode, stdout, stderr)


@pytest.fixture
def start():
    """start(ranks, *python_arguments, env=None) -> Started. What still runs after the test is killed."""
    started = []

    def start(*arguments, **settings):
        started.append(Started(*arguments, **settings))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill_all()


@pytest.fixture(scope="session")
def mpiexec():
    """mpiexec(ranks, *python_arguments, timeout=60, env=None) -> CompletedProcess."""
    return lambda *arguments, timeout=60, **settings: Started(*arguments, **settings).result(timeout)


@pytest.fixture(scope="session")
def parsem_cli(mpiexec):
    """parsem_cli(*words, ranks=0) -> CompletedProcess."""
    return lambda *words, ranks=0, **settings: mpiexec(ranks, "-m", "parsem", *words, **settings)
