"""Which task a group takes next. Groups claim tasks through files, so none waits for a master or for MPI."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from parsem.run.tasks import Task, equal_runs
from parsem.store.hdf5 import writing

_POOL_SHARE = 0.15  # of the modelled time: enough to even out the model's usual error


class Claims:
    """A hidden folder of one job, with an empty file for each task that is taken, and another once it is done."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def take(self, number: int) -> bool:
        try:
            self._create(f"taken-{number}")
        except FileExistsError:
            return False
        return True

    def finish(self, number: int) -> None:
        with suppress(FileExistsError):
            self._create(f"done-{number}")

    def listed(self, state: str) -> set[int]:
        """A shared file system may answer from its cache; only `take` decides."""
        with suppress(OSError):
            return {int(name.split("-")[1]) for name in os.listdir(self.folder) if name.startswith(state)}
        return set()

    def _create(self, name: str) -> None:
        path = self.folder / name
        with writing(path):
            for attempts_left in (2, 1, 0):  # a job that completes the run sweeps the folder away
                try:
                    os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))
                    return
                except FileExistsError:
                    break
                except FileNotFoundError:
                    if not attempts_left:
                        raise
                    self.folder.mkdir(parents=True, exist_ok=True)
        raise FileExistsError(path)


def turns(tasks: Sequence[Task], group: int, groups: int, claims: Claims | None) -> Iterator[int]:
    """The places in `tasks` that this group is to solve, each claimed just before it is given.

    A group works down its own run of neighbouring tasks, which share set-ups. The cheapest tasks are in nobody's
    run: they are taken last, so that all end together. A group that is far ahead steals from another's far end.
    """
    if claims is None or groups == 1:
        yield from _places(equal_runs(tasks, groups), 0)[group]
        return
    pool = list(range(_pool_size(tasks, groups)))
    runs = _places(equal_runs(tasks[len(pool) :], groups), len(pool))
    setup = None
    for number in reversed(runs[group]):
        if claims.take(number):
            setup = tasks[number].cost.setup
            yield number
    taken = set(runs[group])
    while True:
        taken |= claims.listed("taken")
        choice = _next_choice(tasks, [[n for n in run if n not in taken] for run in [pool, *runs]], setup)
        if choice is None:
            return
        taken.add(choice)
        if claims.take(choice):
            setup = tasks[choice].cost.setup
            yield choice


def _places(runs: Sequence[Sequence[Task]], start: int) -> list[range]:
    places = []
    for run in runs:
        places.append(range(start, start + len(run)))
        start += len(run)
    return places


def _pool_size(tasks: Sequence[Task], groups: int) -> int:
    budget = _POOL_SHARE * sum(task.seconds for task in tasks)
    for size, task in enumerate(tasks):
        budget -= task.seconds
        if budget < 0 or len(tasks) - size <= groups:
            return size
    return 0


def _next_choice(tasks: Sequence[Task], open_runs: list[list[int]], setup: int | None) -> int | None:
    """`open_runs` holds what is left of the pool, then of each run."""
    pool, *runs = open_runs
    offers = [(sum(tasks[n].seconds for n in pool) / len(runs), pool[-1])] if pool else []
    for run in filter(None, runs):
        task = tasks[run[0]]
        # Its owner, half way through another task, would get to this one after so long.
        delay = sum(tasks[n].seconds for n in run) - task.seconds / 2
        gain = delay - (task.cost.setup_seconds if task.cost.setup != setup else 0)
        if gain > 0:
            offers.append((gain, run[0]))
    return max(offers)[1] if offers else None
