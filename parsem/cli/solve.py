"""`parsem solve`: compute eigenvalues into a run folder, or resume one."""

import argparse
import sys
from contextlib import suppress
from dataclasses import replace

from parsem.cli.arguments import options_from, problem_from
from parsem.cli.eigenvalue_table import eigenvalue_table, fits_in_table
from parsem.errors import IncompleteError, ParsemError
from parsem.messages import say
from parsem.parallel.error_handler import CollectiveErrorHandler
from parsem.parallel.signals import on_stop
from parsem.parallel.world import on_every_rank, start_world
from parsem.run.job import execute
from parsem.run.preparation import Job, prepare
from parsem.store.folder import Store
from parsem.store.ranges import by_sigma, spelled_request


def run(arguments: argparse.Namespace) -> None:
    """Solve the job. Rank 0 prints a line for each sigma and any few eigenvalues, and raises for a missed tolerance."""
    world = start_world()
    error_handler = CollectiveErrorHandler(world)
    job = None

    def stop(signal_name: str) -> None:
        message = f"stopped by {signal_name}{_state(job)} Run the same command again to resume."
        error_handler.abort(IncompleteError(message))

    with error_handler.watching(), on_stop(stop):
        options = replace(options_from(arguments), return_arrays=False)
        job = prepare(on_every_rank(world, lambda: problem_from(arguments)), options, world)
        assert job.store is not None
        error_handler.tidy = job.store.tidy
        outcome = execute(job, replace(options, return_arrays=fits_in_table(job.share)), world)
    if world.rank > 0:
        return
    print("\n".join(outcome.descriptions))
    if outcome.spectra:
        print(f"\n{eigenvalue_table(outcome.spectra, job.domain.eigenvalue_floor)}")
    sys.stdout.flush()  # before the messages that follow on standard error
    if options.shard[1] == 1:
        _mention_other_requests(job.store)
    if outcome.shortfall:
        raise ParsemError(outcome.shortfall)
    if options.progress:
        say(f"stored in {job.store.folder}")


def _mention_other_requests(store: Store) -> None:
    """Say so if earlier requests in the folder are damaged or unfinished, since the run is then not complete."""
    request_files = store.request_files()
    for path, stored in request_files.items():
        if stored.damage:
            say(f"parsem: {path} is damaged: {stored.damage}.")
    if missing := store.missing_by_name(by_sigma(key for stored in request_files.values() for key in stored.keys)):
        say(f"parsem: other requests in {store.folder} still lack {spelled_request(missing)}. See `parsem status`.")


def _state(job: Job | None) -> str:
    """Return how the message "stopped by SIGNAL" goes on: what is kept, and what is missing."""
    if job is None or job.store is None:
        return " before any work."
    missing = ""
    with suppress(ParsemError):  # an unreadable folder must not keep the job from stopping
        missing = spelled_request(job.store.missing_by_name(job.share, job.found.damaged))
    return f". Finished slices are kept in {job.store.folder}." + (f" Missing: {missing}." if missing else "")
