"""What a run would take, by the method's cost model. Nothing is solved, and no MPI is needed."""

from collections.abc import Sequence
from dataclasses import dataclass

from parsem.errors import InputError
from parsem.methods.choice import Solver, build_solver, choose_method, engine_for, patches_for
from parsem.parallel import memory
from parsem.problem.model import Problem
from parsem.problem.request import MAX_INDEX
from parsem.run.checks import check_eigenfunctions, check_size, checked_domain
from parsem.run.memory_need import INTERPRETER_BYTES, MemoryNeed, smallest_divisor
from parsem.run.samples import Samples
from parsem.run.tasks import Task, equal_runs, seconds_in_turn, shard_shares, split_for, tasks_for
from parsem.store.ranges import Range

_START_SECONDS = 1.0  # imports, MPI and the checks
_GROUP_SPEEDUP_EXPONENT = 0.6  # assumed: a group of G ranks is G to this power times as fast as one rank


@dataclass(frozen=True)
class Plan:
    method: str
    summary: str
    engine: str
    cooperative: bool
    sigmas: tuple[float, ...]
    first: int  # for an interval, by Weyl's law
    last: int
    unknowns: int  # of the largest slice
    slices: int  # for each sigma
    ranks: int  # of each shard
    shards: int
    group_size: int
    memory_need: MemoryNeed
    memory_per_rank: float  # bytes
    memory_available: float  # bytes, for each rank
    core_seconds: float  # on one core
    seconds: float  # on the clock, for the longest shard


def make_plan(
    problem: Problem, ranks: int, group_size: int | None, engine: str, shards: int, rank_memory: float
) -> Plan:
    domain, samples = checked_domain(problem)
    name = choose_method(problem, domain)
    solver = build_solver(name, problem, domain, patches_for(name, problem, domain), engine_for(name, engine))
    return plan_for(problem, solver, samples, ranks, group_size, shards, rank_memory)


def plan_for(
    problem: Problem,
    solver: Solver,
    samples: Samples,
    ranks: int,
    group_size: int | None,
    shards: int,
    rank_memory: float | None,
) -> Plan:
    """`rank_memory` is the bytes that each rank will have; None stands for its share of this machine."""
    method = solver.method
    first, last = expected_indices(problem, solver, samples)
    request = {sigma: [(first, last)] for sigma in problem.sigmas}
    tasks = tasks_for(method, request)
    available = rank_memory or memory.share_of_this_machine(ranks)
    need = largest_memory(tasks)
    size = choose_group_size(solver, need, available, ranks, group_size)
    groups = ranks // size
    longest = max(
        seconds_in_turn(run)
        for share in shard_shares(method, request, shards)
        for run in equal_runs(split_for(method, tasks_for(method, share), groups), groups)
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
        seconds=_START_SECONDS + longest / size ** (1 if method.cooperative else _GROUP_SPEEDUP_EXPONENT),
    )


def expected_indices(problem: Problem, solver: Solver, samples: Samples) -> Range:
    """The checked indices of the request, or a guess at those of an interval. Never empty."""
    if problem.indices is not None:
        for sigma in problem.sigmas:
            check_size(problem, solver.method, sigma, problem.indices[1])
        check_eigenfunctions(problem, [problem.indices])
        return problem.indices
    assert problem.interval is not None
    below, last = (samples.weyl_count(end) for end in problem.interval)
    last = max(1, min([last, *filter(None, map(solver.method.size, problem.sigmas))]))
    if last > MAX_INDEX:
        raise InputError(
            f"interval ends at {problem.interval[1]:g}, near eigenvalue number {last:.2g}; the limit is "
            f"{MAX_INDEX:,}. Lower that end."
        )
    return min(below + 1, last), last


def largest_memory(tasks: Sequence[Task]) -> MemoryNeed:
    return MemoryNeed(INTERPRETER_BYTES, max((task.cost.memory for task in tasks), default=0.0))


def choose_group_size(solver: Solver, need: MemoryNeed, available: float, ranks: int, asked: int | None) -> int:
    if asked is not None and ranks % asked:
        raise InputError(
            f"--group-size {asked} does not divide the number of ranks, {ranks}. "
            f"Start a multiple of {asked} ranks, as with `mpiexec -n {asked}`, or leave the flag out."
        )
    if solver.method.cooperative:
        return ranks
    if solver.can_share:
        return asked or smallest_divisor(need, available, ranks)
    if solver.engine is not None and asked not in (None, 1):
        raise InputError(
            f"--group-size {asked} needs SLEPc: the embedded engine works in groups of one. "
            "Use --engine slepc, or leave --group-size out."
        )
    return 1
