"""End a process that cannot answer a stop signal, because it is deep in LAPACK or MUMPS.

Python runs a signal handler only between bytecodes, so one library call can delay it for minutes, and a thread cannot
step in while that call holds the interpreter lock. But Python's C-level handler does write the signal's number to a
pipe at once (`signal.set_wakeup_fd`). The watchdog is a small child process that reads this pipe. If the pipe is still
open some seconds after a stop signal, it prints a message and sends SIGQUIT. The handler of SIGQUIT is the C library's
`_exit`, which gets the signal's number as its argument, so the process ends at once with exit code 3, "incomplete".

Windows has no such signals, and there the watchdog does nothing.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PROGRAM = Path(__file__).with_name("watchdog_process.py")
_SILENCE = b"\0"  # no signal has this number


class Watchdog:
    """The watchdog of this process, for the given stop signals. They must have Python handlers while it runs."""

    def __init__(self, signals: Sequence[int]) -> None:
        self._signals = tuple(signals)
        self._pipe: int | None = None  # the end that this process writes to

    @contextmanager
    def running(self, grace_seconds: float, message: str) -> Iterator[None]:
        """Inside this block, print `message` and end the process if it outlives a stop signal by `grace_seconds`.

        A nested block keeps the watchdog of the outer one. Main thread only.
        """
        with ExitStack() as restore:
            if self._pipe is None and hasattr(signal, "SIGQUIT"):
                with suppress(OSError):  # at a limit on processes, for example, the run goes on without a watchdog
                    self._start(grace_seconds, message, restore)
            yield

    def silence(self) -> None:
        """Keep the watchdog from printing its message. It still ends the process."""
        if self._pipe is not None:
            with suppress(OSError):
                os.write(self._pipe, _SILENCE)

    def _start(self, grace_seconds: float, message: str, restore: ExitStack) -> None:
        """Start the child and connect it. `restore` collects the steps that undo this."""
        import ctypes  # slow to load, and `parsem --help` does not need it

        # The reading end stays open here too, so that a write never fails, even if the child is killed.
        reading_end, writing_end = os.pipe()
        restore.callback(os.close, reading_end)
        try:
            child = self._spawn(reading_end, grace_seconds, message)
            restore.callback(child.wait)
            restore.callback(child.kill)
        finally:
            restore.callback(os.close, writing_end)
        os.set_blocking(writing_end, False)
        restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writing_end, warn_on_full_buffer=False))
        self._pipe = writing_end
        restore.callback(setattr, self, "_pipe", None)

        restore.callback(signal.signal, signal.SIGQUIT, signal.getsignal(signal.SIGQUIT) or signal.SIG_DFL)
        libc = ctypes.CDLL(None)
        libc.signal(int(signal.SIGQUIT), libc._exit)

    def _spawn(self, pipe: int, grace_seconds: float, message: str) -> "subprocess.Popen[bytes]":
        """Start the child with the stop signals blocked, since SLURM and Ctrl-C signal every process of a job."""
        arguments = [str(os.getpid()), str(grace_seconds), *(str(int(number)) for number in self._signals)]
        previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [*self._signals, signal.SIGQUIT])
        try:
            return subprocess.Popen(
                [sys.executable, "-I", "-S", _PROGRAM, *arguments],  # without site packages, it starts in milliseconds
                stdin=pipe,
                stdout=subprocess.DEVNULL,
                env=os.environ | {"WATCHDOG_MESSAGE": message},
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)
