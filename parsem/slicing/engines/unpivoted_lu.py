"""PETSc's own LU factorisation of a small serial matrix, for the many solves of a Krylov run.

A call of MUMPS has a fixed cost, which on a small matrix exceeds its arithmetic. PETSc's LU has none, but it does not
pivot. So it is tested before it is used, and the inertia and the certificate never depend on it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from parsem.arrays import Floats
from parsem.slicing.engines.protocol import Pattern, Solve

# The factors are used if they solve for a random vector with a relative residual below this. A heuristic choice, below
# the rounding of single precision, which a Krylov run of the same kind allows.
LARGEST_RESIDUAL = 3e-8


class UnpivotedLu:
    """The factors of one matrix of a fixed pattern at a time. Local."""

    def __init__(self, petsc: Any, pattern: Pattern) -> None:
        self._petsc, size = petsc, pattern.size
        upper = sparse.csr_matrix(
            (np.arange(1, len(pattern.columns) + 1), pattern.columns, pattern.starts), (size, size)
        )
        whole = (upper + sparse.triu(upper, 1).T).tocsr().sorted_indices()
        self._sources = whole.data - 1  # for each entry of the whole matrix, its position in the upper triangle
        self._indices = whole.indptr.astype(petsc.IntType), whole.indices.astype(petsc.IntType)
        self._matrix = petsc.Mat().createAIJ((size, size), csr=self._indices, comm=petsc.COMM_SELF)
        self._preconditioner = petsc.PC().create(petsc.COMM_SELF)
        self._preconditioner.setOperators(self._matrix)
        self._preconditioner.setType("lu")
        self._preconditioner.setFactorSolverType("petsc")
        self._preconditioner.setFactorOrdering("qmd")
        self._preconditioner.setFactorShift("nonzero")  # a zero pivot then fails the test, in place of raising
        # The vectors share their memory with these arrays.
        self._right, self._solution = np.zeros(size), np.zeros(size)
        self._vectors = [
            petsc.Vec().createWithArray(each, comm=petsc.COMM_SELF) for each in (self._right, self._solution)
        ]

    def factor(self, entries: Floats) -> Solve | None:
        """Factor the matrix with this upper triangle, and return its solve, or None if that is too inaccurate."""
        self._matrix.setValuesCSR(*self._indices, whole := entries[self._sources])
        self._matrix.assemble()
        self._preconditioner.setUp()
        probe = np.random.default_rng(0).standard_normal(len(self._right))
        residual = np.add.reduceat(whole * self._solve(probe)[self._indices[1]], self._indices[0][:-1]) - probe
        return self._solve if np.linalg.norm(residual) < LARGEST_RESIDUAL * np.linalg.norm(probe) else None

    def destroy(self) -> None:
        """Free every PETSc object."""
        for owned in (*self._vectors, self._preconditioner, self._matrix):
            owned.destroy()

    def _solve(self, right: Floats) -> Floats:
        self._right[:] = right
        self._preconditioner.apply(*self._vectors)
        return self._solution.copy()
