"""From a validated problem to a job that is ready to solve. All input is checked before anything is written."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.messages import setting
from parsem.methods.choice import Solver, build_solver, choose_method, engine_for, keeps_mirrors, patches_for
from parsem.methods.interface import Method
from parsem.parallel import memory
from parsem.parallel.team import Team
from parsem.parallel.world import form_group, on_every_rank, on_first_rank, wait_for_all
from parsem.problem.model import Problem
from parsem.run.boundary_moments import BoundaryMoments
from parsem.run.checks import call_summary, check_eigenfunctions, checked_domain
from parsem.run.function_memory import function_bytes
from parsem.run.memory_need import check_fit, memory_need
from parsem.run.options import Options
from parsem.run.plan import choose_group_size, expected_indices
from parsem.run.samples import Samples
from parsem.run.shards import Assignment, assign
from parsem.run.tasks import Task, make_task, split_for, tasks_for
from parsem.store.folder import Inventory, Store
from parsem.store.header import Header, differences, make_header
from parsem.store.ranges import Range, Request, common, merged, without
from parsem.store.slice_file import SliceRecord
from parsem.store.versions import library_versions


@dataclass(frozen=True)
class Job:
    """All that `job.execute` needs. It is the same on every rank, except for `group` and `found`."""

    problem: Problem
    domain: Domain
    header: Header
    solver: Solver
    group: Team  # the ranks that solve slices together with this one
    store: Store | None  # None if nothing is to be written
    created: bool  # whether this job started the run folder
    found: Inventory  # what the folder held of the problem's sigmas; only rank 0 has the valid slices
    share: Request  # the indices that this job answers for
    tasks: list[Task]  # what the share still lacks
    own_task_count: int  # any tasks after so many are probably another shard's, and are taken last: see `shards`
    versions: Mapping[str, str]  # of the libraries, for the files

    def attributes(self, sigma: float) -> dict[str, Any]:
        """Return the run's attributes, with those that depend on σ. Local."""
        return {**self.header.attributes, "boundary_moments": json.dumps(self._moments.at(sigma))}

    @cached_property
    def _moments(self) -> BoundaryMoments:
        return BoundaryMoments(self.problem, self.domain)


def prepare(problem: Problem, options: Options, world: Team) -> Job:
    """Check the problem, the folder and the memory; then record the request and list the tasks. Collective.

    Only rank 0 reads and writes the folder here.
    """
    store = None if options.output is None else world.broadcast(Store(options.output))
    domain, samples = on_every_rank(world, lambda: checked_domain(problem))
    _check_same_call(problem, domain, samples, options, world)
    available = memory.rank_memory(world)
    header = on_first_rank(world, lambda: _header(problem, domain, samples, store, available, world.size))
    found = _inventory(problem, header, store, world)
    solved_problem = replace(problem, **world.broadcast(_functions_to_solve(problem, found)))

    engine = on_every_rank(world, lambda: engine_for(header.method, options.engine, options.petsc_options))
    solver = on_every_rank(world, lambda: build_solver(header.method, solved_problem, domain, header.patches, engine))
    group = _start_group(problem, domain, options, solver, samples, available, world)
    request = _request(problem, solver, group, world)
    versions = library_versions() | (solver.engine.versions() if solver.engine else {})

    # Nothing has been written up to here.
    created = False
    if store is not None:
        created, stored = on_first_rank(world, lambda: _start_folder(store, header, problem, domain, versions))
        if stored is not None and not stored.is_same_as(header):  # another job was first, and its mesh is the run's
            header = stored
            solver = build_solver(header.method, solved_problem, domain, header.patches, engine)

    def schedule() -> tuple[Request, list[Task], list[Task]]:
        assignment = assign(store, solver.method, request, options.shard, found)
        groups = world.size // group.size
        own, others = _open_tasks(problem, solver.method, assignment, found, groups, solved_problem.eigenfunctions)
        return assignment.share, own, others

    share, own, others = on_first_rank(world, schedule)
    return Job(problem, domain, header, solver, group, store, created, found, share, own + others, len(own), versions)


