"""Solving a prepared job: each group takes tasks in turn, and stores each slice as soon as it is finished."""

import itertools
import json
import sys
import time
from contextlib import closing, nullcontext

import numpy as np

from parsem.errors import InputError, ParsemError
from parsem.messages import say, wording
from parsem.methods.interface import Slice
from parsem.parallel.team import Team
from parsem.parallel.threads import one_thread
from parsem.run.claims import Claims, turns
from parsem.run.collection import Solved, collect
from parsem.run.options import Options
from parsem.run.outcome import Outcome
from parsem.run.plan import group_speedup
from parsem.run.preparation import Job, lacking_functions
from parsem.run.progress import Progress
from parsem.run.signs import with_fixed_signs
from parsem.run.tasks import Task
from parsem.store.ranges import length, sigma_text, spelled_request
from parsem.store.slice_file import SliceRecord, values_of
from parsem.store.summary import Values


def execute(job: Job, options: Options, world: Team) -> Outcome:
    """Solve the job's tasks, and return the outcome of its share on every rank. Collective."""
    if world.rank == 0:
        _introduce(job, options, world)
    # BLAS keeps its threads only in a lone process without a mesh: it has the machine, and its calls are large.
    keeps_threads = world.size == options.shard[1] == 1 and job.solver.engine is None
    try:
        with nullcontext() if keeps_threads else one_thread():
            solved = _work(job, options, world)
    except InputError:  # the method met bad input that sampling could not find
        if job.store is not None and job.created and options.shard[1] == 1:
            job.store.discard_if_unused()
        raise
    return collect(job, solved, options.return_arrays, world)


def _introduce(job: Job, options: Options, world: Team) -> None:
    """Print the warnings, and then what the job is about to do. On rank 0."""
    for path, damage in job.found.damaged.items():
        say(f"parsem: {path} is damaged: {damage}. It counts as missing.")
    if options.petsc_options and job.solver.engine_name != "slepc":
        unused = wording("the options after --", "the petsc_options")
        say(f"parsem: {unused} are unused: they go to PETSc, which runs only for a mesh with SLEPc.")
    if job.own_task_count < len(job.tasks):
        say(
            f"parsem: warning: the folder does not say how its request was divided among {options.shard[1]} shards. "
            "So that no hole remains, this shard also solves what the others have not finished."
        )
    if not options.progress:
        return
    engine = f", engine {job.solver.engine_name}" if job.solver.engine else ""
    ranks = f", on {world.size} ranks in groups of {job.group.size}" if world.size > 1 else ""
    say(f"{job.domain.shape}: method {job.header.method} ({job.solver.method.summary}){engine}{ranks}")
    if job.header.patches is not None and job.header.patches.note:
        say(job.header.patches.note)
    if options.shard[1] > 1:
        say(f"shard {options.shard[0]}/{options.shard[1]} has {spelled_request(job.share) or 'nothing to solve'}")
    total = sum(map(length, job.share.values()))
    if finished := total - sum(map(length, job.found.missing(job.share).values())):
        again = "; some are solved again, for the functions that they lack" if finished == total and job.tasks else ""
        say(f"resuming: {finished} of {total} eigenvalues are finished{again}")


def _work(job: Job, options: Options, world: Team) -> Solved:
    """Solve tasks until none is left for this group, and return its slices on its rank 0. Collective in the group."""
    group, groups = job.group, world.size // job.group.size
    claims = Claims(job.store.scratch_folder) if job.store is not None and groups > 1 else None
    stages = range(job.own_task_count), range(job.own_task_count, len(job.tasks))
    numbers = itertools.chain(*(turns(job.tasks, stage, world.rank // group.size, groups, claims) for stage in stages))
    leads = group.rank == 0
    reports = leads and options.progress
    shows_bar = reports and world.size == 1 and sys.stderr.isatty()
    solved = Solved(keeps_arrays=options.return_arrays)
    done: set[int] = set()
    with closing(Progress(job.tasks, group_speedup(job.solver.method, group.size), shows_bar)) as progress:
        while (number := group.broadcast(next(numbers, None) if leads else None)) is not None:
            task = job.tasks[number]
            with progress.solving(task) if reports else nullcontext():
                _solve(job, task, solved)
            if reports:
                done.add(number)
                if claims is not None:
                    claims.finish(number)
                    done |= claims.listed("done")
                progress.report(task, done)
    return solved


def _solve(job: Job, task: Task, solved: Solved) -> None:
    """Solve and store a task's slice for each sigma, and add it to `solved` on rank 0. Collective in the group."""
    leads = job.group.rank == 0
    sigmas = []
    for sigma in task.sigmas if leads else ():
        if (stored := _stored_meanwhile(job, task, sigma)) is not None:
            solved.add(*stored)
        else:
            sigmas.append(sigma)
    if not (sigmas := job.group.broadcast(sigmas)):
        return
    shared = {**job.header.attributes, "versions": json.dumps(job.versions), "engine": job.solver.engine_name}
    start = time.monotonic()
    for piece in job.solver.method.solve(sigmas, task.first, task.last, job.group):
        _check_slice(piece, task, leads and job.problem.boundary_functions)
        if leads:
            piece = with_fixed_signs(piece, job.domain)
            if job.store is not None:
                job.store.write(piece, shared | job.attributes(piece.sigma), time.monotonic() - start)
            values = values_of(piece, shared)
            record = SliceRecord.of(values, piece.eigenfunctions, piece.advice, piece.boundary_functions is not None)
            solved.add(record, values, piece if job.store is None else None)
        del piece  # its eigenfunctions would otherwise stay in memory while the next sigma is solved
        start = time.monotonic()


def _stored_meanwhile(job: Job, task: Task, sigma: float) -> tuple[SliceRecord, Values] | None:
    """Return the task's slice if another job has stored it since this one began, with the functions asked for."""
    stored = job.store.find(job.header, sigma, task.first, task.last) if job.store is not None else None
    return stored if stored is not None and not lacking_functions(stored[0], job.problem) else None


def _check_slice(piece: Slice, task: Task, needs_traces: bool) -> None:
    """Raise unless the slice has a finite eigenvalue for each index of the task, and its certificate covers them."""
    first, last = task.first, task.last
    below, through = piece.certificate.counts
    if (piece.first, piece.last) != (first, last) or len(piece.errors) != last - first + 1:
        fault = f"it holds {len(piece.eigenvalues)} eigenvalues from index {piece.first} on"
    elif not below < first <= last <= through:
        fault = f"its certificate covers the indices {below + 1}-{through}"
    elif not np.isfinite(piece.eigenvalues).all() or np.isnan(piece.errors).any():
        fault = "it holds values that are not finite"
    elif needs_traces and (piece.boundary_functions is None or not np.isfinite(piece.boundary_functions.values).all()):
        fault = "its boundary functions are missing or not finite"
    else:
        return
    raise ParsemError(f"slice {first}-{last} for sigma = {sigma_text(piece.sigma)} was not kept: {fault}.")
