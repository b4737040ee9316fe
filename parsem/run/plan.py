"""What a run would take, according to the method's cost model. Nothing is solved, and no MPI is needed."""

from dataclasses import dataclass, replace
from pathlib import Path

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.messages import setting
from parsem.methods.choice import Solver, build_solver, choose_method, engine_for, patches_for
from parsem.methods.interface import Method
from parsem.parallel import memory
from parsem.problem.model import Problem
from parsem.problem.request import MAX_INDEX
from parsem.run.checks import check_eigenfunctions, check_size, checked_domain
from parsem.run.function_memory import function_bytes
from parsem.run.memory_need import MemoryNeed, memory_need, smallest_divisor
from parsem.run.options import Options
from parsem.run.samples import Samples
from parsem.run.shards import divide
from parsem.run.tasks import equal_stretches, seconds_in_turn, split_for, tasks_for
from parsem.store.ranges import Range

_START_SECONDS = 1.5  # for the imports, MPI and the checks; a round figure
# A group of G ranks on one sparse factorisation is taken to be G to this power times as fast as one rank. It is an
# assumption, not a fit, and affects only the estimates of time.
_GROUP_SPEEDUP_EXPONENT = 0.6


@dataclass(frozen=True)
class Plan:
    """The method, size, memory and time of a run. `parsem plan --json` prints these fields."""

    method: str
    summary: str  # a phrase on the method
    engine: str
    cooperative: bool  # all the ranks of a job work on each slice together
    sigmas: tuple[float, ...]
    first: int  # the first and last index; for an interval, estimated by Weyl's law
    last: int
    unknowns: int  # of the largest slice
    slices: int  # per sigma
    ranks: int  # per shard
    shards: int
    group_size: int
    memory_need: MemoryNeed  # for any group size
    memory_per_rank: float  # bytes, of the fullest rank at this group size
    memory_available: float  # bytes per rank
    core_seconds: float  # the whole run on one core
    seconds: float  # the wall time of the longest shard


def make_plan(
    problem: Problem, ranks: int, group_size: int | None, engine: str, shards: int, rank_memory: float
) -> Plan:
    """Check the problem, choose its method, and return its plan. The other arguments are as for `plan_for`."""
    domain, samples = checked_domain(problem)
    name = choose_method(problem, domain)
    solver = build_solver(name, problem, domain, patches_for(name, problem, domain), engine_for(name, engine))
    return plan_for(problem, domain, solver, samples, ranks, group_size, shards, rank_memory)


def plan_for(
    problem: Problem,
    domain: Domain,
    solver: Solver,
    samples: Samples,
    ranks: int,
    group_size: int | None,
    shards: int,
    rank_memory: float | None,
) -> Plan:
    """Return the plan of `parsem solve` for so many shards of `ranks` ranks each.

    A `group_size` of None means the smallest that fits. `rank_memory` is the bytes that each rank will have, and None
    means its share of this machine.
    """
    method = solver.method
    first, last = expected_indices(problem, solver, samples)
    request = {sigma: [(first, last)] for sigma in problem.sigmas}
    tasks = tasks_for(method, request)
    available = rank_memory or memory.share_of_this_machine(ranks)
    need = memory_need(tasks, method.cooperative, problem.eigenfunctions, domain.dimension, returns_arrays=False)
    stored = Options(output=Path(), return_arrays=False)  # as by `parsem solve`
    need = replace(need, repeated=need.repeated + function_bytes(problem, domain, tasks, stored))
    size = choose_group_size(solver, need, available, ranks, group_size)
    groups = ranks // size
    longest_stretch = max(
        seconds_in_turn(stretch)
        for share in divide(method, request, shards)
        for stretch in equal_stretches(split_for(method, tasks_for(method, share), groups), groups)
    )
    return Plan(
        method=method.name,
        summary=method.summary,
        engine=solver.engine_name,
        cooperative=method.cooperative,
        sigmas=problem.sigmas,
        first=first,
        last=last,
        unknowns=int(max(task.cost.unknowns for task in tasks)),
        slices=len(tasks),
        ranks=ranks,
        shards=shards,
        group_size=size,
        memory_need=need,
        memory_per_rank=need.per_rank(size),
        memory_available=available,
        core_seconds=_START_SECONDS + seconds_in_turn(tasks),
        seconds=_START_SECONDS + longest_stretch / group_speedup(method, size),
    )


def group_speedup(method: Method, group_size: int) -> float:
    """Return how many times as fast as one rank a group is taken to be."""
    return group_size ** (1 if method.cooperative else _GROUP_SPEEDUP_EXPONENT)


def expected_indices(problem: Problem, solver: Solver, samples: Samples) -> Range:
    """Return the indices of the request, checked, or for an interval an estimate by Weyl's law. Never empty."""
    if problem.indices is not None:
        for sigma in problem.sigmas:
            check_size(problem, solver.method, sigma, problem.indices[1])
        check_eigenfunctions(problem, [problem.indices])
        return problem.indices
    assert problem.interval is not None
    below, last = (samples.weyl_count(end) for end in problem.interval)
    sizes = filter(None, map(solver.method.size, problem.sigmas))  # a fixed degree has only so many eigenvalues
    last = max(1, min([last, *sizes]))
    if last > MAX_INDEX:
        raise InputError(
            f"interval ends at {problem.interval[1]:g}, near eigenvalue number {last:.2g}; the limit is "
            f"{MAX_INDEX:,}. Lower that end."
        )
    return min(below + 1, last), last


def choose_group_size(solver: Solver, need: MemoryNeed, available: float, ranks: int, asked: int | None) -> int:
    """Return the number of ranks that share a slice: `asked`, or else the fewest that hold it in memory.

    A cooperative method always takes all the ranks, and the embedded engine only one.
    """
    if asked is not None and ranks % asked:
        raise InputError(
            f"{setting('group_size', asked)} does not divide the number of ranks, {ranks}. "
            f"Start a multiple of {asked} ranks, as with `mpiexec -n {asked}`, or leave it out."
        )
    if solver.method.cooperative:
        return ranks
    if solver.can_share:
        return asked or smallest_divisor(need, available, ranks)
    if solver.engine is not None and asked not in (None, 1):
        raise InputError(
            f"{setting('group_size', asked)} needs SLEPc: the embedded engine works in groups of one. "
            f"Use {setting('engine', 'slepc')}, or leave the group size out."
        )
    return 1
