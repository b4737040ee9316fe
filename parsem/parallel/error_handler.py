"""The collective error handler: an error on any rank ends the whole job, with one message.

An exception on one rank would leave the others waiting in their next collective call for ever. There are two ways out:

1. Every rank has raised, as with bad input. They find that out by a barrier, and each re-raises its exception.
2. Only some have. They elect a reporting rank, which prints its message and calls MPI_Abort.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from parsem.errors import ParsemError
from parsem.messages import explain, print_error
from parsem.parallel import runtime
from parsem.parallel.signals import silence_watchdog
from parsem.parallel.team import Team
from parsem.parallel.world import completes

# Tuning choices. If one is too short, the job is aborted needlessly or prints two messages; it still ends.
_SECONDS_FOR_ALL_TO_FAIL = 1.0
_SECONDS_TO_HEAR_EARLIER_FAILURES = 0.05
_SECONDS_TO_HEAR_TIED_FAILURES = 0.2
_SECONDS_TO_BE_ABORTED = 5.0  # after this, a rank stops relying on the reporting rank
_SECONDS_TO_FORWARD_OUTPUT = 0.1  # on an abort, a launcher drops the output that it has not forwarded yet
_SECONDS_BETWEEN_PROBES = 0.002


class CollectiveErrorHandler:
    """Ends the job from any one rank. Creating one is collective.

    `tidy` is a function that the rank which ends the job calls first, to remove the job's temporary files.
    """

    def __init__(self, world: Team) -> None:
        self.world = world
        self.tidy: Callable[[], None] = lambda: None
        # A communicator of its own keeps these messages apart from whatever the other ranks are in the middle of.
        self._comm: Any = world.comm.Dup() if world.size > 1 else None
        self._announcements: list[Any] = []  # send requests, which must stay alive until they are delivered

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Let an exception leave this block if every rank has raised one, and otherwise abort the job. Collective."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if self._comm is not None and not self._all_failed():
                fault = explain(error)
                self.abort(type(fault)(f"on rank {self.world.rank}: {fault}"))
            if self.world.rank == 0:
                self.tidy()
            self._close()
            raise
        self._close()

    def abort(self, error: ParsemError) -> NoReturn:
        """End the whole job with the error's exit code. Local.

        Of the ranks that call this at about the same time, only the reporting rank prints its message.
        """
        if self._comm is None or self._is_reporting_rank():
            print_error(error)
            silence_watchdog()
            self.tidy()
        else:
            silence_watchdog()
            time.sleep(_SECONDS_TO_BE_ABORTED)
        with suppress(OSError, RuntimeError):
            sys.stdout.flush()
        if self._comm is not None:
            time.sleep(_SECONDS_TO_FORWARD_OUTPUT)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
            runtime.start_mpi().COMM_WORLD.Abort(error.exit_code)
        os._exit(error.exit_code)

    def _all_failed(self) -> bool:
        """Tell whether every rank arrives here soon.

        It takes two barriers, since a late rank completes the first even if another has already given up on it.
        """
        return all(completes(self._comm.Ibarrier(), _SECONDS_FOR_ALL_TO_FAIL) for _ in range(2))

    def _is_reporting_rank(self) -> bool:
        """Elect the rank that prints: the first to fail and, of those that tie, the lowest.

        A failing rank announces itself to all the others, unless it has already heard an announcement. The ranks that
        have not failed need not take part.
        """
        rank, everyone = self.world.rank, range(self.world.size)
        if self._heard_from(everyone, _SECONDS_TO_HEAR_EARLIER_FAILURES):
            return False
        self._announcements = [self._comm.Isend(b"!", other) for other in everyone if other != rank]
        return not self._heard_from(range(rank), _SECONDS_TO_HEAR_TIED_FAILURES)

    def _heard_from(self, ranks: range, seconds: float) -> bool:
        """Wait up to `seconds` for an announcement from one of `ranks`, and tell whether one came."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._comm.Iprobe()  # advances this rank's own sends, even if `ranks` is empty
            if any(self._comm.Iprobe(source) for source in ranks):
                return True
            time.sleep(_SECONDS_BETWEEN_PROBES)
        return False

    def _close(self) -> None:
        if self._comm is not None:
            comm, self._comm = self._comm, None
            comm.Free()
