"""The Python interface."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from parsem.errors import InputError
from parsem.methods.choice import build_solver, choose_method, engine_for, patches_for
from parsem.parallel.error_handler import CollectiveErrorHandler
from parsem.parallel.mpi_team import MpiTeam
from parsem.parallel.team import Team
from parsem.parallel.world import on_every_rank, on_first_rank, start_world
from parsem.problem.model import Problem
from parsem.problem.reading import load_problem
from parsem.problem.values import choice, integer, is_list
from parsem.run.checks import checked_domain
from parsem.run.job import execute
from parsem.run.options import ENGINES, Options
from parsem.run.outcome import Spectrum
from parsem.run.plan import expected_indices
from parsem.run.preparation import prepare

__all__ = ["AccuracyWarning", "Spectrum", "matrices", "solve"]

Source = str | Path | Mapping[str, Any]


class AccuracyWarning(UserWarning):
    """Some eigenvalues miss the tolerance. `Spectrum.good` tells which."""


def solve(
    source: Source,
    *,
    output: str | os.PathLike[str] | None = None,
    engine: str = "auto",
    group_size: int | None = None,
    petsc_options: str | Sequence[str] = (),
    progress: bool = False,
    comm: Any = None,
    **settings: Any,
) -> Any:
    """The `Spectrum` of a problem; for a list of sigmas, a dict of them by sigma.

    `source` is a shape's name, a problem file, a mesh file or a [domain] table. `settings` are the keys of a problem
    file, such as potential, sigma, count and tolerance. With `output` the run is stored in that folder, or resumed
    from it; without, nothing is written. Under MPI all the ranks of `comm` (by default, all there are) must make the
    same call, and all get the same result.
    """
    world = _world(comm)
    guard = CollectiveErrorHandler(world)
    with guard.watching():
        problem = on_every_rank(world, lambda: load_problem(source, **settings))
        options = Options(
            output=None if output is None else Path(output).expanduser(),
            engine=choice(engine, ENGINES, "engine"),
            group_size=None if group_size is None else integer(group_size, "group_size"),
            petsc_options=tuple(petsc_options.split() if isinstance(petsc_options, str) else map(str, petsc_options)),
            progress=progress,
        )
        if problem.eigenfunctions and output is None:
            raise InputError("eigenfunctions are stored in a run folder. Name one with output=.")
        job = prepare(problem, options, world)
        if job.store is not None:
            guard.tidy = job.store.tidy
        outcome = execute(job, options, world)
    if outcome.shortfall:
        warnings.warn(outcome.shortfall, AccuracyWarning, stacklevel=2)
    if len(outcome.spectra) == 1 and not is_list(settings.get("sigma")):
        return outcome.spectra[0]
    return {spectrum.sigma: spectrum for spectrum in outcome.spectra}


def matrices(source: Source, *, kind: str = "scipy", comm: Any = None, **settings: Any) -> tuple[Any, Any]:
    """The assembled A and M of A u = λ M u, on elements that resolve the whole domain up to the last index.

    `kind` is "scipy", for CSR matrices that every rank holds whole, or "petsc", for Mats distributed over `comm`.
    The other arguments are those of `solve`, with one sigma.
    """
    distributed = choice(kind, ("scipy", "petsc"), "kind") == "petsc"
    world = _world(comm) if distributed else Team()
    with CollectiveErrorHandler(world).watching():
        problem = on_every_rank(world, lambda: _on_whole_domain(load_problem(source, **settings)))
        domain, samples = on_every_rank(world, lambda: checked_domain(problem))
        name = choose_method(problem, domain)
        patches = on_first_rank(world, lambda: patches_for(name, problem, domain))
        engine = engine_for(name, "slepc" if distributed else "embedded")
        solver = build_solver(name, problem, domain, patches, engine)
        method: Any = solver.method
        last = (problem.indices or expected_indices(problem, solver, samples))[1]
        if engine is None or not distributed:
            return method.matrices(problem.sigmas[0], last)
        engine.start(world)
        return method.petsc_matrices(problem.sigmas[0], last, world)


def _world(comm: Any) -> Team:
    return start_world() if comm is None else MpiTeam(comm)


def _on_whole_domain(problem: Problem) -> Problem:
    if len(problem.sigmas) != 1:
        raise InputError("matrices are for one sigma. Give sigma= a single value.")
    if problem.discretization.method not in ("auto", "element"):
        raise InputError(f"matrices are those of elements, not of {problem.discretization.method}. Leave method out.")
    return replace(problem, discretization=replace(problem.discretization, method="element", symmetry=False))
