"""The program of the watchdog's process, which `watchdog.py` explains and starts.

    python -I -S watchdog_process.py PARENT_PID GRACE_SECONDS SIGNAL...

Standard input carries one byte for each signal that the parent receives, and ends when the parent does. A zero byte
cancels the message, which is in $WATCHDOG_MESSAGE.
"""

import os
import select
import signal
import sys
import time

_SECONDS_BEFORE_SIGKILL = 1  # a tuning choice; it matters only if a library has replaced the handler of SIGQUIT


def main() -> None:
    """Wait for a stop signal, and then end the parent unless it ends by itself."""
    parent, grace_seconds = int(sys.argv[1]), float(sys.argv[2])
    stop_signals = set(map(int, sys.argv[3:]))

    def signal_parent(number: int, _: object = None) -> None:
        if os.getppid() == parent:  # otherwise it has ended, and its process number may be another's by now
            os.kill(parent, number)

    # Whoever signals this process means the job.
    for number in stop_signals:
        signal.signal(number, signal_parent)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stop_signals)

    received = bytearray()
    while stop_signals.isdisjoint(received):
        received += _read_or_exit()
    received += _read_for(grace_seconds)
    try:
        if 0 not in received and os.getppid() == parent:
            os.write(2, os.environ["WATCHDOG_MESSAGE"].encode())
    finally:  # a closed log must not keep the parent alive
        signal_parent(signal.SIGQUIT)
        _read_for(_SECONDS_BEFORE_SIGKILL)
        signal_parent(signal.SIGKILL)


def _read_or_exit() -> bytes:
    """Return the next bytes from the parent, or exit if it has ended."""
    return os.read(0, 64) or os._exit(0)


def _read_for(seconds: float) -> bytes:
    """Return the bytes that the parent sends in the next `seconds`, or exit if it ends meanwhile."""
    deadline = time.monotonic() + seconds
    received = b""
    while (left := deadline - time.monotonic()) > 0 and select.select([0], [], [], left)[0]:
        received += _read_or_exit()
    return received


if __name__ == "__main__":
    main()
