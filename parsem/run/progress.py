"""Progress with an estimate of the time left: a bar on a terminal, and plain lines in a log."""

import shutil
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from parsem.messages import say
from parsem.run.tasks import Task, seconds_in_turn
from parsem.store.ranges import sigma_text

# A task is reported as late once it has taken both this many times its planned time and this many seconds. Tuning
# choices: another processor, or a busy node, easily explains a factor of 2 or 3.
_LATE_FACTOR = 5
_LATE_SECONDS = 15.0


def duration_text(seconds: float) -> str:
    """Return a time in seconds, minutes or hours, whichever reads best."""
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


class Progress:
    """The report of one group on a job's tasks. Local to the group's rank 0.

    `speedup` is how many times as fast as one core the plan takes the group to be.
    """

    def __init__(self, tasks: Sequence[Task], speedup: float, bar: bool) -> None:
        self._tasks, self._speedup = tasks, speedup
        self._total = seconds_in_turn(tasks)
        self._start = time.monotonic()
        self._bar: Any = None
        if bar and tasks:
            from tqdm import tqdm

            columns, rows = shutil.get_terminal_size()  # tqdm shows nothing on a terminal that claims no size
            layout = "{percentage:3.0f}% |{bar}| {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, ncols=columns - 1, nrows=rows)

    @contextmanager
    def solving(self, task: Task) -> Iterator[None]:
        """Say so if the block takes many times as long as the plan of the task, and again whenever its time doubles.

        A thread keeps the time, so the notice comes while the task still runs. It makes no MPI call.
        """
        planned = (task.seconds + task.cost.setup_seconds) / self._speedup
        start, finished = time.monotonic(), threading.Event()

        def watch() -> None:
            pause = min(max(_LATE_FACTOR * planned, _LATE_SECONDS), threading.TIMEOUT_MAX)
            while not finished.wait(pause):
                pause = elapsed = time.monotonic() - start
                self._say(
                    f"still solving {_task_text(task)} after {duration_text(elapsed)}, {elapsed / planned:,.0f} times "
                    f"the plan's {duration_text(planned)}: the plan is too low for this problem or this machine"
                )

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            finished.set()
            watcher.join()

    def report(self, task: Task, done: Collection[int]) -> None:
        """Report a finished task. `done` holds the numbers of the tasks that any group has finished, this one included.

        If a fraction f of the modelled time is done after t seconds, the time left is estimated as t (1 - f) / f.
        """
        fraction = min(1.0, seconds_in_turn(self._tasks[number] for number in sorted(done)) / self._total)
        elapsed = time.monotonic() - self._start
        state = f"{len(done)} of {len(self._tasks)} in {duration_text(elapsed)}"
        if len(done) < len(self._tasks):
            state += f", about {duration_text(elapsed * (1 - fraction) / fraction)} left"
        if self._bar is None:
            say(f"solved {_task_text(task)} ({state})")
        else:
            self._bar.n = fraction
            self._bar.set_description_str(state)

    def close(self) -> None:
        """Remove the bar from the terminal."""
        if self._bar is not None:
            self._bar.close()

    def _say(self, message: str) -> None:
        """Print a line, above the bar if there is one."""
        if self._bar is not None:
            self._bar.clear()
        say(message)
        if self._bar is not None:
            self._bar.refresh()


def _task_text(task: Task) -> str:
    return f"{task.first}-{task.last} for sigma = {', '.join(map(sigma_text, task.sigmas))}"
