"""The table of methods: what each supports, when it applies, and how it is built.

`methods.choice` reads this table; `problem.reading.METHODS` has only the names that a user may write. A method is ruled
out by any field of `Problem` that is set and is not in its `supports`, so it cannot ignore a coefficient that was added
after it. The solvers are imported only when they are built, since each takes longer to import than a small problem
takes to solve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from parsem.geometry.domain import Domain, Patches
from parsem.methods.interface import Method
from parsem.methods.simplex.applicability import has_too_many_patches, simplex_obstacle
from parsem.problem.model import REQUEST_SETTINGS, Problem

if TYPE_CHECKING:
    from parsem.methods.separable.separation import Separation
    from parsem.slicing.engines.protocol import Engine


@dataclass(frozen=True)
class PosedProblem:
    """A problem on its domain. It keeps the test of whether the potential separates, which several methods share."""

    problem: Problem
    domain: Domain

    @cached_property
    def separation(self) -> "Separation | None":
        """The potential in the domain's separating coordinates; None if the domain has none."""
        from parsem.methods.separable.applicability import analyse

        return analyse(self.problem, self.domain)

    @cached_property
    def with_breakpoints(self) -> Problem:
        """The problem with its interfaces and points turned into breakpoints, if that loses nothing of them."""
        if not (self.problem.interfaces or self.problem.points) or self.separation is None:
            return self.problem
        from parsem.methods.breakpoints import with_declared_breakpoints

        return with_declared_breakpoints(self.problem, self.separation.coordinates)


@dataclass(frozen=True)
class MethodEntry:
    """One row of the table."""

    name: str  # as the user asks for it; the two forms of the spectral method share theirs
    supports: frozenset[str]  # the `settings` of a problem that it honours
    obstacle: Callable[[PosedProblem], str | None]  # why it does not apply, though it supports every setting in use
    build: Callable[[PosedProblem, Patches | None, "Engine | None"], Method]
    needs_mesh: bool = False  # `build` takes coarse patches
    needs_engine: bool = False  # `build` takes an eigensolver engine
    # Set for a method that a later row may beat: `auto` then compares the cost models of the two. It returns why the
    # method, as built, would miss the tolerance for a first and a last index, or None.
    shortfall: Callable[[Method, int, int], str | None] | None = None
    start_seconds: float = 0.0  # the imports and set-up that its cost model leaves out
    file_seconds: Callable[[PosedProblem], float] = lambda posed: 0.0  # what a mesh file adds to those, at least


def _exact_obstacle(posed: PosedProblem) -> str | None:
    from parsem.methods.separable.applicability import exact_obstacle

    if (reason := exact_obstacle(posed.problem, posed.domain, posed.separation)) is not None:
        return reason
    # Samples of a Python function miss a well between two breakpoints that are close enough.
    is_hidden = posed.problem.breakpoints and posed.problem.potential.constant is None
    return "it needs a constant potential" if is_hidden and _differs_between_breakpoints(posed) else None


def _differs_between_breakpoints(posed: PosedProblem) -> bool:
    cuts = np.unique([*np.ravel(posed.domain.parameters["bounds"]), *posed.problem.breakpoints])
    values = posed.problem.potential((cuts[1:] + cuts[:-1])[:, None] / 2)
    return not np.allclose(values, values[0], rtol=1e-13, atol=0)


def _spectral_obstacle(posed: PosedProblem) -> str | None:
    from parsem.methods.separable.applicability import spectral_obstacle

    return spectral_obstacle(posed.problem, posed.domain, posed.separation)


def _separated_obstacle(posed: PosedProblem) -> str | None:
    if (reason := _spectral_obstacle(posed)) is not None:
        return reason
    if posed.with_breakpoints.interfaces or posed.with_breakpoints.points:
        return "it can follow only interfaces that are coordinate lines, and points at the centre"
    assert posed.separation is not None
    return None if posed.separation.separates else "it needs a potential that separates"


def _element_obstacle(posed: PosedProblem) -> str | None:
    return "elements need a domain in 2D or 3D" if posed.domain.dimension == 1 else None


