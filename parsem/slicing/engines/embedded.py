"""The serial engine for where PETSc is absent: SuperLU and ARPACK, through SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse import linalg

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Breakdown, Pattern


class SuperLuMatrix:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._matrix: Any = None
        self._factors: Any = None
        self._refines = False

    def factor(self, entries: Floats) -> int:
        size = self._pattern.size
        upper = sparse.csr_matrix((entries, self._pattern.columns, self._pattern.starts), shape=(size, size))
        self._matrix = (upper + sparse.triu(upper, 1).T).tocsc()
        # With pivots on the diagonal alone, LU is LDLᵀ and U's diagonal gives the inertia.
        try:
            self._factors = linalg.splu(self._matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise Breakdown(str(error)) from error
        # Such pivots may grow, so the factors must show that they are those of a matrix very near this one.
        probe = np.random.default_rng(0).standard_normal(size)
        answer = self._factors.solve(probe)
        backward = np.abs(self._matrix @ answer - probe).max() / (abs(self._matrix) @ np.abs(answer)).max()
        if (self._factors.perm_r != self._factors.perm_c).any() or not backward < 1e-9:
            raise Breakdown("the factorisation is unstable")
        self._refines = backward > 1e-13
        return int((self._factors.U.diagonal() < 0).sum())

    def solve(self, right: Floats) -> Floats:
        answer = self._factors.solve(right)
        if self._refines:
            answer += self._factors.solve(right - self._matrix @ answer)
        return np.ascontiguousarray(answer)

    def destroy(self) -> None:
        self._matrix = self._factors = None


class EmbeddedEngine:
    name = "embedded"

    def start(self, team: Team, job: Team | None = None) -> None:
        if team.size > 1:
            raise InputError("--group-size: the embedded engine works alone; use 1, or install SLEPc")

    def matrix(self, pattern: Pattern, team: Team) -> SuperLuMatrix:
        return SuperLuMatrix(pattern)

    def dominant(
        self, apply: Callable[[Floats], Floats], start: Floats, count: int, space: int, tolerance: float, team: Team
    ) -> tuple[Floats, Floats]:
        operator = linalg.LinearOperator((len(start),) * 2, matvec=lambda x: apply(x.ravel()), dtype=float)
        try:
            return linalg.eigsh(operator, count, v0=start, ncv=space, tol=tolerance, maxiter=40)
        except linalg.ArpackNoConvergence as partial:
            return partial.eigenvalues, partial.eigenvectors
        except linalg.ArpackError as error:
            raise Breakdown(str(error)) from error

    def versions(self) -> dict[str, str]:
        return {"scipy": scipy.__version__}