def _check_same_call(problem: Problem, domain: Domain, samples: Samples, options: Options, world: Team) -> None:
    """Raise on every rank if the ranks were given different problems, whose slices they would mix. Collective."""
    if world.size == 1:
        return
    call = call_summary(problem, domain, samples)
    call["shard, engine or group size"] = (options.shard, options.engine, options.group_size)
    first = world.broadcast(call)

    def compare() -> None:
        if different := [key for key in call | first if call.get(key) != first.get(key)]:
            raise InputError(
                f"rank {world.rank} was given another {different[0]} than rank 0. The ranks of a job solve one problem "
                "together: give all the same arguments, or start separate jobs (in Python, pass comm=MPI.COMM_SELF)."
            )

    on_every_rank(world, compare)


def _header(
    problem: Problem, domain: Domain, samples: Samples, store: Store | None, available: float, ranks: int
) -> Header:
    """Return the folder's header if the folder holds a run of this problem, and a new header if it holds no run.

    A mesh file that is too fine for `ranks` of `available` bytes each is refused before its coarse mesh is made.
    """
    stored = store.header() if store is not None else None
    method = choose_method(problem, domain, stored.method if stored else None)
    if store is not None and stored is not None:
        _check_same_problem(store, stored, problem, domain, method)
        return stored
    if method == "element" and domain.shape == "mesh":
        from parsem.geometry.files.file_mesher import check_cells_fit  # imports much of SciPy

        check_cells_fit(domain, problem.discretization.degree is not None, available, ranks)
    return make_header(problem, domain, method, samples, patches_for(method, problem, domain))


def _check_same_problem(store: Store, header: Header, problem: Problem, domain: Domain, method: str) -> None:
    """Raise InputError, naming the first differences, if the stored header is that of another problem."""
    if different := list(differences(header, problem, domain, method)):
        shown = different[:1] if different[0].startswith("shape") else different[:3]
        raise InputError(
            f"{store.folder} holds the run of another problem: {'; '.join(shown)}. It was left untouched. "
            f"Choose another folder with {setting('output')}, or give the same problem to resume."
        )
    if not keeps_mirrors(header.patches, problem, domain):
        raise InputError(
            f"{store.folder} was solved with a mirror symmetry that the boundary conditions lack for this sigma. "
            f"It was left untouched. Choose another folder with {setting('output')}."
        )


def _inventory(problem: Problem, header: Header, store: Store | None, world: Team) -> Inventory:
    """Verify the stored slices of the problem's sigmas on rank 0. The others learn only the damaged. Collective."""

    def read() -> Inventory:
        if store is None or world.rank > 0:
            return Inventory()
        if store.has_header():
            return store.inventory(header, problem.sigmas)
        # Without its run.h5, only the slices tell which problem a folder holds, so those of every sigma are checked.
        everything = store.inventory(header)
        return replace(everything, valid=[record for record in everything.valid if record.sigma in problem.sigmas])

    found = on_every_rank(world, read)
    return replace(found, damaged=world.broadcast(found.damaged))


def lacking_functions(record: SliceRecord, problem: Problem, others: Sequence[SliceRecord] = ()) -> list[Range]:
    """Return the indices of a stored slice whose functions are asked for, but are neither in it nor in the others."""
    holders = [record, *others]
    asked = {index for index in problem.eigenfunctions if record.first <= index <= record.last}
    lacking = [(index, index) for index in asked.difference(*(each.eigenfunctions for each in holders))]
    if problem.boundary_functions:
        held = [(each.first, each.last) for each in holders if each.has_boundary_functions]
        lacking += without([(record.first, record.last)], held)
    return merged(lacking)


def _functions_to_solve(problem: Problem, found: Inventory) -> dict[str, Any]:
    """Return the settings for the functions that are asked for, or that a slice would lose by being solved again."""
    incomplete = [record for record in found.valid if lacking_functions(record, problem)]
    stored = {index for record in incomplete for index in record.eigenfunctions}
    return {
        "eigenfunctions": tuple(sorted({*problem.eigenfunctions, *stored})),
        "boundary_functions": problem.boundary_functions or any(each.has_boundary_functions for each in incomplete),
    }


