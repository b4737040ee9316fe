"""Which task a group takes next.

Groups claim tasks by creating files, so no rank is set aside as a master, and none waits for another that is busy
inside a library. Claims concern one job only: they are never read by a job that resumes the run.
"""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from parsem.run.tasks import Task, equal_stretches
from parsem.store.files import retried, writing

# The fraction of the modelled time that is left to whichever group is free first. A tuning choice: it should exceed
# the usual error of the cost model, which it evens out.
_POOL_SHARE = 0.15


class Claims:
    """A hidden folder with an empty file for each task that is taken, and another once it is done. All is local."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def take(self, number: int) -> bool:
        """Claim a task, and return False if another group was first."""
        return self._create(f"taken-{number}")

    def finish(self, number: int) -> None:
        """Mark a task as done, for the progress report of the other groups."""
        self._create(f"done-{number}")

    def listed(self, state: str) -> set[int]:
        """Return the tasks that are "taken" or "done". A shared file system may lag, so only `take` decides."""
        with suppress(OSError):
            return {int(name.split("-")[1]) for name in os.listdir(self.folder) if name.startswith(state)}
        return set()

    def _create(self, name: str) -> bool:
        """Create a file atomically, and return False if it exists."""
        path = self.folder / name

        def attempt() -> bool:
            # The folder is made each time, because another job that completes the run removes it.
            with suppress(FileExistsError):
                self.folder.mkdir(parents=True)
            try:
                os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))
            except FileExistsError:
                return False
            return True

        with writing(path):
            return retried(attempt, also=[errno.ENOENT])


def turns(tasks: Sequence[Task], numbers: range, group: int, groups: int, claims: Claims | None) -> Iterator[int]:
    """Yield those of the task `numbers` that this group is to solve, claiming each just before it is yielded. Local.

    Each group has a stretch of consecutive tasks, which share set-ups, and works down it from the most costly end. The
    cheapest tasks form a pool that belongs to no group and is taken last, so that all the groups end together. A group
    that is far ahead also takes from the low end of another's stretch (work stealing). Without `claims`, the stretches
    are fixed and there is no pool.
    """
    if claims is None or groups == 1:
        yield from _stretches(tasks, numbers, groups)[group]
        return
    pool_size = _pool_size([tasks[number] for number in numbers], groups)
    pool, stretches = numbers[:pool_size], _stretches(tasks, numbers[pool_size:], groups)
    setup = None
    for number in reversed(stretches[group]):
        if claims.take(number):
            setup = tasks[number].cost.setup
            yield number
    taken = set(stretches[group])
    while True:
        taken |= claims.listed("taken")
        open_pool, *open_stretches = ([n for n in some if n not in taken] for some in [pool, *stretches])
        choice = _next_choice(tasks, open_pool, open_stretches, setup)
        if choice is None:
            return
        taken.add(choice)
        if claims.take(choice):
            setup = tasks[choice].cost.setup
            yield choice


def _stretches(tasks: Sequence[Task], numbers: range, groups: int) -> list[range]:
    """Divide the task numbers into a stretch per group, of about equal modelled time."""
    stretches = []
    start = numbers.start
    for stretch in equal_stretches([tasks[number] for number in numbers], groups):
        stretches.append(range(start, start + len(stretch)))
        start += len(stretch)
    return stretches


def _pool_size(tasks: Sequence[Task], groups: int) -> int:
    """Return how many of the first tasks fit into the pool, while a task is left for each group's stretch."""
    budget = _POOL_SHARE * sum(task.seconds for task in tasks)
    for size, task in enumerate(tasks):
        budget -= task.seconds
        if budget < 0 or len(tasks) - size <= groups:
            return size
    return 0


def _next_choice(tasks: Sequence[Task], pool: list[int], stretches: list[list[int]], setup: int | None) -> int | None:
    """Return the open task that a free group with this `setup` gains most time by taking, or None if none gains."""
    offers = [(sum(tasks[n].seconds for n in pool) / len(stretches), pool[-1])] if pool else []
    for stretch in filter(None, stretches):
        task = tasks[stretch[0]]
        # The stretch's own group, taken to be half way through a similar task, would start this one after so long.
        delay = sum(tasks[n].seconds for n in stretch) - task.seconds / 2
        gain = delay - (task.cost.setup_seconds if task.cost.setup != setup else 0)
        if gain > 0:
            offers.append((gain, stretch[0]))
    return max(offers)[1] if offers else None
