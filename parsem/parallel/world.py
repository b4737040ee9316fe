"""All the ranks of a job: starting MPI, forming groups, waiting and agreeing."""

import importlib
import importlib.util
import math
import os
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from parsem.errors import InputError, ParsemError
from parsem.parallel.launcher import Launch, launch, spans_hosts
from parsem.parallel.mpi_team import MpiTeam
from parsem.parallel.team import T, Team


def start_world() -> Team:
    """The ranks that the launcher started, or a team of one without a launcher."""
    launched = launch()
    has_wheel = importlib.util.find_spec("dolfinx_solver") is not None
    mpi = sys.modules.get("mpi4py.MPI") if launched is None else _load_mpi(launched, has_wheel)
    if mpi is not None and not mpi.Is_initialized():
        mpi.Init_thread()
    if has_wheel:
        importlib.import_module("dolfinx_solver")  # the prebuilt wheel must come before PETSc
    if mpi is None:
        return Team()
    size = mpi.COMM_WORLD.Get_size()
    if launched is not None:
        _unlink_shared_memory(mpi.COMM_WORLD)
        if size == 1 < launched.size:
            _refuse_launcher(f"{launched.name} started {launched.size} processes, but each is rank 0 of 1", mpi)
    return MpiTeam(mpi.COMM_WORLD) if size > 1 else Team()


def _load_mpi(launched: Launch, has_wheel: bool) -> Any:
    """mpi4py's MPI, not yet initialised: under a launcher that it cannot talk to, that would abort the process."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"]
    if has_wheel and spans_hosts(launched):
        # On its default module, UCX, the wheel's MPICH hangs inside MUMPS when a group spans two hosts.
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    try:
        mpi4py = importlib.import_module("mpi4py")
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        mpi = importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:  # mpi4py 4 raises the second when it finds no MPI library
        if launched.size == 1:
            return None
        raise InputError(
            f"{launched.name} started {launched.size} processes, but mpi4py does not import here "
            f"({str(error).splitlines()[0]}), so each would solve the whole problem alone. "
            "Install mpi4py (`make setup` does), or run without the launcher."
        ) from None
    only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
    lacks_pmix = mpi.get_vendor()[0] == "MPICH" and "pmix" not in mpi.Get_library_version().lower()
    # Under srun a site's MPICH may have a PMI library that its version does not tell of.
    if only_pmix and lacks_pmix and (has_wheel or "OMPI_COMM_WORLD_RANK" in os.environ):
        _refuse_launcher(f"{launched.name} started this job through PMIx, which this MPI cannot use", mpi)
    return mpi


def _refuse_launcher(symptom: str, mpi: Any) -> NoReturn:
    raise InputError(
        f"{symptom}: the launcher belongs to another MPI than mpi4py's {mpi.get_vendor()[0]}. Use that MPI's own "
        "mpiexec (the one beside this Python, if there is one), or give srun the right --mpi, such as --mpi=pmi2 for "
        "MPICH or --mpi=pmix for Open MPI."
    )


def _unlink_shared_memory(comm: Any) -> None:
    """MPICH 5 leaves its segment behind when a job is aborted, and the same job, requeued, then fails to start.

    Once every rank has mapped the segment, its name is no longer needed.
    """
    completes(comm.Ibarrier())
    with suppress(OSError):
        for name in set(re.findall(r"/dev/shm/mpich_\w+$", Path("/proc/self/maps").read_text(), re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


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
