"""All the ranks of a job: starting MPI, forming groups, waiting and agreeing."""

import importlib
import importlib.util
import math
import sys
import time
from collections.abc import Callable
from typing import Any

from parsem.errors import InputError, ParsemError
from parsem.mpi_team import MpiTeam
from parsem.run.launcher import launch
from parsem.team import T, Team


def start_world() -> Team:
    """The ranks that the launcher started, or a team of one without a launcher."""
    launched = launch()
    if importlib.util.find_spec("dolfinx_solver"):
        importlib.import_module("dolfinx_solver")  # the prebuilt wheel must load its MPI before anything else does
    if launched is None and "mpi4py.MPI" not in sys.modules:
        return Team()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # mpi4py 4 raises the second when it finds no MPI library
        if launched is None or launched.size == 1:
            return Team()
        raise InputError(
            f"{launched.name} started {launched.size} processes, but mpi4py does not import here "
            f"({str(error).splitlines()[0]}), so each would solve the whole problem alone. "
            "Install mpi4py (`make setup` does), or run without the launcher."
        ) from None
    if not MPI.Is_initialized():
        MPI.Init()
    size = MPI.COMM_WORLD.Get_size()
    if launched is not None and size == 1 < launched.size:
        raise InputError(
            f"{launched.name} started {launched.size} processes, but each is rank 0 of 1: the launcher belongs to "
            f"another MPI than mpi4py's {MPI.get_vendor()[0]}. Use that MPI's own mpiexec (the one beside this Python, "
            "if there is one), or give srun the right --mpi, such as --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI."
        )
    return MpiTeam(MPI.COMM_WORLD) if size > 1 else Team()


def form_group(world: Team, size: int) -> Team:
    """The team of `size` neighbouring ranks that this rank is in. Collective."""
    if size == world.size:
        return world
    if size > 1:
        return world.split(world.rank // size)
    from mpi4py import MPI

    return MpiTeam(MPI.COMM_SELF)


def completes(request: Any, seconds: float = math.inf) -> bool:
    """Wait for an MPI request asleep: MPI's own waits spin, and take a core from the ranks that still work."""
    start = time.monotonic()
    while not any(request.Test() for _ in range(8)):
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        time.sleep(min(0.02, 0.0005 + waited / 20))
    return True


def wait_for_all(world: Team) -> None:
    if world.size > 1:
        completes(world.comm.Ibarrier())


def on_every_rank(world: Team, work: Callable[[], T]) -> T:
    """Do local work. If any rank refuses it, all raise that rank's error. Collective."""
    if world.size == 1:
        return work()
    result: Any = None
    refusal = None
    try:
        result = work()
    except ParsemError as error:
        refusal = error
    wait_for_all(world)
    for found in world.allgather(refusal):
        if found is not None:
            raise found
    return result


def on_first_rank(world: Team, work: Callable[[], T]) -> T:
    """Do local work on rank 0, and give its result or its refusal to all. Collective."""
    result: Any = on_every_rank(world, lambda: work() if world.rank == 0 else None)
    return world.broadcast(result)
