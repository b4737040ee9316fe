"""What a run asks of a method, and the slices that it gets back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from parsem.arrays import Floats, Ints
from parsem.parallel.team import Team


@dataclass(frozen=True)
class Eigenfunction:
    """A function of unit L² norm, piecewise polynomial on E curved elements that cover the whole domain."""

    degrees: Ints  # (E, d)
    points: Floats  # (nodes, d): each element's tensor grid of Gauss-Lobatto nodes in turn, the last axis fastest
    values: Floats  # (nodes,)


@dataclass(frozen=True)
class Outline:
    """The edges of a mesh, for drawing. In 3D, those on the boundary."""

    edges: Floats  # (edges, points on an edge, d)
    parts: Ints  # (edges,): a place in the domain's parts, or -1 inside


@dataclass(frozen=True)
class Certificate:
    """The evidence that a slice lacks nothing: counts below two cuts that enclose it, and all between them found."""

    cuts: tuple[float, float]
    counts: tuple[int, int]  # the eigenvalues below each cut: by inertia, or by a separable method's enumeration
    residual: float = 0.0  # the largest relative residual
    orthogonality: float = 0.0  # the largest entry of UᵀMU - I


@dataclass(frozen=True)
class Slice:
    """The m eigenvalues from index `first` on, for one sigma, ascending."""

    sigma: float
    first: int
    eigenvalues: Floats  # (m,)
    errors: Floats  # (m,): estimates of |computed - true| / max(|λ|, 1/diameter²), index by index
    boundary_integrals: Floats  # (m,): ∫u² over the parts that take sigma, which is dλ/dσ
    certificate: Certificate
    details: Mapping[str, str | int | float] = field(default_factory=dict)  # such as unknowns, degree, matrix
    labels: Mapping[str, Ints] = field(default_factory=dict)  # (m,) each: quantum numbers, mirror parities
    eigenfunctions: Mapping[int, Eigenfunction] = field(default_factory=dict)  # by index; on the team's rank 0
    outline: Outline | None = None
    advice: str = ""  # why the tolerance was missed, and what to do

    @property
    def last(self) -> int:
        return self.first + len(self.eigenvalues) - 1


@dataclass(frozen=True)
class Cost:
    """A model of one slice for one sigma, on one core."""

    unknowns: int
    memory: float  # bytes that a team shares out, the interpreter's own aside
    seconds: float
    setup_seconds: float = 0.0  # paid once by a team for consecutive slices with the same `setup`
    setup: int = 0


class Method(Protocol):
    """A way to a spectrum. Slices are ranges of indices, so two of them need not agree on any cut."""

    name: str  # exact, spectral or element
    summary: str  # a phrase for the user, such as "spectral elements, condensed, 2 mirror classes"
    cooperative: bool  # all the ranks of a job should form one team, since its slices share their work

    def size(self, sigma: float) -> int | None:
        """How many eigenvalues a fixed discretisation has; None where it grows with the request."""

    def slice_ends(self, last: int) -> list[int]:
        """The last index of each slice, up to the first that reaches `last`. A larger `last` only adds to the list."""

    def cost(self, first: int, last: int) -> Cost:
        """Local and cheap."""

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        """The first and last index in [low, high], with last = first - 1 if there is none. Collective."""

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        """One slice for each sigma, on every rank. Any range of indices will do. Collective."""
