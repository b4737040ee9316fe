"""What the environment says of the launcher that started this process. Nothing here starts MPI."""

import os
from dataclasses import dataclass

# The innermost launcher comes first: inside an allocation, mpiexec's ranks inherit the variables of its srun.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_RANK", "PMI_SIZE"),
    ("a PMI launcher (MPICH's or Intel's mpiexec)", "PMI_ID", "MPI_LOCALNRANKS"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("Cray PALS", "PALS_RANKID", "PALS_LOCAL_SIZE"),
)
_RANKS_WITHOUT_SIZE = (("a PMIx launcher", "PMIX_RANK"), ("a PMI launcher", "PMI_RANK"), ("aprun", "ALPS_APP_PE"))


@dataclass(frozen=True)
class Launch:
    name: str
    rank: int
    size: int  # a lower bound, where the launcher does not tell


def launch() -> Launch | None:
    """None for a process that no launcher started, such as a batch script's own."""
    for name, rank_variable, size_variable in _LAUNCHERS:
        rank, size = environment_integer(rank_variable), environment_integer(size_variable)
        # The shell of `salloc` is a step of its own, which lists the whole allocation but is one process.
        if rank is not None and size is not None and not (name == "srun" and _in_special_step()):
            return Launch(name, rank, max(size, rank + 1))
    for name, rank_variable in _RANKS_WITHOUT_SIZE:
        if (rank := environment_integer(rank_variable)) is not None:
            return Launch(name, rank, rank + 1)
    return None


def is_first_process() -> bool:
    """Whether this is the process that speaks for the job."""
    launched = launch()
    return launched is None or launched.rank == 0


def spans_hosts(launched: Launch) -> bool:
    """As far as MPICH's mpiexec or srun tells."""
    here = environment_integer("MPI_LOCALNRANKS") or launched.size
    return here < launched.size or (environment_integer("SLURM_STEP_NUM_NODES") or 1) > 1


def environment_integer(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def _in_special_step() -> bool:
    return (environment_integer("SLURM_STEP_ID") or 0) >= 0xFFFFFFF0
