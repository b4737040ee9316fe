"""The tasks, memory and time that a job asks SLURM for, from its plan."""

import math
from dataclasses import dataclass

from parsem.cli.cluster.script import WARNING_SECONDS
from parsem.problem.model import Problem
from parsem.run.memory_need import check_fit
from parsem.run.options import Options
from parsem.run.plan import Plan, make_plan

MEBIBYTE = 2**20
_USUAL_TASK_MEMORY = 4096 * MEBIBYTE  # beyond this, a group shares the slice
_LEAST_TASK_MEBIBYTES = 1000
_MOST_TASKS = 64
_SECONDS_WORTH_A_TASK = 60
# The plan is a model, made on another processor.
_MEMORY_MARGIN = 1.5
_TIME_MARGIN = 3
_SPARE_SECONDS = 300


@dataclass(frozen=True)
class Resources:
    """Of one job, or of each job of an array."""

    plan: Plan
    mebibytes: int  # a task
    minutes: int


def resources_for(
    problem: Problem, options: Options, shards: int, tasks: int | None, mebibytes: int | None, has_mpi: bool
) -> Resources:
    """`tasks` and `mebibytes` are the user's own choices, if any."""
    available = _USUAL_TASK_MEMORY / _MEMORY_MARGIN if mebibytes is None else mebibytes * MEBIBYTE

    def plan_on(ranks: int) -> Plan:
        return make_plan(problem, ranks, options.group_size, options.engine, shards, available)

    plan = plan_on(tasks or options.group_size or 1)
    can_share = has_mpi and (plan.cooperative or plan.engine == "slepc")
    if tasks is None and has_mpi:
        group = options.group_size or (can_share and plan.memory_need.smallest_group(available)) or 1
        worthwhile = math.ceil(plan.seconds / _SECONDS_WORTH_A_TASK)
        ranks = group * max(1, min(worthwhile, plan.slices // shards, _MOST_TASKS // group))
        plan = plan if ranks == plan.ranks else plan_on(ranks)
    if mebibytes is None:
        mebibytes = max(_LEAST_TASK_MEBIBYTES, 100 * math.ceil(_MEMORY_MARGIN * plan.memory_per_rank / MEBIBYTE / 100))
    check_fit(plan.memory_need, mebibytes * MEBIBYTE, plan.group_size, plan.last, can_share)
    return Resources(plan, mebibytes, math.ceil((_TIME_MARGIN * plan.seconds + _SPARE_SECONDS + WARNING_SECONDS) / 60))
