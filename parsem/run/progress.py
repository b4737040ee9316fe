"""Progress with a time estimate: a bar on a terminal, plain lines in a log."""

import shutil
import time
from collections.abc import Collection, Sequence
from typing import Any

from parsem.messages import say
from parsem.run.tasks import Task, seconds_in_turn
from parsem.store.ranges import sigma_text


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


class Progress:
    """The time left is the modelled time of the open tasks, scaled by how the model has fared so far."""

    def __init__(self, tasks: Sequence[Task], bar: bool) -> None:
        self._tasks = tasks
        self._total = seconds_in_turn(tasks)
        self._start = time.monotonic()
        self._bar: Any = None
        if bar and tasks:
            from tqdm import tqdm

            columns, rows = shutil.get_terminal_size()  # tqdm shows nothing on a terminal that claims no size
            layout = "{percentage:3.0f}% |{bar}| {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, ncols=columns - 1, nrows=rows)

    def report(self, task: Task, done: Collection[int]) -> None:
        """`done` holds the places of the tasks that any group has finished, this one among them."""
        share = min(1.0, seconds_in_turn(self._tasks[number] for number in sorted(done)) / self._total)
        elapsed = time.monotonic() - self._start
        state = f"{len(done)} of {len(self._tasks)} in {duration_text(elapsed)}"
        if len(done) < len(self._tasks):
            state += f", about {duration_text(elapsed * (1 - share) / share)} left"
        if self._bar is None:
            sigmas = ", ".join(map(sigma_text, task.sigmas))
            say(f"solved {task.first}-{task.last} for sigma = {sigmas} ({state})")
        else:
            self._bar.n = share
            self._bar.set_description_str(state)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
