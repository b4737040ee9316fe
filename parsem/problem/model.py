"""A validated problem, as data: −Δu + Vu = λu in a domain, with ∂u/∂n + σu = 0 on its boundary.

The rest of parsem finds out what a problem contains from `settings` and `settings_in_use`, and keeps no list of the
fields of `Problem`. A new field therefore enters the run's identity and the check across ranks by itself. Once it is
set, it rules out every method (`methods.table`) and every mirror (`methods.element.mirrors`) that does not name it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any, Protocol

from parsem.arrays import Floats

DIRICHLET = math.inf  # the Robin coefficient that stands for u = 0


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
    boundary: Mapping[str, float | Field] = field(default_factory=dict)  # the parts that do not take sigma
    breakpoints: tuple[float, ...] = ()  # in 1D, where V jumps or has a kink
    interfaces: tuple[Field, ...] = ()  # level-set functions: V or σ(x) jumps or has a kink where one is zero
    points: tuple[DeclaredPoint, ...] = ()
    indices: tuple[int, int] | None = None  # first and last, from 1
    interval: tuple[float, float] | None = None
    tolerance: float = 1e-8
    discretization: Discretization = Discretization()
    eigenfunctions: tuple[int, ...] = ()  # the indices whose eigenfunctions are stored
    folder: Path = Path()  # a mesh file's name is relative to it

    def condition(self, part: str, sigma: float) -> float | Field:
        """Return the Robin coefficient on a named part of the boundary."""
        return self.boundary.get(part, sigma)


# The settings that say what to compute and where the input lies. They change no eigenvalue.
REQUEST_SETTINGS = frozenset({"indices", "interval", "eigenfunctions", "folder"})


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
