"""Stop a job when it receives a signal. Everything here is local."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from parsem.errors import IncompleteError
from parsem.messages import print_error
from parsem.parallel.launcher import is_first_process, launch
from parsem.parallel.watchdog import Watchdog

# Ctrl-C, `kill` and `scancel`, the warnings that batch systems send before a time limit, and Windows's Ctrl-Break.
_STOP_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
STOP_SIGNALS = tuple(getattr(signal, name) for name in _STOP_SIGNAL_NAMES if hasattr(signal, name))

# Tuning choices: long enough for the orderly stop, which takes about half a second under MPI. The other ranks wait
# longer than rank 0, so that its message is out before the launcher sees a rank end.
_GRACE_SECONDS_OF_FIRST_RANK = 2
_GRACE_SECONDS_OF_OTHER_RANKS = 3
_WATCHDOG_MESSAGE = (
    "parsem: stopped by a signal. Finished slices are kept, and `parsem status` lists what is missing. "
    "Run the same command again to resume.\n"
)

# Signal handlers belong to the process, so their state does too.
_deferred_signals: list[str] = []
_watchdog = Watchdog(STOP_SIGNALS)


@contextmanager
def on_stop(stop: Callable[[str], None]) -> Iterator[None]:
    """Call `stop` with the signal's name when one of STOP_SIGNALS arrives inside this block.

    `stop` must end the process, because an exception would not pass through PETSc's callbacks. If the process is still
    there a few seconds after the signal, as inside a long library call, the watchdog ends it with exit code 3. Blocks
    may be nested, and the innermost `stop` is called. Outside the main thread this does nothing.
    """

    def handle(number: int, frame: FrameType | None) -> None:
        for other in STOP_SIGNALS:
            signal.signal(other, signal.SIG_IGN)
        stop(signal.Signals(number).name)

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                previous = signal.signal(number, handle)
                restore.callback(signal.signal, number, signal.SIG_DFL if previous is None else previous)
            if is_first_process():
                restore.enter_context(_watchdog.running(_GRACE_SECONDS_OF_FIRST_RANK, _WATCHDOG_MESSAGE))
            else:
                restore.enter_context(_watchdog.running(_GRACE_SECONDS_OF_OTHER_RANKS, ""))
            if _deferred_signals:
                handle(signal.Signals[_deferred_signals.pop()], None)
        yield


def stop_at_start(name: str) -> None:
    """Answer the signal `name` before MPI has started.

    A single process ends at once. One rank of several defers the signal to the next `on_stop` block, because a rank
    that left before MPI_Init would look like a crash to the launcher.
    """
    launched = launch()
    if launched is not None and launched.size > 1:
        _deferred_signals.append(name)
    else:
        print_error(IncompleteError(f"stopped by {name}. Run the same command again to resume."))
        os._exit(IncompleteError.exit_code)


def silence_watchdog() -> None:
    """Tell the watchdog that the reason for stopping is reported, so that it adds no second message."""
    _watchdog.silence()
