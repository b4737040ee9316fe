"""A distributed sparse LDLᵀ factorisation with its inertia, by MUMPS through PETSc."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError, ParsemError
from parsem.messages import setting
from parsem.slicing.engines.protocol import Breakdown, Pattern, Solve, SparseFactors
from parsem.slicing.engines.unpivoted_lu import UnpivotedLu

# Values of MUMPS's status INFOG(1): too little work space, which a larger ICNTL(14) cures; too little memory; a
# singular matrix.
WORKSPACE_ERRORS = {-8, -9, -11, -14, -15, -17, -20}
MEMORY_ERRORS = {-5, -7, -13, -19}
SINGULAR_ERRORS = {-6, -10}
# The values of ICNTL(14) that are tried in turn: the percentage by which pivoting may enlarge the work space.
WORKSPACE_PERCENTAGES = (40, 100, 300, 1000)
# ICNTL(7) for the skeleton of a mesh, by its dimension: approximate minimum fill, and METIS's nested dissection. They
# gave the least fill. MUMPS itself chooses by the size alone, and falls back on that choice if it lacks METIS.
SKELETON_ORDERINGS = {2: 2, 3: 5}
# A matrix that MUMPS factors in fewer operations than this is factored again by `UnpivotedLu` for a Krylov run.
# A tuning choice, at which the second factorisation takes as long as the faster solves save.
MOST_LU_OPERATIONS = 3e7
# The PETSc options that can make the inertia inexact, each with a test for the values that cannot.
SAFE_VALUES: dict[str, Callable[[str], bool]] = {
    "mat_mumps_icntl_13": lambda value: float(value) == 1,  # ScaLAPACK on the root front, whose pivots go uncounted
    "mat_mumps_icntl_24": lambda value: float(value) == 1,  # the detection of null pivots
    "mat_mumps_icntl_35": lambda value: float(value) == 0,  # block low-rank compression
    "mat_mumps_cntl_4": lambda value: float(value) < 0,  # static pivoting
    "pc_precision": lambda value: value.lower() == "double",  # the precision of the factors
}


def check_given_options(words: Sequence[str]) -> None:
    """Raise `InputError` if these command-line words would make the inertia inexact, under any prefix or letter case.

    Call it before PETSc reads them, since it would keep them for the rest of the process.
    """
    for word, value in itertools.pairwise([*words, ""]):
        for name in SAFE_VALUES:
            if word.startswith("-") and word.lower().endswith(name) and not _is_safe(name, value):
                raise InputError(f"{word} can make MUMPS count eigenvalues wrongly: leave it out")


def _check_options_in_force(petsc: Any) -> None:
    """Raise `InputError` if PETSc's database, whatever its sources were, would make the inertia inexact.

    The matrices here have no options prefix, so options that a program has set for its own solvers do not matter.
    """
    database = petsc.Options()
    for name in SAFE_VALUES:
        if database.hasName(name) and not _is_safe(name, database.getString(name, "")):
            raise InputError(
                f"the PETSc option -{name} is in force, and can make MUMPS count eigenvalues wrongly: "
                "remove it from PETSC_OPTIONS, .petscrc, or wherever else it is set"
            )


def _is_safe(name: str, value: str) -> bool:
    try:
        return SAFE_VALUES[name](value)
    except ValueError:
        return False


class MumpsMatrix:
    """A `SparseMatrix` in PETSc's SBAIJ format. Its symbolic factorisation serves all shifts. Collective throughout."""

    def __init__(self, petsc: Any, comm: Any, pattern: Pattern) -> None:
        self._petsc, self._comm = petsc, comm
        self._starts, self._columns = (array.astype(petsc.IntType) for array in (pattern.starts, pattern.columns))
        self._rows = (len(pattern.starts) - 1, pattern.size)  # on this rank, and in all
        self._pattern = pattern
        self._matrix = petsc.Mat().create(comm)
        self._matrix.setSizes((self._rows, self._rows), 1)
        self._matrix.setType("sbaij")
        self._matrix.setPreallocationCSR((self._starts, self._columns))
        self._right, self._solution = self._matrix.createVecs()
        self._preconditioner: Any = None  # PETSc's owner of a factorisation
        self._factor_matrix: Any = None
        self._workspace_level = 0  # a position in WORKSPACE_PERCENTAGES
        self._latest: SparseFactors | None = None
        self._unpivoted: UnpivotedLu | None = None

    def factor(self, entries: Floats) -> SparseFactors:
        """Factor the matrix with these entries, in the storage of the previous factors, which become stale."""
        self._invalidate_latest()
        self._matrix.setValuesCSR(self._starts, self._columns, entries)
        self._matrix.assemble()
        status = self._try_factor()
        while status in WORKSPACE_ERRORS and self._workspace_level + 1 < len(WORKSPACE_PERCENTAGES):
            self._workspace_level += 1
            status = self._try_factor()
        if status in SINGULAR_ERRORS:
            raise Breakdown("a shift is an eigenvalue")
        if status < 0:
            raise self._failure(status)
        negative, zero, _ = self._factor_matrix.getInertia()
        if zero:
            raise Breakdown("a shift is an eigenvalue")
        self._latest = SparseFactors(negative, self._solve, lambda: self._rough_solve(entries))
        return self._latest

    def destroy(self) -> None:
        """Free every PETSc object."""
        self._invalidate_latest()
        self._discard_factors()
        for owned in (self._right, self._solution, self._matrix, self._unpivoted):
            if owned is not None:
                owned.destroy()

    def _rough_solve(self, entries: Floats) -> Solve | None:
        """Return the solve by PETSc's own LU, if the matrix is serial and so small that this is faster."""
        if self._comm.Get_size() > 1 or self._factor_matrix.getMumpsRinfog(3) > MOST_LU_OPERATIONS:
            return None
        self._unpivoted = self._unpivoted or UnpivotedLu(self._petsc, self._pattern)
        return self._unpivoted.factor(entries)

    def _invalidate_latest(self) -> None:
        if self._latest is not None:
            self._latest.invalidate()

    def _try_factor(self) -> int:
        """Run the numerical factorisation and return INFOG(1). After a failure, the next one starts afresh."""
        if self._preconditioner is None:
            self._create_factors()
        try:
            self._preconditioner.setUp()
        except self._petsc.Error:
            if self._factor_matrix.getMumpsInfog(1) >= 0:
                raise
        status = self._factor_matrix.getMumpsInfog(1)
        if status < 0:
            self._discard_factors()
        return status

    def _create_factors(self) -> None:
        """Set up MUMPS. PETSc's options override the controls that are set here, so they are checked first."""
        _check_options_in_force(self._petsc)
        self._preconditioner = self._petsc.PC().create(self._comm)
        self._preconditioner.setOperators(self._matrix)
        self._preconditioner.setType("cholesky")
        self._preconditioner.setFactorSolverType("mumps")
        self._preconditioner.setFactorSetUpSolverType()
        self._factor_matrix = self._preconditioner.getFactorMatrix()
        # The inertia needs the root front factored without ScaLAPACK, and null pivots detected.
        self._factor_matrix.setMumpsIcntl(13, 1)
        self._factor_matrix.setMumpsIcntl(24, 1)
        self._factor_matrix.setMumpsIcntl(14, WORKSPACE_PERCENTAGES[self._workspace_level])
        if dimension := self._pattern.skeleton_dimension:
            self._factor_matrix.setMumpsIcntl(7, SKELETON_ORDERINGS[dimension])

    def _discard_factors(self) -> None:
        if self._preconditioner is not None:
            self._factor_matrix.destroy()
            self._preconditioner.destroy()
        self._preconditioner = self._factor_matrix = None

    def _failure(self, status: int) -> ParsemError:
        """Return the error that explains a negative INFOG(1) to the user."""
        if status in WORKSPACE_ERRORS | MEMORY_ERRORS:
            return ParsemError(
                f"MUMPS ran out of memory (INFOG(1) = {status}) on {self._rows[1]:,} unknowns. "
                f"Give each rank more memory, or use a larger {setting('group_size')}"
            )
        return ParsemError(f"MUMPS failed with INFOG(1) = {status}")

    def _solve(self, right: Floats) -> Floats:
        try:
            return self._solve_vector(right) if right.ndim == 1 else self._solve_columns(right)
        except self._petsc.Error as error:
            if (status := self._factor_matrix.getMumpsInfog(1)) < 0:
                raise self._failure(status) from error
            raise

    def _solve_vector(self, right: Floats) -> Floats:
        self._right.array_w[:] = right
        self._factor_matrix.solve(self._right, self._solution)
        return self._solution.array_r.copy()

    def _solve_columns(self, right: Floats) -> Floats:
        sizes = (self._rows, (self._petsc.DECIDE, right.shape[1]))
        columns, solutions = (self._petsc.Mat().createDense(sizes, comm=self._comm).setUp() for _ in range(2))
        columns.getDenseArray()[:] = right
        for dense in (columns, solutions):
            dense.assemble()
        self._factor_matrix.matSolve(columns, solutions)
        result = np.array(solutions.getDenseArray(), order="C")
        for dense in (columns, solutions):
            dense.destroy()
        return result
