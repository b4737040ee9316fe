"""Choose the tasks, memory and time that a job asks SLURM for, from the plan of its run."""

import math
from dataclasses import dataclass

from parsem.cli.cluster.script import WARNING_SECONDS
from parsem.problem.model import Problem
from parsem.run.memory_need import check_fit
from parsem.run.options import Options
from parsem.run.plan import Plan, make_plan

MEBIBYTE = 2**20
# Heuristic choices, for a job that an ordinary partition starts soon. None of them affects an eigenvalue.
_USUAL_TASK_BYTES = 4096 * MEBIBYTE  # a slice that needs more is shared by a group
_LEAST_TASK_MEBIBYTES = 1000
_MEBIBYTES_ROUNDED_TO = 100
_MOST_TASKS = 64
_SECONDS_OF_WORK_PER_TASK = 60
# Safety factors: the plan is a model, fitted on another processor.
_MEMORY_MARGIN = 1.5
_TIME_MARGIN = 3
_SPARE_SECONDS = 300  # for loading modules and starting Python on a busy file system


@dataclass(frozen=True)
class ResourceChoices:
    """What the user has fixed. None leaves the choice to parsem."""

    tasks: int | None = None
    task_mebibytes: int | None = None
    node_mebibytes: int | None = None  # SLURM's --mem, which the tasks on a node share
    nodes: int | None = None
    tasks_per_node: int | None = None

    def mebibytes_per_task(self, tasks: int) -> int | None:
        """Return the memory that each of `tasks` is given. Unless the layout is fixed, all may land on one node."""
        if self.node_mebibytes is None:
            return self.task_mebibytes
        return self.node_mebibytes // min(tasks, self.tasks_per_node or math.ceil(tasks / (self.nodes or 1)))


@dataclass(frozen=True)
class Resources:
    """What one job asks for, or each job of an array. The number of tasks is `plan.ranks`."""

    plan: Plan
    task_mebibytes: int
    minutes: int


def resources_for(problem: Problem, options: Options, shards: int, chosen: ResourceChoices, has_mpi: bool) -> Resources:
    """Fill in what the user has not chosen. Raise InputError if a slice does not fit in the chosen memory."""

    def plan_on(tasks: int) -> Plan:
        return make_plan(problem, tasks, options.group_size, options.engine, shards, _task_bytes(chosen, tasks))

    plan = plan_on(chosen.tasks or options.group_size or 1)
    can_share = has_mpi and (plan.cooperative or plan.engine == "slepc")
    if chosen.tasks is None and has_mpi:
        smallest_group = plan.memory_need.smallest_group(_task_bytes(chosen, 1)) if can_share else None
        tasks = _worthwhile_tasks(plan, options.group_size or smallest_group or 1, chosen)
        plan = plan if tasks == plan.ranks else plan_on(tasks)
    mebibytes = chosen.mebibytes_per_task(plan.ranks)
    if mebibytes is None:
        steps = math.ceil(_MEMORY_MARGIN * plan.memory_per_rank / MEBIBYTE / _MEBIBYTES_ROUNDED_TO)
        mebibytes = max(_LEAST_TASK_MEBIBYTES, steps * _MEBIBYTES_ROUNDED_TO)
    check_fit(plan.memory_need, mebibytes * MEBIBYTE, plan.group_size, plan.last, can_share)
    seconds = _TIME_MARGIN * plan.seconds + _SPARE_SECONDS + WARNING_SECONDS
    return Resources(plan, mebibytes, math.ceil(seconds / 60))


def _task_bytes(chosen: ResourceChoices, tasks: int) -> float:
    """Return the memory that the plan may count on in each task."""
    mebibytes = chosen.mebibytes_per_task(tasks)
    return _USUAL_TASK_BYTES / _MEMORY_MARGIN if mebibytes is None else max(1, mebibytes) * MEBIBYTE


def _worthwhile_tasks(plan: Plan, group_size: int, chosen: ResourceChoices) -> int:
    """Return a number of tasks, in whole groups, such that each group has at least a slice and a minute of work."""
    most_tasks = _MOST_TASKS
    if chosen.nodes and chosen.tasks_per_node:
        most_tasks = chosen.nodes * chosen.tasks_per_node  # sbatch rejects more
    by_time = math.ceil(plan.seconds / _SECONDS_OF_WORK_PER_TASK)
    groups = max(1, min(by_time, plan.slices // plan.shards, most_tasks // group_size))
    if chosen.node_mebibytes is not None:  # each further task leaves less for the others
        need = _MEMORY_MARGIN * plan.memory_need.per_rank(group_size)
        while groups > 1 and _task_bytes(chosen, groups * group_size) < need:
            groups -= 1
    return groups * group_size
