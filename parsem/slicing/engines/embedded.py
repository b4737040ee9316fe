"""The serial engine, for machines without PETSc: SuperLU and ARPACK, through SciPy."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse import linalg

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.messages import setting
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import MOST_RESTARTS, Breakdown, Pattern, SparseFactors

# Heuristic limits on the backward error of a solve. Above the first the inertia is not trusted. Above the second,
# every solve takes one step of iterative refinement.
UNSTABLE_ABOVE = 1e-9
REFINE_ABOVE = 1e-13


class SuperLuMatrix:
    """A `SparseMatrix` that is factored by SuperLU.

    SciPy has no sparse LDLᵀ. But if all the pivots are taken from the diagonal, U is DLᵀ, and the signs on its diagonal
    give the inertia. Such pivots can be unstable, so each factorisation is tested on a random right-hand side.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._latest: SparseFactors | None = None

    def factor(self, entries: Floats) -> SparseFactors:
        """Factor the matrix with these entries. The previous factors are freed first, and become stale."""
        self.destroy()
        size = self._pattern.size
        upper = sparse.csr_matrix((entries, self._pattern.columns, self._pattern.starts), shape=(size, size))
        matrix = (upper + sparse.triu(upper, 1).T).tocsc()
        try:
            lu = linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise Breakdown(str(error)) from error
        probe = np.random.default_rng(0).standard_normal(size)
        response = lu.solve(probe)
        backward_error = np.abs(matrix @ response - probe).max() / (abs(matrix) @ np.abs(response)).max()
        if (lu.perm_r != lu.perm_c).any() or not backward_error < UNSTABLE_ABOVE:
            raise Breakdown("the factorisation is unstable")

        def solve(right: Floats) -> Floats:
            solution = lu.solve(right)
            if backward_error > REFINE_ABOVE:
                solution += lu.solve(right - matrix @ solution)
            return np.ascontiguousarray(solution)

        self._latest = SparseFactors(int((lu.U.diagonal() < 0).sum()), solve)
        return self._latest

    def destroy(self) -> None:
        """Free the factors."""
        if self._latest is not None:
            self._latest.invalidate()


class EmbeddedEngine:
    """The `Engine` for a team of one rank."""

    name = "embedded"

    def start(self, team: Team, job: Team | None = None) -> None:
        """Refuse a team of several ranks. There is nothing to initialise."""
        if team.size > 1:
            raise InputError(f"{setting('group_size')}: the embedded engine works alone; use 1, or install SLEPc")

    def matrix(self, pattern: Pattern, team: Team) -> SuperLuMatrix:
        """Return a matrix with this pattern."""
        return SuperLuMatrix(pattern)

    def dominant_eigenpairs(
        self,
        apply: Callable[[Floats], Floats],
        start: Floats,
        count: int,
        dimension: int,
        tolerance: float,
        team: Team,
    ) -> tuple[Floats, Floats]:
        """Run ARPACK's implicitly restarted Lanczos method, and return the pairs that have converged."""
        operator = linalg.LinearOperator((len(start),) * 2, matvec=lambda x: apply(x.ravel()), dtype=float)
        try:
            return linalg.eigsh(operator, count, v0=start, ncv=dimension, tol=tolerance, maxiter=MOST_RESTARTS)
        except linalg.ArpackNoConvergence as partial:
            return partial.eigenvalues, partial.eigenvectors
        except linalg.ArpackError as error:
            raise Breakdown(str(error)) from error

    def versions(self) -> dict[str, str]:
        """Return SciPy's version."""
        return {"scipy": scipy.__version__}
