"""What an engine provides: a sparse symmetric factorisation with its inertia, and a Krylov eigensolver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from parsem.arrays import Floats, Ints
from parsem.parallel.team import Team

Solve = Callable[[Floats], Floats]


class Breakdown(Exception):
    """A factorisation or a certificate failed at these shifts. It may succeed at others."""


class StaleFactorsError(RuntimeError):
    """Factors were used after their matrix was factored again or destroyed. This is a bug, and is never retried."""


@dataclass(frozen=True)
class Pattern:
    """A rank's rows of the upper triangle of a symmetric matrix, in compressed sparse row format."""

    size: int  # of the whole matrix
    starts: Ints  # (rows + 1,): where each row begins in `columns`
    columns: Ints  # (entries,): global column numbers
    # If the unknowns lie on the faces of a mesh's elements, the dimension of that mesh. It guides their ordering.
    skeleton_dimension: int | None = None


class SparseFactors:
    """An LDLᵀ factorisation of a `SparseMatrix`. It can solve until that matrix is factored again or destroyed."""

    def __init__(
        self, negative_count: int, solve: Solve, prepare_rough: Callable[[], Solve | None] = lambda: None
    ) -> None:
        """`prepare_rough` returns a faster way to solve for one vector, with errors far below 1e-7, if it has one."""
        self.negative_count = negative_count  # the number of the matrix's negative eigenvalues
        self._solve: Solve | None = solve
        self._prepare_rough = prepare_rough
        self._rough: Solve | None = None

    def solve(self, right: Floats) -> Floats:
        """Return a rank's rows of the solution, for (rows,) or (rows, m) right-hand sides. Collective."""
        if self._solve is None:
            raise StaleFactorsError("the matrix has been factored again, or destroyed, since these factors were made")
        return self._solve(right)

    def solve_roughly(self, right: Floats) -> Floats:
        """Do the same for one of many vectors, perhaps with fewer digits. Collective."""
        if self._solve is None:
            return self.solve(right)
        if self._rough is None:
            self._rough = self._prepare_rough() or self._solve
        return self._rough(right)

    def invalidate(self) -> None:
        """Refuse to solve from now on. The matrix calls this before it overwrites or frees the factors."""
        self._solve = self._rough = None
        self._prepare_rough = lambda: None


class SparseMatrix(Protocol):
    """A distributed symmetric matrix with a fixed pattern, which stores one factorisation at a time."""

    def factor(self, entries: Floats) -> SparseFactors:
        """Factor the matrix with these entries, in the pattern's order, or raise `Breakdown`. Collective.

        The factors that were returned before become stale, even if this call fails.
        """

    def destroy(self) -> None:
        """Free the matrix and its factors. Collective."""


class Engine(Protocol):
    """A sparse direct solver together with a Krylov eigensolver."""

    name: str  # as in --engine

    def start(self, team: Team, job: Team | None = None) -> None:
        """Initialise the libraries for work in `team`. Collective in `job`, the ranks of all the teams.

        Calling it again does nothing.
        """

    def matrix(self, pattern: Pattern, team: Team) -> SparseMatrix:
        """Allocate a matrix. Collective."""

    def dominant_eigenpairs(
        self,
        apply: Callable[[Floats], Floats],
        start: Floats,
        count: int,
        dimension: int,
        tolerance: float,
        team: Team,
    ) -> tuple[Floats, Floats]:
        """Return the (m,) eigenvalues of largest magnitude of a symmetric operator, and (n, m) vectors. Collective.

        The Krylov space begins with the (n,) vector `start` and is restarted at `dimension` vectors. The pairs that
        reach the relative residual `tolerance` are returned, so m may be more or less than `count`.
        """

    def versions(self) -> dict[str, str]:
        """Return the versions of the libraries, by name."""


# The limit on restarts in one Krylov run. A tuning choice: what has not converged by then is searched for again.
MOST_RESTARTS = 40
