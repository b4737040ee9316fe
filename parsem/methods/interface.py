"""What a run asks of a method, and the slices of the spectrum that it gets back.

A slice is a range of indices, such as eigenvalues 501 to 1000. A run plans with `Method.slice_ends` and `Method.cost`,
hands each slice to a team of ranks, and stores what `Method.solve` returns. It knows nothing else of a method.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from parsem.arrays import Bools, Floats, Ints
from parsem.parallel.team import Team


@dataclass(frozen=True)
class Eigenfunction:
    """A function of unit L² norm, piecewise polynomial on E curved elements that cover the whole domain."""

    degrees: Ints  # (E, d)
    points: Floats  # (nodes, d): each element's tensor grid of Gauss-Lobatto nodes in turn, the last axis fastest
    values: Floats  # (nodes,)


@dataclass(frozen=True, eq=False)
class BoundaryFunctions:
    """The traces of m consecutive eigenfunctions at the q points of a quadrature rule on a plane domain's boundary.

    The points run loop by loop, with the domain on the left. The rule integrates the product of any two traces.

    Attributes
    ----------
    first : int
        The index of the first eigenfunction.
    values : ndarray of float32, shape (m, q)
        u for the eigenfunction of unit L² norm, or its outward derivative ∂u/∂n where `dirichlet` is true.
    points, normals : ndarray, shape (q, 2)
        The positions and the outward unit normals.
    weights : ndarray, shape (q,)
        The quadrature weights of ds.
    arc_length : ndarray, shape (q,)
        The distance from the start of the loop.
    loop, part : ndarray of int, shape (q,)
        The number of the loop, with 0 for the outer one; and the number of the named part of the boundary.
    dirichlet : ndarray of bool, shape (q,)
        Whether the condition there is u = 0.
    """

    first: int
    values: Floats
    points: Floats
    normals: Floats
    weights: Floats
    arc_length: Floats
    loop: Ints
    part: Ints
    dirichlet: Bools

    @property
    def last(self) -> int:
        """The index of the last eigenfunction."""
        return self.first + len(self.values) - 1

    def between(self, first: int, last: int) -> "BoundaryFunctions":
        """Return a view of the functions with these indices."""
        return replace(self, first=first, values=self.values[first - self.first : last - self.first + 1])

    def __repr__(self) -> str:
        return f"<BoundaryFunctions {self.first}-{self.last} at {len(self.points)} points>"


@dataclass(frozen=True)
class Outline:
    """The edges of a mesh, for drawing. In 3D, only those on the boundary."""

    edges: Floats  # (edges, points on an edge, d)
    parts: Ints  # (edges,): an index into the domain's parts, or -1 inside


@dataclass(frozen=True)
class Certificate:
    """The evidence that no eigenvalue of a slice is missing.

    Two shifts enclose the slice, and the number of eigenvalues below each is known. As many were found between them
    as those counts differ by.
    """

    cuts: tuple[float, float]  # the lower and the upper shift
    counts: tuple[int, int]  # the eigenvalues below each: by inertia, or by a separable method's enumeration
    residual: float = 0.0  # the largest relative residual
    orthogonality: float = 0.0  # the largest entry of UᵀMU - I


@dataclass(frozen=True)
class Slice:
    """The m eigenvalues from index `first` on, for one sigma, ascending."""

    sigma: float
    first: int
    eigenvalues: Floats  # (m,)
    errors: Floats  # (m,): estimates of |computed - true| / max(|λ|, 1/diameter²), index by index
    boundary_integrals: Floats  # (m,): dλ/dσ, the integral of u² over the boundary weighted by `condition_slope`
    certificate: Certificate
    details: Mapping[str, str | int | float] = field(default_factory=dict)  # such as unknowns, degree, matrix
    labels: Mapping[str, Ints] = field(default_factory=dict)  # (m,) each: quantum numbers, mirror parities
    eigenfunctions: Mapping[int, Eigenfunction] = field(default_factory=dict)  # by index; on the team's rank 0
    outline: Outline | None = None
    advice: str = ""  # why the tolerance was missed, and what to do
    boundary_functions: BoundaryFunctions | None = None  # of all m, if the problem asks for them; on the team's rank 0

    @property
    def last(self) -> int:
        return self.first + len(self.eigenvalues) - 1


@dataclass(frozen=True)
class Cost:
    """A method's estimate of what one slice takes for one sigma, on one core."""

    unknowns: int
    memory: float  # bytes on a team of one, without the interpreter and the finished slice
    seconds: float
    setup_seconds: float = 0.0  # paid once by a team for consecutive slices with the same `setup`
    setup: int = 0  # identifies the work that slices share, such as their mesh
    repeated_memory: float = 0.0  # the bytes of `memory` that every rank of a team holds in full, such as work arrays
    largest_part: float = 0.0  # the bytes of the largest piece of the rest that one rank must hold, such as an element
    eigenfunction_nodes: float = 0.0  # the nodes of one stored eigenfunction at the slice's last index
    sweep: tuple[float, float] = (0.0, 1.0)  # (a, b): n sigmas together take at most a + b n times `seconds`

    def seconds_for(self, sigmas: int) -> float:
        """Return the time for so many sigmas together, without the set-up."""
        return self.seconds * min(sigmas, self.sweep[0] + self.sweep[1] * sigmas)


class Method(Protocol):
    """A way to compute a spectrum. `methods.table` lists them.

    Slices are ranges of indices and not of values, so two of them need not agree on a shift between them.
    """

    name: str  # exact, spectral or element
    summary: str  # a phrase for the user, such as "spectral elements, condensed, 2 mirror classes"
    cooperative: bool  # all the ranks of a job should form one team, since its slices share their work

    def size(self, sigma: float) -> int | None:
        """Return how many eigenvalues a fixed discretisation has; None where it grows with the request. Local."""

    def slice_ends(self, last: int) -> list[int]:
        """Return the last index of each slice, up to the first slice that reaches `last`. Local.

        A larger `last` only adds to the list, so that a longer run can keep the slices of a shorter one.
        """

    def cost(self, first: int, last: int) -> Cost:
        """Estimate the time and memory of a slice without solving anything. Local and cheap."""

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        """Return the first and last index in [low, high], with last = first - 1 if there is none. Collective."""

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        """Yield one slice per sigma, on every rank. Any range of indices will do. Collective."""
