"""From a validated problem to a job that is ready to solve. All input is checked before anything is written."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.methods.choice import Solver, build_solver, choose_method, engine_for, patches_for
from parsem.parallel import memory
from parsem.parallel.team import Team
from parsem.parallel.world import form_group, on_every_rank, on_first_rank, wait_for_all
from parsem.problem.model import Problem
from parsem.run.checks import check_eigenfunctions, checked_domain
from parsem.run.memory_need import check_fit
from parsem.run.options import Options
from parsem.run.plan import choose_group_size, expected_indices, largest_memory
from parsem.run.samples import Samples
from parsem.run.tasks import Task, make_task, shard_shares, split_for, tasks_for
from parsem.store.folder import Inventory, Store
from parsem.store.header import Header, differences, make_header
from parsem.store.ranges import Range, Request, contains
from parsem.store.slice_file import Finished
from parsem.store.versions import library_versions


@dataclass(frozen=True)
class Job:
    """The same on every rank, but for `group`."""

    problem: Problem
    domain: Domain
    header: Header
    solver: Solver
    group: Team
    store: Store | None
    created: bool  # this job started the run folder
    found: Inventory  # what the folder held of these sigmas
    share: Request  # what this job answers for
    tasks: list[Task]  # what that still lacks
    versions: Mapping[str, str]


def prepare(problem: Problem, options: Options, world: Team) -> Job:
    """Collective."""
    store = None if options.output is None else world.broadcast(Store(options.output))
    domain, samples = on_every_rank(world, lambda: checked_domain(problem))
    _check_same_call(problem, domain, samples, options, world)
    header, found = on_first_rank(world, lambda: _open(problem, domain, samples, store))
    incomplete = [piece for piece in found.sound if _lacking(piece, problem)]
    kept = {index for piece in incomplete for index in piece.eigenfunctions}
    solved = replace(problem, eigenfunctions=tuple(sorted({*problem.eigenfunctions, *kept})))

    engine = on_every_rank(world, lambda: engine_for(header.method, options.engine, options.petsc_options))
    solver = on_every_rank(world, lambda: build_solver(header.method, solved, domain, header.patches, engine))
    group = _start_group(problem, options, solver, samples, world)
    request = _request(problem, solver, group, world)
    versions = library_versions() | (solver.engine.versions() if solver.engine else {})
    created = False
    if store is not None:
        created, other = on_first_rank(world, lambda: _start_folder(store, header, problem, domain, request, versions))
        if other is not None and not other.is_same_as(header):  # another job was first, and its mesh is the run's
            header = other
            solver = build_solver(header.method, solved, domain, header.patches, engine)
    share = _share(problem, domain, header, solver, request, options.shard)
    tasks = _open_tasks(problem, solver, share, found, incomplete)
    tasks = split_for(solver.method, tasks, world.size // group.size, solved.eigenfunctions)
    return Job(problem, domain, header, solver, group, store, created, found, share, tasks, versions)


def _check_same_call(problem: Problem, domain: Domain, samples: Samples, options: Options, world: Team) -> None:
    """Ranks that asked for different things would mix their slices."""
    call = {
        "domain": (domain.shape, f"{domain.volume:.10g}", f"{domain.diameter:.10g}"),
        "potential": (problem.potential.text, f"{abs(samples.potential).mean():.10g}"),
        "boundary": {part: getattr(value, "text", value) for part, value in problem.boundary.items()},
        "sigma": problem.sigmas,
        "spectrum": (problem.indices, problem.interval, problem.tolerance, problem.eigenfunctions),
        "discretization": problem.discretization,
        "shard, engine or group size": (options.shard, options.engine, options.group_size),
    }
    first = world.broadcast(call)

    def compare() -> None:
        if different := [key for key in call if call[key] != first[key]]:
            raise InputError(
                f"rank {world.rank} was given another {different[0]} than rank 0. The ranks of a job solve one problem "
                "together: give all the same arguments, or start separate jobs (in Python, pass comm=MPI.COMM_SELF)."
            )

    on_every_rank(world, compare)


def _open(problem: Problem, domain: Domain, samples: Samples, store: Store | None) -> tuple[Header, Inventory]:
    header = store.header() if store else None
    name = choose_method(problem, domain, header.method if header else None)
    if store and header:
        _check_same(store, header, problem, domain, name)
        return header, store.inventory(header.problem_id, problem.sigmas)
    header = make_header(problem, domain, name, samples, patches_for(name, problem, domain))
    found = store.inventory(header.problem_id) if store else Inventory()  # slices may outlive their run.h5
    return header, replace(found, sound=[piece for piece in found.sound if piece.sigma in problem.sigmas])


def _check_same(store: Store, header: Header, problem: Problem, domain: Domain, method: str) -> None:
    if different := list(differences(header, problem, domain, method)):
        shown = different[:1] if different[0].startswith("shape") else different[:3]
        raise InputError(
            f"{store.folder} holds the run of another problem: {'; '.join(shown)}. It was left untouched. "
            "Choose another folder with -o, or give the same problem to resume."
        )


def _start_group(problem: Problem, options: Options, solver: Solver, samples: Samples, world: Team) -> Team:
    available = memory.rank_memory(world)

    def fitting_size() -> int:
        first, last = expected_indices(problem, solver, samples)
        need = largest_memory(tasks_for(solver.method, {0.0: [(first, last)]}))
        size = choose_group_size(solver, need, available, world.size, options.group_size)
        check_fit(need, available, size, last, solver.can_share)
        return size

    group = form_group(world, on_first_rank(world, fitting_size))
    if (engine := solver.engine) is not None:
        on_every_rank(world, lambda: engine.start(group, world))
    return group


def _request(problem: Problem, solver: Solver, group: Team, world: Team) -> dict[float, Range]:
    if problem.indices is not None:
        return dict.fromkeys(problem.sigmas, problem.indices)
    assert problem.interval is not None
    own = problem.sigmas[world.rank // group.size :: world.size // group.size]
    counted = {sigma: solver.method.indices_between(sigma, *problem.interval, group) for sigma in own}
    wait_for_all(world)
    for others in world.allgather(counted):
        counted |= others
    request = {sigma: (int(counted[sigma][0]), int(counted[sigma][1])) for sigma in problem.sigmas}
    check_eigenfunctions(problem, list(request.values()))
    return request


def _start_folder(
    store: Store,
    header: Header,
    problem: Problem,
    domain: Domain,
    request: Mapping[float, Range],
    versions: Mapping[str, str],
) -> tuple[bool, Header | None]:
    """Whether this job wrote run.h5, and the header there if another did."""
    created = store.header() is None and store.create(header, versions)
    stored = None if created else store.header()
    if stored is not None:
        _check_same(store, stored, problem, domain, header.method)
    store.record(request)  # before any slice, so that a part of a run never looks like the whole
    return created, stored


def _share(
    problem: Problem,
    domain: Domain,
    header: Header,
    solver: Solver,
    request: Mapping[float, Range],
    shard: tuple[int, int],
) -> Request:
    number, shards = shard
    if shards > 1:  # by the costs of the default settings, since shards may differ in the others
        plain = replace(problem, eigenfunctions=(), discretization=replace(problem.discretization, matrix="auto"))
        solver = build_solver(header.method, plain, domain, header.patches, solver.engine)
    return shard_shares(solver.method, {sigma: [indices] for sigma, indices in request.items()}, shards)[number]


def _lacking(piece: Finished, problem: Problem) -> list[int]:
    return [n for n in problem.eigenfunctions if piece.first <= n <= piece.last and n not in piece.eigenfunctions]


def _open_tasks(
    problem: Problem, solver: Solver, share: Request, found: Inventory, incomplete: list[Finished]
) -> list[Task]:
    """The missing slices, and the finished ones that lack an eigenfunction, which are solved again as a whole."""
    again: dict[Range, list[float]] = {}
    for piece in incomplete:
        stored = {n for other in found.sound if other.sigma == piece.sigma for n in other.eigenfunctions}
        if any(contains(share[piece.sigma], n) for n in _lacking(piece, problem) if n not in stored):
            again.setdefault((piece.first, piece.last), []).append(piece.sigma)
    tasks = [make_task(solver.method, first, last, sigmas) for (first, last), sigmas in again.items()]
    return sorted(tasks + tasks_for(solver.method, found.missing(share)), key=lambda task: task.first)
