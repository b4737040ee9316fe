"""Cutting a request into tasks, and tasks into shares of equal modelled cost."""

import bisect
import heapq
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from parsem.methods.interface import Cost, Method
from parsem.store.ranges import Range, Request, merged

_FEWEST_TO_HALVE = 32  # eigenvalues; smaller slices spend their time on the cuts


@dataclass(frozen=True)
class Task:
    """One slice for some sigmas, which share work."""

    first: int
    last: int
    sigmas: tuple[float, ...]
    cost: Cost  # for one sigma

    @property
    def seconds(self) -> float:
        return max(self.cost.seconds, 1e-9) * len(self.sigmas)


def make_task(method: Method, first: int, last: int, sigmas: Iterable[float]) -> Task:
    cost = method.cost(first, last)
    # Rounded, so that shards on machines that differ in the last bit break ties alike.
    seconds, setup_seconds = (float(f"{value:.4g}") for value in (cost.seconds, cost.setup_seconds))
    return Task(first, last, tuple(sigmas), replace(cost, seconds=seconds, setup_seconds=setup_seconds))


def tasks_for(method: Method, request: Request) -> list[Task]:
    """The method's slices, clipped to the request, ascending."""
    last = max((last for ranges in request.values() for _, last in ranges), default=0)
    ends = method.slice_ends(last) if last else []
    sigmas_by_range: dict[Range, list[float]] = {}
    for sigma, ranges in request.items():
        for first, last in merged(ranges):
            inner = ends[bisect.bisect_left(ends, first) : bisect.bisect_left(ends, last)]
            for before, end in itertools.pairwise([first - 1, *inner, last]):
                sigmas_by_range.setdefault((before + 1, end), []).append(sigma)
    return [make_task(method, first, last, sigmas) for (first, last), sigmas in sorted(sigmas_by_range.items())]


def split_for(
    method: Method, tasks: Sequence[Task], workers: int, whole: Collection[int] = (), insist: bool = False
) -> list[Task]:
    """Halve the tasks that would keep others idle, where that pays; with `insist`, until every worker has one.

    No task that holds an index in `whole` is cut by index.
    """
    if workers == 1:
        return list(tasks)
    fair = sum(task.seconds for task in tasks) / workers
    order = itertools.count()
    queue = [(-task.seconds, next(order), task) for task in tasks]
    heapq.heapify(queue)
    result: list[Task] = []
    while queue and (len(queue) + len(result) < workers or queue[0][2].seconds > 1.25 * fair):
        task = heapq.heappop(queue)[2]
        count = len(queue) + len(result) + 1
        halves = _halves(method, task, whole) if count < 4 * workers else []
        if not (insist and count < workers) and not _pays(task, halves):
            halves = []
        for half in halves:
            heapq.heappush(queue, (-half.seconds, next(order), half))
        if not halves:
            result.append(task)
    return sorted([*result, *(entry[2] for entry in queue)], key=lambda task: (task.first, task.last, task.sigmas))


def _halves(method: Method, task: Task, whole: Collection[int]) -> list[Task]:
    first, last, sigmas = task.first, task.last, task.sigmas
    if len(sigmas) > 1:
        middle = len(sigmas) // 2
        return [Task(first, last, some, task.cost) for some in (sigmas[:middle], sigmas[middle:])]
    # The eigenfunctions of a multiple eigenvalue are orthogonal only if one solve finds them all.
    if first == last or any(first <= index <= last for index in whole):
        return []
    middle = (first + last) // 2
    return [make_task(method, first, middle, sigmas), make_task(method, middle + 1, last, sigmas)]


def _pays(task: Task, halves: Sequence[Task]) -> bool:
    if len(task.sigmas) > 1:
        return True
    return task.last - task.first + 1 >= _FEWEST_TO_HALVE and all(half.seconds < 0.9 * task.seconds for half in halves)


def seconds_in_turn(tasks: Iterable[Task]) -> float:
    """For one team, which pays for a set-up whenever it changes."""
    return sum(_with_setups(tasks))


def _with_setups(tasks: Iterable[Task]) -> list[float]:
    seconds = []
    setup = None
    for task in tasks:
        seconds.append(task.seconds + (task.cost.setup_seconds if task.cost.setup != setup else 0))
        setup = task.cost.setup
    return seconds


def equal_runs(tasks: Sequence[Task], count: int) -> list[list[Task]]:
    """`count` runs of consecutive tasks, of which the longest is as short as can be."""
    weights = _with_setups(tasks)

    def packed(limit: float) -> list[list[Task]]:
        runs: list[list[Task]] = []
        load = 0.0
        for place, (task, weight) in enumerate(zip(tasks, weights, strict=True)):
            if not runs or load + weight > limit or len(tasks) - place <= count - len(runs):
                runs.append([])
                load, weight = 0.0, task.seconds + task.cost.setup_seconds
            runs[-1].append(task)
            load += weight
        return runs

    low, high = 0.0, 2 * sum(weights)
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if len(packed(middle)) <= count else (middle, high)
    runs = packed(high)
    return runs + [[] for _ in range(count - len(runs))]


def shard_shares(method: Method, request: Request, shards: int) -> list[Request]:
    """They follow from the request and their number alone, so that shards need not communicate."""
    if shards == 1:
        return [request]
    ordered = dict(sorted(request.items()))
    return [
        {sigma: merged((task.first, task.last) for task in run if sigma in task.sigmas) for sigma in request}
        for run in equal_runs(split_for(method, tasks_for(method, ordered), shards, insist=True), shards)
    ]
