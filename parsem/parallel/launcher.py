"""Find out from the environment whether a launcher, such as mpiexec or srun, started this process as a rank.

This must be known before MPI starts, because MPI_Init hangs or aborts when it trusts the variables of a launcher that
is not waiting for this process. Everything here is local, and nothing starts MPI.
"""

import os
import sys
from dataclasses import dataclass

from parsem.errors import InputError
from parsem.parallel.slurm_step import is_interactive_or_batch

ALONE_VARIABLE = "PARSEM_ALONE"
_SWITCH_VALUES = {
    "1": True,
    "true": True,
    "yes": True,
    "on": True,
    "0": False,
    "false": False,
    "no": False,
    "off": False,
}
# SLURM numbers its own steps (batch, extern, and the shell of salloc) from here up.
_FIRST_SPECIAL_STEP = 0xFFFFFFF0


@dataclass(frozen=True)
class Launch:
    """This process's place in a job that a launcher started."""

    name: str  # of the launcher, for messages
    rank: int
    size: int
    size_is_exact: bool = True  # otherwise `size` is a lower bound


@dataclass(frozen=True)
class _Launcher:
    """The variables by which a launcher tells each process its rank and the number of ranks."""

    name: str
    rank_variable: str
    size_variable: str = ""  # empty if it does not tell
    size_is_exact: bool = False  # some tell only the number of ranks on this host

    def read(self) -> Launch | None:
        """Return what the variables say, or None if they are not set."""
        rank = environment_integer(self.rank_variable)
        size = environment_integer(self.size_variable) if self.size_variable else 1
        if rank is None or size is None:
            return None
        return Launch(self.name, rank, max(size, rank + 1), self.size_is_exact)


_PMI = _Launcher("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_RANK", "PMI_SIZE", True)
_SRUN = _Launcher("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", True)
# The innermost launcher comes first: inside an allocation, mpiexec's ranks inherit the variables of an srun.
_LAUNCHERS = (
    _Launcher("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", True),
    _Launcher("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", True),
    _PMI,
    _Launcher("a PMI launcher (MPICH's or Intel's mpiexec)", "PMI_ID", "MPI_LOCALNRANKS"),
    _SRUN,
    _Launcher("Cray PALS", "PALS_RANKID", "PALS_LOCAL_SIZE"),
    _Launcher("a PMIx launcher", "PMIX_RANK"),
    _Launcher("a PMI launcher", "PMI_RANK"),
    _Launcher("aprun", "ALPS_APP_PE"),
)


def launch() -> Launch | None:
    """Return this process's rank and its job's size, or None if no launcher started it.

    A batch script's own process, and a command typed into the shell of `salloc` or `srun --pty`, carry SLURM's
    variables but are no ranks. PARSEM_ALONE=1 forces None, and PARSEM_ALONE=0 trusts srun's variables everywhere.
    """
    switch = alone_switch()
    if switch:
        return None
    for launcher in _LAUNCHERS:
        launched = launcher.read()
        if launched is None or (launcher is _PMI and _pmi_is_from_srun()):
            continue
        if launcher is _SRUN:
            if switch is None and launched.rank == 0 and is_interactive_or_batch():
                return None
            if (environment_integer("SLURM_STEP_ID") or 0) >= _FIRST_SPECIAL_STEP:
                continue  # the shell of salloc lists the whole allocation, but is one process
        return launched
    return None


def _pmi_is_from_srun() -> bool:
    """Tell whether PMI_RANK was set by `srun --mpi=pmi2`, and not by an mpiexec inside its step.

    Then SLURM_PROCID is the better witness: every step sets it anew, while PMI_RANK may be left from an outer step.
    """
    return "PMI_JOBID" in os.environ and "MPI_LOCALNRANKS" not in os.environ and _SRUN.read() is not None


def alone_switch() -> bool | None:
    """Return the value of PARSEM_ALONE, or None if it is not set to a valid one."""
    return _SWITCH_VALUES.get(os.environ.get(ALONE_VARIABLE, "").strip().lower())


def check_alone_switch() -> None:
    """Raise InputError if PARSEM_ALONE has a value that means nothing."""
    value = os.environ.get(ALONE_VARIABLE, "").strip()
    if value and alone_switch() is None:
        raise InputError(f"{ALONE_VARIABLE}={value} means nothing. Set it to 1 to run one process, or unset it.")


def runs_alone() -> bool:
    """Tell whether this process has no other ranks to meet, so that it need not contact a launcher.

    That includes the only task of `srun -n 1`. A launcher accepts one MPI_Init per task, so a second solve in the same
    task would abort if the first had used that up.
    """
    launched = launch()
    return launched is None or (launched.size == 1 and launched.size_is_exact and alone_switch() is None)


def is_first_process() -> bool:
    """Tell whether this process prints for the job: it is rank 0, or no launcher started it."""
    launched = launch()
    return launched is None or launched.rank == 0


def mpi_is_loaded() -> bool:
    """Tell whether this process has loaded the MPI library."""
    return sys.modules.get("mpi4py.MPI") is not None


def spans_hosts(launched: Launch) -> bool:
    """Tell whether the job has ranks on several hosts, as far as MPICH's mpiexec or srun reveals it."""
    ranks_here = environment_integer("MPI_LOCALNRANKS") or launched.size
    return ranks_here < launched.size or (environment_integer("SLURM_STEP_NUM_NODES") or 1) > 1


def environment_integer(name: str) -> int | None:
    """Return the value of an environment variable, or None unless it is a non-negative integer."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None
