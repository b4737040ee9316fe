"""A fault on any rank ends the whole job, with one message."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from parsem.errors import ParsemError
from parsem.messages import explain, print_error
from parsem.parallel.team import Team
from parsem.parallel.world import completes

_SECONDS_FOR_ALL_TO_FAIL = 1.0
_SECONDS_TO_HEAR_OTHERS = 0.2
_SECONDS_TO_BE_ENDED = 5.0


class CollectiveErrorHandler:
    """Ends the job from any one rank. Making one is collective."""

    def __init__(self, world: Team) -> None:
        self.world = world
        self.tidy: Callable[[], None] = lambda: None  # what the rank that ends the job does first
        self._alarms: Any = world.comm.Dup() if world.size > 1 else None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """An exception leaves this block on every rank, or else the job is aborted."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if self._alarms is not None and not self._all_failed():
                fault = explain(error)
                self.abort(type(fault)(f"on rank {self.world.rank}: {fault}"))
            if self.world.rank == 0:
                self.tidy()
            self._close()
            raise
        self._close()

    def abort(self, error: ParsemError) -> NoReturn:
        """Local. Of the ranks that call this at about the same time, one prints its message."""
        if self._alarms is None or self._is_speaker():
            print_error(error)
            self.tidy()
        else:
            time.sleep(_SECONDS_TO_BE_ENDED)
        with suppress(OSError, RuntimeError):
            sys.stdout.flush()
        if self._alarms is not None:
            time.sleep(0.1)  # a launcher drops the output that it has not forwarded yet
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
            from mpi4py import MPI

            MPI.COMM_WORLD.Abort(error.exit_code)
        os._exit(error.exit_code)

    def _all_failed(self) -> bool:
        # Twice, since a late rank completes the first barrier even if another has given up on it.
        return all(completes(self._alarms.Ibarrier(), _SECONDS_FOR_ALL_TO_FAIL) for _ in range(2))

    def _is_speaker(self) -> bool:
        """The first rank to fail speaks; of those that tie, the lowest. Healthy ranks need not take part."""
        rank = self.world.rank
        if self._heard_from(range(self.world.size), _SECONDS_TO_HEAR_OTHERS / 4):
            return False
        self._calls = [self._alarms.Isend(b"!", other) for other in range(self.world.size) if other != rank]
        return not self._heard_from(range(rank), _SECONDS_TO_HEAR_OTHERS)

    def _heard_from(self, ranks: range, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._alarms.Iprobe()  # keeps this rank's own calls moving
            if any(self._alarms.Iprobe(source) for source in ranks):
                return True
            time.sleep(0.002)
        return False

    def _close(self) -> None:
        if self._alarms is not None:
            alarms, self._alarms = self._alarms, None
            alarms.Free()
