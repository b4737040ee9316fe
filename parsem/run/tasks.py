"""Cutting a request into tasks, and dividing tasks into shares of equal modelled time.

Nothing here affects whether an eigenvalue is good: the constants only balance the load.
"""

import bisect
import heapq
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from parsem.methods.interface import Cost, Method
from parsem.store.ranges import Range, Request, merged

# Tuning choices for `split_for`.
_LONGEST_TO_MEAN = 1.25  # a task is a candidate for halving if it exceeds the workers' mean load by this factor
_MOST_TASKS_PER_WORKER = 4  # no task is halved once there are this many
_HALF_TO_WHOLE = 0.9  # halving by index pays only if each half takes less than this fraction of the whole
_FEWEST_TO_HALVE = 32  # eigenvalues; a smaller slice spends its time on the inertia counts at its two ends
_BISECTION_STEPS = 24  # of `equal_stretches`, which then knows the best limit to 1e-7 of the total time
_SHORTEST_SECONDS = 1e-9  # keeps every weight positive, should a model predict no time at all


@dataclass(frozen=True)
class Task:
    """One slice for one or more values of sigma, which are solved together because they share work."""

    first: int
    last: int
    sigmas: tuple[float, ...]
    cost: Cost  # for one sigma

    @property
    def seconds(self) -> float:
        """The modelled time for all its sigmas on one core, without the set-up."""
        return max(self.cost.seconds_for(len(self.sigmas)), _SHORTEST_SECONDS * len(self.sigmas))


def make_task(method: Method, first: int, last: int, sigmas: Iterable[float]) -> Task:
    """Return a task with its modelled cost."""
    cost = method.cost(first, last)
    # Times are rounded to four digits, so that machines that differ in the last bit break ties alike.
    seconds, setup_seconds = (float(f"{value:.4g}") for value in (cost.seconds, cost.setup_seconds))
    return Task(first, last, tuple(sigmas), replace(cost, seconds=seconds, setup_seconds=setup_seconds))


def tasks_for(method: Method, request: Request) -> list[Task]:
    """Return the method's slices, clipped to the request, ascending. Sigmas that need the same slice share a task."""
    highest = max((last for ranges in request.values() for _, last in ranges), default=0)
    ends = method.slice_ends(highest) if highest else []
    sigmas_by_range: dict[Range, list[float]] = {}
    for sigma, ranges in request.items():
        for first, last in merged(ranges):
            inner_ends = ends[bisect.bisect_left(ends, first) : bisect.bisect_left(ends, last)]
            for before, end in itertools.pairwise([first - 1, *inner_ends, last]):
                sigmas_by_range.setdefault((before + 1, end), []).append(sigma)
    return [make_task(method, first, last, sigmas) for (first, last), sigmas in sorted(sigmas_by_range.items())]


def split_for(
    method: Method, tasks: Sequence[Task], workers: int, whole: Collection[int] = (), insist: bool = False
) -> list[Task]:
    """Halve the longest tasks while they would keep other workers idle, and return all the tasks, ascending.

    A worker is a group or a shard. A task is halved only where that saves time; with `insist`, also until every worker
    has a task. No task that holds an index in `whole` is cut by index.
    """
    if workers == 1:
        return list(tasks)
    longest_allowed = _LONGEST_TO_MEAN * (sum(task.seconds for task in tasks) / workers)
    arrival = itertools.count()  # breaks ties in the heap
    candidates = [(-task.seconds, next(arrival), task) for task in tasks]
    heapq.heapify(candidates)
    settled: list[Task] = []
    while candidates:
        count, longest = len(candidates) + len(settled), candidates[0][2]
        some_idle = count < workers
        if not some_idle and longest.seconds <= longest_allowed:
            break
        heapq.heappop(candidates)
        halves = _halves(method, longest, whole) if count < _MOST_TASKS_PER_WORKER * workers else []
        if halves and ((insist and some_idle) or _halving_pays(longest, halves)):
            for half in halves:
                heapq.heappush(candidates, (-half.seconds, next(arrival), half))
        else:
            settled.append(longest)
    remaining = [task for _, _, task in candidates]
    return sorted(settled + remaining, key=lambda task: (task.first, task.last, task.sigmas))


def _halves(method: Method, task: Task, whole: Collection[int]) -> list[Task]:
    """Return the two halves of a task, by sigma if it has several and else by index; none if it cannot be cut."""
    first, last, sigmas = task.first, task.last, task.sigmas
    if len(sigmas) > 1:
        middle = len(sigmas) // 2
        return [Task(first, last, some, task.cost) for some in (sigmas[:middle], sigmas[middle:])]
    # The eigenfunctions of a multiple eigenvalue are orthogonal only if one solve finds them all.
    if first == last or any(first <= index <= last for index in whole):
        return []
    middle = (first + last) // 2
    return [make_task(method, first, middle, sigmas), make_task(method, middle + 1, last, sigmas)]


def _halving_pays(task: Task, halves: Sequence[Task]) -> bool:
    """Return whether two workers would finish the halves clearly sooner than one finishes the task."""
    if len(task.sigmas) > 1:
        return True
    is_long_enough = task.last - task.first + 1 >= _FEWEST_TO_HALVE
    return is_long_enough and all(half.seconds < _HALF_TO_WHOLE * task.seconds for half in halves)


def seconds_in_turn(tasks: Iterable[Task]) -> float:
    """Return the modelled time for one core to solve the tasks in this order."""
    return sum(_seconds_with_setups(tasks))


def _seconds_with_setups(tasks: Iterable[Task]) -> list[float]:
    """Return each task's time. It includes the set-up, such as a new mesh, if the task before had another."""
    seconds = []
    setup = None
    for task in tasks:
        seconds.append(task.seconds + (task.cost.setup_seconds if task.cost.setup != setup else 0))
        setup = task.cost.setup
    return seconds


def equal_stretches(tasks: Sequence[Task], count: int) -> list[list[Task]]:
    """Divide the tasks into `count` stretches of consecutive tasks, so that the longest takes the least time.

    This is the linear partition problem. Greedy packing tells whether a limit on the time of a stretch can be met, and
    bisection finds the least such limit. Stretches are empty only if there are fewer tasks than `count`.
    """
    weights = _seconds_with_setups(tasks)

    def packed(limit: float) -> list[list[Task]]:
        stretches: list[list[Task]] = []
        load = 0.0
        for position, (task, weight) in enumerate(zip(tasks, weights, strict=True)):
            one_left_for_each = len(tasks) - position <= count - len(stretches)
            if not stretches or load + weight > limit or one_left_for_each:
                stretches.append([])
                load, weight = 0.0, task.seconds + task.cost.setup_seconds  # a new worker repeats the set-up
            stretches[-1].append(task)
            load += weight
        return stretches

    too_low, enough = 0.0, 2 * sum(weights)
    for _ in range(_BISECTION_STEPS):
        middle = (too_low + enough) / 2
        if len(packed(middle)) <= count:
            enough = middle
        else:
            too_low = middle
    stretches = packed(enough)
    return stretches + [[] for _ in range(count - len(stretches))]