def _start_group(
    problem: Problem, domain: Domain, options: Options, solver: Solver, samples: Samples, available: float, world: Team
) -> Team:
    """Choose a group size that fits in `available` bytes per rank, form the group, and start its engine. Collective."""

    def fitting_size() -> int:
        first, last = expected_indices(problem, solver, samples)
        tasks = tasks_for(solver.method, {sigma: [(first, last)] for sigma in problem.sigmas})
        cooperative = solver.method.cooperative
        need = memory_need(tasks, cooperative, problem.eigenfunctions, domain.dimension, options.return_arrays)
        need = replace(need, repeated=need.repeated + function_bytes(problem, domain, tasks, options))
        size = choose_group_size(solver, need, available, world.size, options.group_size)
        check_fit(need, available, size, last, solver.can_share)
        return size

    group = form_group(world, on_first_rank(world, fitting_size))
    if (engine := solver.engine) is not None:
        on_every_rank(world, lambda: engine.start(group, world))
    return group


def _request(problem: Problem, solver: Solver, group: Team, world: Team) -> dict[float, Range]:
    """Return the indices for each sigma. For an interval they are counted, the groups taking turns. Collective."""
    if problem.indices is not None:
        return dict.fromkeys(problem.sigmas, problem.indices)
    assert problem.interval is not None
    own_sigmas = problem.sigmas[world.rank // group.size :: world.size // group.size]
    counted = {sigma: solver.method.indices_between(sigma, *problem.interval, group) for sigma in own_sigmas}
    wait_for_all(world)
    for others in world.allgather(counted):
        counted |= others
    request = {sigma: (int(counted[sigma][0]), int(counted[sigma][1])) for sigma in problem.sigmas}
    check_eigenfunctions(problem, list(request.values()))
    return request


def _start_folder(
    store: Store, header: Header, problem: Problem, domain: Domain, versions: Mapping[str, str]
) -> tuple[bool, Header | None]:
    """Write run.h5 unless it exists. Return whether this job wrote it, and the stored header if it did not."""
    created = not store.has_header() and store.create(header, versions)
    stored = None if created else store.header()
    if stored is not None:
        _check_same_problem(store, stored, problem, domain, header.method)
    return created, stored


def _open_tasks(
    problem: Problem, method: Method, assignment: Assignment, found: Inventory, groups: int, whole: tuple[int, ...]
) -> tuple[list[Task], list[Task]]:
    """Return the job's own tasks, and those that it takes only if no other shard has finished them by then.

    Tasks are split to keep `groups` groups busy, except those that hold an index in `whole`.
    """
    missing = found.missing(assignment.share)
    repeated = _tasks_for_functions(problem, method, assignment.share, found)
    if not assignment.likely_shares:
        tasks = sorted(repeated + tasks_for(method, missing), key=lambda task: task.first)
        return split_for(method, tasks, groups, whole), []
    # These tasks are not split, so that shards with any number of ranks recognise each other's slices by name.
    own, *others = (
        tasks_for(method, {sigma: common(ranges, missing.get(sigma, [])) for sigma, ranges in share.items()})
        for share in assignment.likely_shares
    )
    # A shard of one group works upwards, so this one meets it from above and repeats one task at most.
    return own, [task for tasks in others for task in reversed(tasks)] + repeated


def _tasks_for_functions(problem: Problem, method: Method, share: Request, found: Inventory) -> list[Task]:
    """Return the finished slices that must be solved again, as a whole, for a function that no slice holds."""
    sigmas_by_range: dict[Range, list[float]] = {}
    for sigma, records in found.by_sigma().items():
        for record in records:
            if lacking_functions(record, problem) and common(share[sigma], lacking_functions(record, problem, records)):
                sigmas_by_range.setdefault((record.first, record.last), []).append(sigma)
    return [make_task(method, first, last, sigmas) for (first, last), sigmas in sigmas_by_range.items()]
