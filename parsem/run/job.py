"""Solving a prepared job: each group takes tasks in turn and stores their slices."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass

from parsem.errors import InputError
from parsem.messages import say
from parsem.parallel.team import Team
from parsem.parallel.threads import one_thread
from parsem.parallel.world import wait_for_all
from parsem.run.claims import Claims, turns
from parsem.run.options import Options
from parsem.run.outcome import Spectrum, check_order, check_slice, join, shortfall
from parsem.run.preparation import Job
from parsem.run.progress import Progress
from parsem.run.tasks import Task
from parsem.store.folder import Inventory
from parsem.store.ranges import length, spelled_request
from parsem.store.slice_file import Finished


@dataclass(frozen=True)
class Outcome:
    spectra: list[Spectrum]  # this job's share, for each sigma
    shortfall: str  # empty if everything is within the tolerance


def execute(job: Job, options: Options, world: Team) -> Outcome:
    """Collective; the outcome is the same on every rank."""
    if world.rank == 0:
        _introduce(job, options, world)
    try:
        # Only a lone run without elements keeps its threads: it has the machine, and its BLAS calls are large.
        alone = world.size == options.shard[1] == 1 and job.solver.engine is None
        with nullcontext() if alone else one_thread():
            own = _work(job, options, world)
    except InputError:  # the method met bad input that sampling could not find
        if job.store is not None and job.created and options.shard[1] == 1:
            job.store.discard_if_unused()
        raise
    wait_for_all(world)
    pieces = [piece for some in world.allgather(own) for piece in some] + job.found.sound
    if job.store is not None and world.rank == 0:
        job.store.drop_replaced(Inventory(pieces, job.found.damaged), job.header.problem_id)
        job.store.tidy()
    settings = job.problem.tolerance, job.header.method, job.solver.engine_name
    spectra = [join(pieces, sigma, ranges, *settings) for sigma, ranges in job.share.items()]
    for spectrum in spectra:
        check_order(spectrum, job.domain.eigenvalue_floor)
    wait_for_all(world)
    return Outcome(spectra, shortfall(spectra, pieces))


def _introduce(job: Job, options: Options, world: Team) -> None:
    for path, damage in job.found.damaged.items():
        say(f"parsem: {path} is damaged: {damage}. It counts as missing.")
    if options.petsc_options and job.solver.engine_name != "slepc":
        say("parsem: the options after -- are unused: they go to PETSc, which only --method element with SLEPc runs.")
    if not options.progress:
        return
    engine = f", engine {job.solver.engine_name}" if job.solver.engine else ""
    ranks = f", on {world.size} ranks in groups of {job.group.size}" if world.size > 1 else ""
    say(f"{job.domain.shape}: method {job.header.method} ({job.solver.method.summary}){engine}{ranks}")
    if options.shard[1] > 1:
        say(f"shard {options.shard[0]}/{options.shard[1]} has {spelled_request(job.share) or 'nothing to solve'}")
    total = sum(map(length, job.share.values()))
    if finished := total - sum(map(length, job.found.missing(job.share).values())):
        say(f"resuming: {finished} of {total} eigenvalues are finished")


def _work(job: Job, options: Options, world: Team) -> list[Finished]:
    """What this group solved, on its rank 0."""
    group, groups = job.group, world.size // job.group.size
    claims = Claims(job.store.claims_folder) if job.store is not None and groups > 1 else None
    numbers = turns(job.tasks, world.rank // group.size, groups, claims)
    leads = group.rank == 0
    finished: list[Finished] = []
    done: set[int] = set()
    with closing(Progress(job.tasks, options.progress and world.size == 1 and sys.stderr.isatty())) as progress:
        while (number := group.broadcast(next(numbers, None) if leads else None)) is not None:
            finished += _solve(job, job.tasks[number])
            if leads and options.progress:
                if claims is not None:
                    claims.finish(number)
                    done |= claims.listed("done")
                done.add(number)
                progress.report(job.tasks[number], done)
    return finished


def _solve(job: Job, task: Task) -> Iterator[Finished]:
    """Collective in the group. Each sigma's slice is stored as soon as it comes."""
    leads = job.group.rank == 0
    present = job.group.broadcast(list(_done_meanwhile(job, task)) if leads else [])
    if leads:
        yield from present
    sigmas = [sigma for sigma in task.sigmas if all(piece.sigma != sigma for piece in present)]
    shared = {**job.header.attributes, "versions": json.dumps(job.versions), "engine": job.solver.engine_name}
    start = time.monotonic()
    for piece in job.solver.method.solve(sigmas, task.first, task.last, job.group) if sigmas else ():
        check_slice(piece, task.first, task.last)
        if leads:
            if job.store is not None:
                job.store.write(piece, shared, time.monotonic() - start)
            yield Finished.of(piece)
        start = time.monotonic()


def _done_meanwhile(job: Job, task: Task) -> Iterator[Finished]:
    """By another job on the same folder."""
    wanted = {n for n in job.problem.eigenfunctions if task.first <= n <= task.last}
    for sigma in task.sigmas:
        piece = job.store.find(job.header.problem_id, sigma, task.first, task.last) if job.store else None
        if piece is not None and wanted <= piece.eigenfunctions:
            yield piece
