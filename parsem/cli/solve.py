"""`parsem solve`."""

import argparse

from parsem.cli.arguments import options_from, problem_from
from parsem.errors import IncompleteError, ParsemError
from parsem.messages import say
from parsem.parallel.error_handler import CollectiveErrorHandler
from parsem.parallel.signals import on_stop
from parsem.parallel.world import on_every_rank, start_world
from parsem.run.job import execute
from parsem.run.outcome import summary
from parsem.run.preparation import Job, prepare
from parsem.store.ranges import spelled_request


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


def _state(job: Job | None) -> str:
    if job is None or job.store is None:
        return " before any work."
    missing = spelled_request(job.store.missing_by_name(job.share, job.found.damaged))
    return f". Finished slices are kept in {job.store.folder}." + (f" Missing: {missing}." if missing else "")
