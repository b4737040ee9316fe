"""`parsem solve`."""

import argparse
from contextlib import AbstractContextManager, nullcontext

from parsem.cli.arguments import options_from, problem_from
from parsem.errors import IncompleteError, ParsemError
from parsem.messages import say
from parsem.parallel.error_handler import CollectiveErrorHandler
from parsem.parallel.signals import STOP_SIGNALS, on_stop
from parsem.parallel.watchdog import deputy
from parsem.parallel.world import on_every_rank, start_world
from parsem.run.job import execute
from parsem.run.outcome import summary
from parsem.run.preparation import Job, prepare
from parsem.store.ranges import spelled_request

_LONG_SLICE_SECONDS = 5


def run(arguments: argparse.Namespace) -> None:
    world = start_world()
    guard = CollectiveErrorHandler(world)
    job = None

    def stop(name: str) -> None:
        guard.abort(IncompleteError(f"stopped by {name}{_state(job)} Run the same command again to resume."))

    with guard.watching(), on_stop(stop):
        options = options_from(arguments)
        job = prepare(on_every_rank(world, lambda: problem_from(arguments)), options, world)
        assert job.store is not None
        guard.tidy = job.store.tidy
        with _deputy_for(job, world.rank):
            outcome = execute(job, options, world)
    if world.rank > 0:
        return
    for spectrum in outcome.spectra:
        print(summary(spectrum))
    if options.shard[1] == 1 and (missing := job.store.missing_by_name(job.store.requests())):
        say(f"parsem: other requests in {job.store.folder} still lack {spelled_request(missing)}. See `parsem status`.")
    if outcome.shortfall:
        raise ParsemError(outcome.shortfall)
    if options.progress:
        say(f"stored in {job.store.folder}")


def _deputy_for(job: Job, rank: int) -> AbstractContextManager[None]:
    if all(task.cost.seconds + task.cost.setup_seconds < _LONG_SLICE_SECONDS for task in job.tasks):
        return nullcontext()
    message = (
        "parsem: stopped by a signal. Finished slices are kept, and `parsem status` lists what is missing. "
        "Run the same command again to resume."
    )
    return deputy(STOP_SIGNALS, 3, message + "\n") if rank == 0 else deputy(STOP_SIGNALS, 4, "")


def _state(job: Job | None) -> str:
    if job is None or job.store is None:
        return " before any work."
    missing = spelled_request(job.store.missing_by_name(job.share, job.found.damaged))
    return f". Finished slices are kept in {job.store.folder}." + (f" Missing: {missing}." if missing else "")
