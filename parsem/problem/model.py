"""A validated problem, as data: −Δu + Vu = λu in a domain, with ∂u/∂n + σu = 0 on its boundary.

The rest of parsem finds out what a problem contains from `settings` and `settings_in_use`, and keeps no list of the
fields of `Problem`. A new field therefore enters the run's identity and the check across ranks by itself. Once it is
set, it rules out every method (`methods.table`) and every mirror (`methods.element.mirrors`) that does not name it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from parsem.arrays import Floats

DIRICHLET = math.inf  # the Robin coefficient that stands for u = 0
# Two values of σ without any special property, at which `Problem.instances` tries the expressions in `sigma`.
GENERIC_SIGMAS = (0.7319, -1.4271)


class Field(Protocol):
    """A real function of position: a parsed expression, a Python caller's function, or a grid of values."""

    @property
    def text(self) -> str:
        """How it is shown and stored."""

    @property
    def constant(self) -> float | None:
        """Its value if it is known not to depend on position."""

    def __call__(self, points: Floats) -> Floats:
        """Return the values (...) at points (..., dimension)."""


@runtime_checkable
class SigmaDependent(Protocol):
    """A Robin coefficient that depends on the run's σ. `problem.sigma_expression` implements it."""

    @property
    def uses_position(self) -> bool:
        """Whether it may vary along the boundary for some σ."""

    def at(self, sigma: float) -> float | Field:
        """Return the coefficient for one σ."""

    def slope_at(self, sigma: float) -> float | Field:
        """Return its derivative with respect to σ."""


@dataclass(frozen=True)
class DeclaredPoint:
    """A place where the user says that V or σ(x) is singular, or has a feature too narrow for samples to find."""

    position: tuple[float, ...]
    width: float | None = None  # the feature's length scale; None for a singular point, which has none


@dataclass(frozen=True)
class Discretization:
    """The user's choices of how to discretise. The defaults leave every choice to parsem."""

    method: str = "auto"  # auto, exact, spectral or element
    degree: int | None = None  # a fixed degree switches refinement off
    partition: str = "auto"  # auto or paper
    elements: int | None = None  # 5 or 12, for the paper's partitions of the disk
    matrix: str = "auto"  # auto, condensed or assembled
    symmetry: bool = True  # solve each symmetry class on its own where the problem allows it


@dataclass(frozen=True)
class Problem:
    """The operator, the eigenvalues that are wanted of it, and how to discretise it.

    Exactly one of `indices` and `interval` is set; a count N is the indices (1, N). The default of a field must mean
    that it has no effect, since a method that does not know the field still solves the problems that leave it unset.
    """

    domain: Mapping[str, Any]  # the [domain] table with lower-case keys; `geometry` checks it
    potential: Field
    sigmas: tuple[float, ...] = (0.0,)
    # The parts whose coefficient is not just σ. A value may be `SigmaDependent`, so read it through `condition`.
    boundary: Mapping[str, float | Field] = field(default_factory=dict)
    breakpoints: tuple[float, ...] = ()  # in 1D, where V jumps or has a kink
    interfaces: tuple[Field, ...] = ()  # level-set functions: V or σ(x) jumps or has a kink where one is zero
    points: tuple[DeclaredPoint, ...] = ()
    indices: tuple[int, int] | None = None  # first and last, from 1
    interval: tuple[float, float] | None = None
    tolerance: float = 1e-8
    discretization: Discretization = Discretization()
    eigenfunctions: tuple[int, ...] = ()  # the indices whose eigenfunctions are stored
    boundary_functions: bool = False  # whether every eigenfunction's trace on the boundary is stored
    folder: Path = Path()  # a mesh file's name is relative to it

    def condition(self, part: str, sigma: float) -> float | Field:
        """Return the Robin coefficient on a named part of the boundary, for one of the run's σ."""
        if part in self.sigma_dependent:
            return self.sigma_dependent[part].at(sigma)
        return self.boundary.get(part, sigma)

    def condition_slope(self, part: str, sigma: float) -> float | Field:
        """Return the derivative of `condition` with respect to σ, the weight w of dλ/dσ = ∮ w u² ds."""
        if part in self.sigma_dependent:
            return self.sigma_dependent[part].slope_at(sigma)
        return float(part not in self.boundary and sigma != DIRICHLET)

    def takes_sigma(self, part: str) -> bool:
        """Tell whether a part's coefficient depends on the run's σ."""
        return part not in self.boundary or part in self.sigma_dependent

    def varying_conditions(self, part: str) -> list[Field]:
        """Return the functions of position that are a part's coefficient for some of the run's σ, each once."""
        sigmas = self.sigmas if part in self.sigma_dependent else self.sigmas[:1]
        return [each for sigma in sigmas if callable(each := self.condition(part, sigma)) and each.constant is None]

    def instances(self) -> list["Problem"]:
        """Return the problem with `sigma` replaced in its boundary expressions, by each σ and by the generic ones.

        What all of them have in common, such as a symmetry, is expected of any σ that is later added to the run.
        """
        if not self.sigma_dependent:
            return [self]
        return [
            replace(self, sigmas=(sigma,), boundary={part: self.condition(part, sigma) for part in self.boundary})
            for sigma in (*self.sigmas, *GENERIC_SIGMAS)
        ]

    @cached_property
    def sigma_dependent(self) -> dict[str, SigmaDependent]:
        """The boundary expressions that use `sigma`, by part."""
        return {part: value for part, value in self.boundary.items() if isinstance(value, SigmaDependent)}


# The settings that say what to compute and where the input lies. They change no eigenvalue.
REQUEST_SETTINGS = frozenset({"indices", "interval", "eigenfunctions", "boundary_functions", "folder"})


def settings(problem: Problem) -> dict[str, Any]:
    """Return every field of a problem by name, with those of its `Discretization` in place of that one."""
    return {name: value for name, value, _ in _with_defaults(problem)}


def settings_in_use(problem: Problem) -> dict[str, Any]:
    """Return the `settings` that have no default, or differ from it."""
    return {name: value for name, value, default in _with_defaults(problem) if not _is_default(value, default)}


def _with_defaults(record: Problem | Discretization) -> Iterator[tuple[str, Any, Any]]:
    for entry in fields(record):
        value = getattr(record, entry.name)
        if isinstance(value, Discretization):
            yield from _with_defaults(value)
        else:
            yield entry.name, value, entry.default if entry.default_factory is MISSING else entry.default_factory()


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, type(default)) and bool(value == default))
