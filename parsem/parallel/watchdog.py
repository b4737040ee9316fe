"""Stopping a process that is deep in LAPACK or MUMPS, where Python runs no signal handler for minutes.

Python's C-level handler still writes the signal to a pipe. A small process waits on that pipe and, if we have not ended
shortly after, prints the message and sends SIGQUIT. Its handler is libc's `_exit`, and its number, 3, is the exit code.
"""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

_PROGRAM = """
import os, select, signal, sys
parent, seconds, *numbers = map(int, sys.argv[1:])
for number in numbers:
    signal.signal(number, signal.SIG_IGN)
while (byte := os.read(0, 1)) and byte[0] not in numbers:
    pass
while byte and select.select([0], [], [], seconds)[0]:
    byte = os.read(0, 64)
if byte and os.getppid() == parent:
    try:
        print(os.environ["MESSAGE"], end="", file=sys.stderr, flush=True)
    finally:
        os.kill(parent, signal.SIGQUIT)
"""


@contextmanager
def deputy(signals: Sequence[int], seconds: int, message: str) -> Iterator[None]:
    """End this process with code 3 if it is still there `seconds` after one of the signals, which have handlers."""
    command = [sys.executable, "-I", "-S", "-c", _PROGRAM, *(str(int(n)) for n in (os.getpid(), seconds, *signals))]
    environment = os.environ | {"MESSAGE": message}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, process_group=0) as process:
        assert process.stdin is not None
        os.set_blocking(process.stdin.fileno(), False)
        previous = signal.set_wakeup_fd(process.stdin.fileno())
        libc = ctypes.CDLL(None)
        libc.signal(int(signal.SIGQUIT), libc._exit)
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
            signal.signal(signal.SIGQUIT, signal.SIG_DFL)