def _build_separated(name: str, posed: PosedProblem) -> Method:
    from parsem.methods.separable.separated_method import SeparatedMethod

    if posed.with_breakpoints is not posed.problem:
        posed = PosedProblem(posed.with_breakpoints, posed.domain)
    assert posed.separation is not None
    return SeparatedMethod(name, posed.problem, posed.domain, posed.separation)


def _build_tensor(posed: PosedProblem, patches: Patches | None, engine: "Engine | None") -> Method:
    from parsem.methods.tensor.tensor_method import TensorMethod

    assert posed.separation is not None
    return TensorMethod(posed.problem, posed.domain, posed.separation)


def _tensor_shortfall(method: Method, first: int, last: int) -> str | None:
    from parsem.methods.tensor.tensor_method import TensorMethod

    assert isinstance(method, TensorMethod)
    return method.shortfall(first, last)


def _build_element(posed: PosedProblem, patches: Patches | None, engine: "Engine | None") -> Method:
    from parsem.methods.element.element_method import ElementMethod

    assert patches is not None and engine is not None
    return ElementMethod(posed.problem, posed.domain, patches, engine)


def _build_simplex(posed: PosedProblem, patches: Patches | None, engine: "Engine | None") -> Method:
    from parsem.methods.simplex.simplex_method import SimplexMethod

    assert engine is not None
    return SimplexMethod(posed.problem, posed.domain, engine)


def _simplex_shortfall(method: Method, first: int, last: int) -> str | None:
    from parsem.methods.simplex.simplex_method import SimplexMethod

    assert isinstance(method, SimplexMethod)
    return method.shortfall(first, last)


def _element_file_seconds(posed: PosedProblem) -> float:
    """Return the time to mesh a file's plane domain afresh, or infinity where simplices are certain to be faster."""
    if posed.domain.shape != "mesh":
        return 0.0
    return math.inf if has_too_many_patches(posed.domain) else _REMESHING_SECONDS * (posed.domain.dimension == 2)


_REMESHING_SECONDS = 0.5  # a heuristic choice, for a simple polygon

# What every method honours. `symmetry` only permits the use of mirrors, so a method without them honours it too.
_COMMON = REQUEST_SETTINGS | {"domain", "potential", "sigmas", "boundary", "tolerance", "method", "symmetry"}

# In the order in which `auto` prefers them.
METHODS = (
    MethodEntry(  # roots of the transcendental equations of a constant potential
        name="exact",
        supports=_COMMON | {"breakpoints"},
        obstacle=_exact_obstacle,
        build=lambda posed, patches, engine: _build_separated("exact", posed),
    ),
    MethodEntry(  # one Sturm-Liouville problem per coordinate
        name="spectral",
        supports=_COMMON | {"breakpoints", "interfaces", "points", "degree"},
        obstacle=_separated_obstacle,
        build=lambda posed, patches, engine: _build_separated("spectral", posed),
    ),
    MethodEntry(  # one tensor product of Legendre polynomials on a rectangle or box
        name="spectral",
        supports=_COMMON | {"degree"},
        obstacle=_spectral_obstacle,
        build=_build_tensor,
        shortfall=_tensor_shortfall,
    ),
    MethodEntry(  # finite elements on a mesh file's triangles or tetrahedra, with spectrum slicing
        name="simplex",
        supports=_COMMON | {"points", "degree"},
        obstacle=lambda posed: simplex_obstacle(posed.problem, posed.domain),
        build=_build_simplex,
        needs_engine=True,
        shortfall=_simplex_shortfall,
        start_seconds=0.8,  # as for elements
    ),
    MethodEntry(  # hp spectral elements with spectrum slicing
        name="element",
        supports=_COMMON | {"interfaces", "points", "degree", "partition", "elements", "matrix"},
        obstacle=_element_obstacle,
        build=_build_element,
        needs_mesh=True,
        needs_engine=True,
        start_seconds=0.8,  # a heuristic choice: about what importing SciPy and PETSc and making the mesh take
        file_seconds=_element_file_seconds,
    ),
)
