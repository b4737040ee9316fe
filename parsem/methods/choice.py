"""Choosing the method for a problem from the table of methods, and building it. Everything here is local."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from parsem.errors import InputError
from parsem.geometry.domain import Domain, Patches
from parsem.methods.interface import Method
from parsem.methods.table import METHODS, MethodEntry, PosedProblem
from parsem.numerics.weyl import bulk_count
from parsem.problem.model import GENERIC_SIGMAS, Problem, settings_in_use
from parsem.problem.request import MAX_INDEX

if TYPE_CHECKING:
    from parsem.slicing.engines.protocol import Engine

_NAMES = tuple(dict.fromkeys(entry.name for entry in METHODS))
_COSTED_SLICES = 8  # a longer request is costed from so many of its slices, evenly spread; a tuning choice


@dataclass(frozen=True)
class Solver:
    """A method that is ready to solve, with its eigensolver engine if it needs one."""

    method: Method
    engine: "Engine | None"

    @property
    def engine_name(self) -> str:
        return "none" if self.engine is None else self.engine.name

    @property
    def can_share(self) -> bool:
        """Whether several ranks can work on one slice."""
        return self.method.cooperative or self.engine_name == "slepc"


def choose_method(problem: Problem, domain: Domain, stored: str | None = None) -> str:
    """Return the name of the method that was asked for or, for `auto`, of the fastest that applies.

    `stored` is the method of the run that is being resumed. `auto` keeps it, even where the count has grown, since
    the method is part of the run's identity.
    """
    posed, asked = PosedProblem(problem, domain), problem.discretization.method
    if asked != "auto":
        return _entry(asked, posed).name
    if stored is not None and any(_applicable(posed, stored)):
        return stored
    if (first := next(_applicable(posed), None)) is None:
        reasons = "; ".join(f"{name}: {_reason(name, posed)}" for name in _NAMES)
        raise InputError(f"no method fits this problem ({reasons}). Leave out the setting that is in the way.")
    if first.shortfall is None:
        return first.name
    # A fixed degree leaves no race to run, but a file's cells may be too few for it.
    if problem.discretization.degree is not None and (not first.needs_engine or _seconds(first, posed) < math.inf):
        return first.name
    return _fastest(list(_applicable(posed)), posed).name


def patches_for(name: str, problem: Problem, domain: Domain) -> Patches | None:
    """Return the coarse mesh, if the method needs one. The run stores it, so that all its jobs use the same."""
    if not _needs_mesh(name):
        return None
    from parsem.methods.element.coarse_mesh import coarse_patches

    # A later job may add a σ to the run, so the patches also follow a coefficient that this job's σ make constant.
    if any(each.uses_position and not problem.varying_conditions(p) for p, each in problem.sigma_dependent.items()):
        problem = replace(problem, sigmas=(*problem.sigmas, GENERIC_SIGMAS[0]))
    return coarse_patches(problem, domain)


def keeps_mirrors(patches: Patches | None, problem: Problem, domain: Domain) -> bool:
    """Tell whether the mirrors of a run's stored patches are also symmetries for this job's σ."""
    if patches is None or not patches.mirrors or not problem.sigma_dependent:
        return True
    from parsem.methods.element.mirrors import kept_mirrors

    return len(kept_mirrors(problem, replace(domain, mirrors=patches.mirrors))) == len(patches.mirrors)


def engine_for(method: str, name: str, petsc_options: tuple[str, ...] = ()) -> "Engine | None":
    """Return the eigensolver engine called `name`, if the method needs one."""
    if not any(entry.needs_engine for entry in METHODS if entry.name == method):
        return None
    from parsem.slicing.engines.selection import choose_engine

    return choose_engine(name, petsc_options)


def build_solver(
    name: str, problem: Problem, domain: Domain, patches: Patches | None = None, engine: "Engine | None" = None
) -> Solver:
    """Build a method from the results of `patches_for` and `engine_for`. This starts neither MPI nor PETSc."""
    posed = PosedProblem(problem, domain)
    return Solver(_entry(name, posed).build(posed, patches, engine), engine)


def _needs_mesh(name: str) -> bool:
    return any(entry.needs_mesh for entry in METHODS if entry.name == name)


def _obstacle(entry: MethodEntry, posed: PosedProblem) -> str | None:
    """Return why a row of the table does not apply: a setting that it does not support, or its own reason."""
    for setting, value in settings_in_use(posed.problem).items():
        if setting not in entry.supports:
            shown = f"{setting} = {value}" if isinstance(value, str | int | float) else setting
            return f"it has no {setting} setting, and the problem has {shown}"
    return entry.obstacle(posed)


def _applicable(posed: PosedProblem, name: str | None = None) -> Iterator[MethodEntry]:
    """Yield the rows that apply, in the table's order; with `name`, only those of that method."""
    return (entry for entry in METHODS if name in (None, entry.name) and _obstacle(entry, posed) is None)


