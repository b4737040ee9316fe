"""The signals that ask a job to stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from parsem.errors import IncompleteError
from parsem.messages import print_error
from parsem.parallel.launcher import launch

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)
_held: list[str] = []


@contextmanager
def on_stop(stop: Callable[[str], None]) -> Iterator[None]:
    """`stop` gets the signal's name and ends the process: an exception would not pass through PETSc's callbacks."""

    def handle(number: int, frame: FrameType | None) -> None:
        for other in STOP_SIGNALS:
            signal.signal(other, signal.SIG_IGN)
        stop(signal.Signals(number).name)

    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handle) for number in STOP_SIGNALS} if in_main_thread else {}
    try:
        if _held:
            handle(signal.Signals[_held.pop()], None)
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def stop_at_start(name: str) -> None:
    """Before MPI has started. A rank that left now would look like a crash to the launcher, so it holds the signal."""
    launched = launch()
    if launched is not None and launched.size > 1:
        _held.append(name)
    else:
        print_error(IncompleteError(f"stopped by {name}. Run the same command again to resume."))
        os._exit(IncompleteError.exit_code)
