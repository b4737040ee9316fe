"""What spectrum slicing requires of a discretisation: a pencil that can be factored at a shift, and a counting law.

The eigenproblem is A u = λ M u, with A symmetric and M = G Gᵀ positive definite. The slicing iterates with

    T = scale · Gᵀ (A - sM)⁻¹ G,

which is symmetric in the Euclidean inner product and has the eigenpairs θ = scale / (λ - s), x = Gᵀu. For a diagonal
mass matrix G is M^(1/2). For any other, G may be a Cholesky factor, or the Cholesky factors of the element mass
matrices side by side. In the last case G has more columns than rows, which only adds eigenvalues θ = 0.
"""

from dataclasses import dataclass
from typing import Protocol, TypeVar

from parsem.arrays import Bools, Floats
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Engine

# The type in which a discretisation keeps eigenvectors. The slicing hands it on without looking inside.
Vectors_co = TypeVar("Vectors_co", covariant=True)


@dataclass(frozen=True)
class CountedShift:
    """A shift with its inertia: `count` eigenvalues of the pencil lie below `value`."""

    value: float
    count: int


class ShiftInvertOperator(Protocol[Vectors_co]):
    """The operator T = scale · Gᵀ (A - sM)⁻¹ G. Each rank holds n of the entries of a vector."""

    shift: float
    scale: float
    is_unknown: Bools  # (n,): false where T has a zero row and column, as it has at a Dirichlet node

    def apply(self, vector: Floats) -> Floats:
        """Return T x for one (n,) vector. Collective."""

    def apply_to_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return T X for (n, m) columns, always in double precision, and the solutions behind it. Collective.

        The solutions are any (k, m) array that is linear in X and from which `eigenvectors` can recover u, such as
        scale · (A - sM)⁻¹ G X. They spare it a division by G.
        """

    def eigenvectors(self, eigenvalues: Floats, images: Floats, solutions: Floats) -> Vectors_co:
        """Return the pencil's eigenvectors u, given both results of `apply_to_columns` for x / θ. Collective."""


class Factorisation(Protocol[Vectors_co]):
    """A - sM, factored at one shift s."""

    @property
    def shift(self) -> CountedShift:
        """The shift, and the number of eigenvalues below it."""

    def shift_invert(self, scale: float, single_precision: bool = False) -> ShiftInvertOperator[Vectors_co]:
        """Return the operator T at this shift. Local.

        With `single_precision`, its `apply` may make relative errors near 1e-7, if that is faster.
        """


class SymmetricPencil(Protocol[Vectors_co]):
    """The matrices A and M, distributed over a team."""

    @property
    def team(self) -> Team:
        """The ranks that share the matrices."""

    @property
    def engine(self) -> Engine:
        """The engine whose Krylov method is to be used."""

    def factor(self, shift: float) -> Factorisation[Vectors_co]:
        """Factor A - shift · M, or raise `Breakdown` if it is singular. Collective.

        Factorisations may share their storage. The operator of one that has been overwritten must raise
        `StaleFactorsError`, as the engines' `SparseFactors` do. Its count stays valid.
        """

    def stable_shift(self, shift: float, leeway: float) -> float:
        """Return a value within `leeway` of `shift` at which `factor` loses few digits. Collective."""


class CountingLaw(Protocol):
    """A smooth, increasing approximation N(λ) to the number of eigenvalues below λ, such as Weyl's law.

    It only guides the choice of shifts. A poor law costs factorisations, and never an eigenvalue.
    """

    @property
    def dimension(self) -> int:
        """The dimension of the domain, which determines how far the true count strays from the law."""

    def count(self, value: float) -> float:
        """Return N(value)."""

    def value(self, count: float) -> float:
        """Return the λ at which N(λ) = count."""

    def spacing(self, count: float) -> float:
        """Return the mean distance between consecutive eigenvalues near index `count`."""


def least_magnitude(low: float, high: float, floor: float) -> float:
    """Return the least max(|λ|, floor) for λ in [low, high], which turns a relative tolerance into an absolute one."""
    return max(low, -high, floor)
