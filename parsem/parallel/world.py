"""The world, which is the team of all the ranks of a job: starting it, dividing it, waiting and agreeing on errors."""

import math
import time
from collections.abc import Callable
from typing import Any

from parsem.errors import ParsemError
from parsem.parallel import runtime
from parsem.parallel.launcher import alone_switch, check_alone_switch, launch, mpi_is_loaded, runs_alone
from parsem.parallel.mpi_team import MpiTeam
from parsem.parallel.team import T, Team

# Tuning choices for `completes`. The pause grows with the time already waited, so it adds at most 5% to a long wait.
_TESTS_PER_PAUSE = 8  # a nonblocking collective advances by only one round per test
_SHORTEST_PAUSE_SECONDS = 0.0005
_LONGEST_PAUSE_SECONDS = 0.02
_PAUSE_PER_SECOND_WAITED = 0.05


def start_world() -> Team:
    """Return the team of all the ranks that the launcher started. Collective.

    A process that runs alone gets a team of one, and MPI is not started for it. If the calling program has imported
    `mpi4py.MPI` itself, its world is used even when no launcher is recognised.
    """
    check_alone_switch()
    launched = launch()
    if launched is not None and not runs_alone():
        mpi = runtime.join_launched_job(launched)
        if mpi is not None:
            completes(mpi.COMM_WORLD.Ibarrier())
            runtime.unlink_shared_memory()
    else:
        mpi = runtime.start_mpi() if mpi_is_loaded() else None
    if mpi is None or mpi.COMM_WORLD.Get_size() == 1:
        return Team()
    return MpiTeam(mpi.COMM_SELF if alone_switch() else mpi.COMM_WORLD)


def form_group(world: Team, size: int) -> Team:
    """Divide the world into groups of `size` consecutive ranks, and return this rank's group. Collective."""
    if size == world.size:
        return world
    if size > 1:
        return world.split(world.rank // size)
    return MpiTeam(runtime.start_mpi().COMM_SELF)


def completes(request: Any, seconds: float = math.inf) -> bool:
    """Wait up to `seconds` for an MPI request, and tell whether it completed.

    This sleeps between tests, because MPI's own waits spin and take a core from the ranks that still work.
    """
    start = time.monotonic()
    while not any(request.Test() for _ in range(_TESTS_PER_PAUSE)):
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        time.sleep(min(_LONGEST_PAUSE_SECONDS, _SHORTEST_PAUSE_SECONDS + _PAUSE_PER_SECOND_WAITED * waited))
    return True


def wait_for_all(world: Team) -> None:
    """Wait, without spinning, until every rank has called this. Collective."""
    if world.size > 1:
        completes(world.comm.Ibarrier())


def on_every_rank(world: Team, work: Callable[[], T]) -> T:
    """Call the local function `work` on every rank, and return its result. Collective.

    If it raises a ParsemError on some ranks, every rank raises that of the lowest, so that none is left waiting.
    """
    if world.size == 1:
        return work()
    result: Any = None
    own_error = None
    try:
        result = work()
    except ParsemError as error:
        own_error = error
    wait_for_all(world)
    for reported in world.allgather(own_error):
        if reported is not None:
            raise reported
    return result


def on_first_rank(world: Team, work: Callable[[], T]) -> T:
    """Call the local function `work` on rank 0, and return its result, or raise its ParsemError, on all. Collective."""
    result: Any = on_every_rank(world, lambda: work() if world.rank == 0 else None)
    return world.broadcast(result)
