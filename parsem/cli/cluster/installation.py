"""What is installed here, in words. Each function gives one entry of `parsem doctor`."""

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
from parsem.parallel.team import Team
from parsem.parallel.threads import THREAD_VARIABLES
from parsem.slicing.engines.petsc import import_problem
from parsem.slicing.engines.protocol import choose_engine
from parsem.store.versions import library_versions, parsem_version

_OPEN_MPI_SIGNS = ("Open MPI", "OpenRTE", "open-mpi")


def own_version() -> str:
    return f"{parsem_version()}, on Python {platform.python_version()} ({sys.executable})"


def libraries() -> str:
    versions = library_versions()
    found = [f"{name} {versions[name]}" for name in ("numpy", "scipy", "h5py", "hdf5")]
    return ", ".join(found + [f"{name} {_installed_version(name)}" for name in ("matplotlib", "meshio")])


def _installed_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "missing"


def mesher() -> str:
    try:
        return importlib.import_module("gmsh").__version__
    except (ImportError, OSError) as error:
        return f"does not import ({error}), so shapes that need a mesher are refused; `make setup` installs it"


def _mpi_vendor() -> str | None:
    try:
        name, numbers = importlib.import_module("mpi4py.MPI").get_vendor()
    except (ImportError, RuntimeError):
        return None
    return f"{name} {'.'.join(map(str, numbers))}"


def mpi(world: Team) -> str:
    """Collective."""
    if (vendor := _mpi_vendor()) is None:
        return "none: mpi4py does not import, so a job has one rank; shards still work"
    hosts = sorted(set(world.allgather(socket.gethostname())))
    ranks = f"; {world.size} ranks on {', '.join(hosts)}" if world.size > 1 else ""
    return f"{vendor}, through mpi4py {sys.modules['mpi4py'].__version__}{ranks}"


def launchers_on_disk() -> dict[str, str]:
    """What each mpiexec says of itself: the one beside this Python, and the one on the PATH."""
    if launch() is not None:
        return {}
    found = {}
    for path in filter(None, (shutil.which("mpiexec", path=Path(sys.executable).parent), shutil.which("mpiexec"))):
        try:
            found[path] = subprocess.run(
                [path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=10
            ).stdout
        except (OSError, subprocess.TimeoutExpired):
            found[path] = ""
    return found


def launcher(on_disk: dict[str, str]) -> str:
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
    return "\n".join(lines) or "no mpiexec was found"


def petsc(world: Team) -> str:
    """Raises for a build that parsem refuses. Collective."""
    engine = choose_engine()
    if engine.name != "slepc":
        return f"none, so the embedded engine runs, without MUMPS or groups: {import_problem()}"
    engine.start(world)
    import numpy as np
    from petsc4py import PETSc

    versions = ", ".join(f"{name} {version}" for name, version in engine.versions().items())
    scalars, bits = np.dtype(PETSc.ScalarType), 8 * np.dtype(PETSc.IntType).itemsize
    return (
        f"{versions}\nscalar type {'complex' if scalars.kind == 'c' else 'real'} ({scalars}), {bits}-bit indices, "
        f"{'with' if PETSc.Sys.hasExternalPackage('mumps') else 'without'} MUMPS"
    )


def blas() -> str:
    importlib.import_module("scipy.linalg")
    from threadpoolctl import threadpool_info

    lines = [
        f"{pool['internal_api']} {pool['version']} ({Path(pool['filepath']).name}), threads: {pool['num_threads']}"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ] or ["no tuned BLAS was found; the reference one is many times slower than OpenBLAS or MKL"]
    chosen = [f"{name}={os.environ[name]}" for name in THREAD_VARIABLES if os.environ.get(name)]
    lines.append(f"a run keeps your {' '.join(chosen)}" if chosen else "a run uses 1 thread a rank")
    return "\n".join(lines)
