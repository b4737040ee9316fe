"""Describe what is installed. Each public function returns the text of one entry of `parsem doctor`."""

import importlib
import os
import platform
import shutil
import socket
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from parsem.parallel.launcher import launch
from parsem.parallel.runtime import loaded_mpi_versions, start_mpi
from parsem.parallel.team import Team
from parsem.parallel.threads import chosen_setting
from parsem.slicing.engines.petsc import PetscEngine, import_problem
from parsem.slicing.engines.selection import choose_engine
from parsem.store.versions import library_versions, parsem_version

_OPEN_MPI_SIGNS = ("Open MPI", "OpenRTE", "open-mpi")  # in the answer to `mpiexec --version`
_SECONDS_TO_ASK_LAUNCHER = 10
_WHEEL_GLIBC = (2, 34)  # the prebuilt wheel is tagged manylinux_2_34


def own_version() -> str:
    """Return parsem's version and the Python that runs it."""
    return f"{parsem_version()}, on Python {platform.python_version()} ({sys.executable})"


def libraries() -> str:
    """Return the versions of the libraries that every installation has."""
    versions = library_versions()
    found = [f"{name} {versions[name]}" for name in ("numpy", "scipy", "h5py", "hdf5")]
    return ", ".join(found + [f"{name} {_installed_version(name)}" for name in ("matplotlib", "meshio")])


def _installed_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "missing"


def mesher() -> str:
    """Return Gmsh's version, or why it does not load."""
    try:
        return importlib.import_module("gmsh").__version__
    except (ImportError, OSError) as error:
        return f"does not import ({error}), so shapes that need a mesher are refused; `make setup` installs it"


def _mpi_vendor() -> str | None:
    """Start MPI, and return its library's name and version, or None if there is none."""
    try:
        start_mpi()
    except ImportError:
        return None
    return loaded_mpi_versions()["mpi"]


def mpi(world: Team) -> str:
    """Return the MPI library's version and the hosts of the ranks. Collective."""
    if (vendor := _mpi_vendor()) is None:
        return "none: mpi4py does not import, so a job has one rank; shards still work"
    hosts = sorted(set(world.allgather(socket.gethostname())))
    ranks = f"; {world.size} ranks on {', '.join(hosts)}" if world.size > 1 else ""
    return f"{vendor}, through mpi4py {loaded_mpi_versions()['mpi4py']}{ranks}"


def launchers_on_disk() -> dict[str, str]:
    """Return the answer to --version of the mpiexec beside this Python and of the one on the PATH, by their paths."""
    if launch() is not None:
        return {}
    found = {}
    for path in filter(None, (shutil.which("mpiexec", path=Path(sys.executable).parent), shutil.which("mpiexec"))):
        try:
            found[path] = subprocess.run(
                [path, "--version"],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=_SECONDS_TO_ASK_LAUNCHER,
            ).stdout
        except (OSError, subprocess.TimeoutExpired):
            found[path] = ""
    return found


def launcher(on_disk: dict[str, str]) -> str:
    """Return the launcher that started this process or, without one, whether each of `on_disk` suits mpi4py."""
    if (launched := launch()) is not None:
        return launched.name
    vendor = _mpi_vendor()
    lines = []
    for path, banner in on_disk.items():
        if vendor is None:
            verdict = "needs mpi4py"
        elif not banner:
            verdict = "does not tell its version"
        elif any(sign in banner for sign in _OPEN_MPI_SIGNS) == vendor.startswith("Open MPI"):
            verdict = "is of mpi4py's MPI family"
        else:
            verdict = "belongs to another MPI than mpi4py's: do not use it"
        lines.append(f"{path} {verdict}")
    lines = lines or ["no mpiexec was found"]
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        lines.append("this process is inside a SLURM step but is not one of its tasks, so it runs alone")
    return "\n".join(lines)


def petsc(world: Team) -> str:
    """Return how PETSc was built, or why there is none. Raise for a build that parsem refuses. Collective."""
    engine = choose_engine()
    if not isinstance(engine, PetscEngine):
        return f"none, so the embedded engine runs, without MUMPS or groups: {import_problem()}{_glibc_note()}"
    engine.start(world)
    versions = ", ".join(f"{name} {version}" for name, version in engine.versions().items())
    return f"{versions}\n{engine.build_description()}"


def _glibc_note() -> str:
    """Return a line on why pip finds no prebuilt PETSc for this system, or nothing if glibc is not the cause."""
    name, version = platform.libc_ver()
    if name != "glibc" or tuple(map(int, version.split(".")[:2])) >= _WHEEL_GLIBC:
        return ""
    return (
        f"\nthe prebuilt wheel needs glibc {'.'.join(map(str, _WHEEL_GLIBC))}, and this system has {version}: "
        "use your site's PETSc or conda's (docs/cluster.md)"
    )


def blas() -> str:
    """Return each loaded BLAS library, with the number of threads that a rank would give it."""
    import scipy.linalg  # noqa: F401  (its wheel has a BLAS of its own)
    from threadpoolctl import threadpool_info

    lines = []
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            setting = chosen_setting(pool["internal_api"])
            threads = f"a run keeps your {setting}" if setting else "a run uses 1 thread per rank"
            lines.append(f"{pool['internal_api']} {pool['version']} ({Path(pool['filepath']).name}): {threads}")
    return "\n".join(lines) or "no tuned BLAS was found; the reference one is many times slower than OpenBLAS or MKL"
