"""Load and initialise the MPI library, and refuse a launcher that it cannot work with.

mpi4py is optional, and importing `mpi4py.MPI` starts MPI, so it is imported only inside functions.
"""

import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from parsem.errors import InputError
from parsem.parallel.launcher import ALONE_VARIABLE, Launch, mpi_is_loaded, runs_alone, spans_hosts

if TYPE_CHECKING:
    from parsem.parallel.team import Team  # it loads NumPy, which `parsem --version` does not need

# A package that ships PETSc, SLEPc and MUMPS prebuilt, with an MPICH to match.
_PREBUILT_WHEEL = "dolfinx_solver"
# If one of these is set, MPI_Init tries to contact a launcher.
_SIGNS_OF_A_LAUNCHER = ("PMI_RANK", "PMI_ID", "PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_STEP_ID")
# The variables that lead MPI_Init to a launcher. PMIx's settings and installation path are not among them.
_LAUNCHER_VARIABLE = re.compile(
    r"PMI_|PMIX_(?!MCA_|INSTALL_)|SLURM_|PALS_|MPI_LOCAL|I_MPI_PMI|(OMPI|MV2)_COMM_WORLD_|OMPI_MCA_(ess|orte_|pmix)"
)


def has_prebuilt_wheel() -> bool:
    """Tell whether PETSc and MPI come from the prebuilt wheel, without loading them."""
    return importlib.util.find_spec(_PREBUILT_WHEEL) is not None


def has_mpi4py() -> bool:
    """Tell whether mpi4py is installed, without loading it."""
    return importlib.util.find_spec("mpi4py") is not None


def join_launched_job(launched: Launch) -> Any:
    """Initialise MPI together with the other ranks, and return the module `mpi4py.MPI`. Collective.

    Return None if mpi4py is missing and there may be no other rank. Raise InputError if there are other ranks but this
    MPI cannot reach them, since each would otherwise solve the whole problem by itself.
    """
    if has_prebuilt_wheel() and spans_hosts(launched):
        # On its default network module, UCX, the wheel's MPICH hangs inside MUMPS when a group spans two hosts.
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    try:
        mpi = _import_mpi()
    except ImportError as error:
        if launched.size == 1:
            return None
        raise InputError(
            f"{launched.name} started {launched.size} processes, but mpi4py does not import here "
            f"({str(error).splitlines()[0]}), so each would solve the whole problem alone. "
            "Install mpi4py (`make setup` does), or run without the launcher."
        ) from None
    if not mpi.Is_initialized():
        if _would_abort_on_pmix(mpi):
            _refuse_launcher(f"{launched.name} started this job through PMIx, which this MPI cannot use", mpi)
        mpi.Init_thread()
    if mpi.COMM_WORLD.Get_size() == 1 < launched.size:
        _refuse_launcher(f"{launched.name} started {launched.size} processes, but each is rank 0 of 1", mpi)
    return mpi


def start_mpi() -> Any:
    """Return the module `mpi4py.MPI`, initialised. Raise ImportError if there is no working mpi4py.

    A process that runs alone starts MPI as a singleton, a world of one, even inside a launcher's step.
    """
    with _launcher_hidden():
        mpi = _import_mpi()
        if not mpi.Is_initialized():
            mpi.Init_thread()
    return mpi


def load_mpi_before_petsc() -> None:
    """Do what must precede the first import of petsc4py. Local.

    PETSc would call MPI_Init itself, and hang in an `srun --pty` shell. The prebuilt wheel must load its MPI library
    before its PETSc; it raises ImportError if another petsc4py is ahead of its own on the path.
    """
    if _inherited_a_launcher():
        with suppress(ImportError):
            start_mpi()
    if has_prebuilt_wheel():
        importlib.import_module(_PREBUILT_WHEEL)


def petsc_communicator(job: "Team") -> Any:
    """Return the communicator on which to initialise PETSc, or None for its default, all the ranks.

    PETSc starts collectively, so the default would hang a job that has only some of the ranks.
    """
    if job.comm is None:
        return None
    mpi = _import_mpi()
    return mpi.COMM_SELF if job.size < mpi.COMM_WORLD.Get_size() else None


def loaded_mpi_versions() -> dict[str, str]:
    """Return the versions of mpi4py and of its MPI library, or nothing if this process has not loaded them."""
    if not mpi_is_loaded():
        return {}
    name, numbers = _import_mpi().get_vendor()
    return {"mpi4py": sys.modules["mpi4py"].__version__, "mpi": f"{name} {'.'.join(map(str, numbers))}"}


def unlink_shared_memory() -> None:
    """Remove the name of MPICH's shared-memory segment. Call it once every rank has mapped the segment.

    MPICH 5 leaves the segment behind when a job is aborted, and the same job, requeued, then fails to start.
    """
    with suppress(OSError):
        for name in set(re.findall(r"/dev/shm/mpich_\w+$", Path("/proc/self/maps").read_text(), re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


def _import_mpi() -> Any:
    """Return the module `mpi4py.MPI` without initialising MPI, so that the launcher can be checked first."""
    try:
        import mpi4py

        if not mpi_is_loaded():
            mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except RuntimeError as error:  # mpi4py 4 raises this when it finds no MPI library
        raise ImportError(str(error)) from error
    return MPI


def _inherited_a_launcher() -> bool:
    """Tell whether the environment points to a launcher that this process must not contact."""
    return any(name in os.environ for name in _SIGNS_OF_A_LAUNCHER) and runs_alone()


@contextmanager
def _launcher_hidden() -> Iterator[None]:
    """Take an inherited launcher's variables out of the environment until the block ends."""
    names = [name for name in os.environ if _LAUNCHER_VARIABLE.match(name)] if _inherited_a_launcher() else []
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _would_abort_on_pmix(mpi: Any) -> bool:
    """Tell whether the launcher offers only PMIx to an MPICH that was built without it."""
    offers_only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
    lacks_pmix = mpi.get_vendor()[0] == "MPICH" and "pmix" not in mpi.Get_library_version().lower()
    # Under srun, a site's MPICH may use a PMI library that its version string does not mention.
    is_certain = has_prebuilt_wheel() or "OMPI_COMM_WORLD_RANK" in os.environ
    return offers_only_pmix and lacks_pmix and is_certain


def _refuse_launcher(symptom: str, mpi: Any) -> NoReturn:
    raise InputError(
        f"{symptom}: the launcher belongs to another MPI than mpi4py's {mpi.get_vendor()[0]}. Use that MPI's own "
        "mpiexec (the one beside this Python, if there is one), or give srun the right --mpi, such as --mpi=pmi2 for "
        f"MPICH or --mpi=pmix for Open MPI. If you started only this one process, set {ALONE_VARIABLE}=1."
    )