def _reason(name: str, posed: PosedProblem) -> str:
    return str(_obstacle(next(entry for entry in METHODS if entry.name == name), posed)).rstrip(".")


def _entry(name: str, posed: PosedProblem) -> MethodEntry:
    """Return the row by which a method solves the problem, or refuse it and name the methods that would."""
    if (entry := next(_applicable(posed, name), None)) is not None:
        return entry
    fitting = dict.fromkeys(entry.name for entry in _applicable(posed))
    cure = f"Methods that fit: {', '.join(fitting)}" if fitting else "No method fits with these settings"
    raise InputError(f"method {name} does not fit this problem: {_reason(name, posed)}. {cure}.")


def _fastest(entries: list[MethodEntry], posed: PosedProblem) -> MethodEntry:
    """Compare the methods by their own cost models. The last, which is the most general, wins if none can be costed.

    A method whose start-up alone takes longer than the best time so far is not even imported.
    """
    best, least = entries[-1], math.inf
    for entry in entries:
        if entry is best:  # no other method can meet the tolerance, so its cost does not matter
            break
        start = entry.start_seconds + entry.file_seconds(posed)
        if start < least and (seconds := start + _seconds(entry, posed)) < least:
            best, least = entry, seconds
    return best


def _rough_indices(posed: PosedProblem) -> tuple[int, int]:
    """Return the indices of a problem's interval by the leading term of Weyl's law, with a varying V taken as 0."""
    problem, domain = posed.problem, posed.domain
    kinetic = np.array(problem.interval) - (problem.potential.constant or 0)
    first, last = (1 + int(bulk_count(end[None], np.array([domain.volume]), domain.dimension)) for end in kinetic)
    return min(first, MAX_INDEX), min(last, MAX_INDEX)


def _seconds(entry: MethodEntry, posed: PosedProblem) -> float:
    """Return a method's estimate of the request's time for one sigma on one core; infinity if it would fall short."""
    problem = posed.problem
    if problem.indices is None and not entry.needs_engine:  # only a method with a mesh can grow to fit an interval
        return math.inf
    first, last = problem.indices or _rough_indices(posed)
    try:
        patches = patches_for(entry.name, problem, posed.domain)
        method = entry.build(posed, patches, engine_for(entry.name, "embedded"))  # the engine has no part in the cost
    except InputError:  # outside its limits, as elements are for a tolerance of 1e-13
        return math.inf
    if entry.shortfall is not None and entry.shortfall(method, first, last) is not None:
        return math.inf
    ends = [min(end, last) for end in method.slice_ends(last) if end >= first]
    slices = list(zip([first, *(end + 1 for end in ends)], ends, strict=False))
    stride = math.ceil(len(slices) / _COSTED_SLICES)
    costs = [method.cost(*indices) for indices in slices[stride // 2 :: stride]]
    setups = {cost.setup: cost.setup_seconds for cost in costs}
    return sum(cost.seconds for cost in costs) * len(slices) / len(costs) + sum(setups.values())
