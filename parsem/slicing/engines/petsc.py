"""The distributed engine: PETSc matrices, MUMPS factorisations and SLEPc's Krylov-Schur."""

import importlib
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError, ParsemError
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Breakdown, Pattern

# MUMPS's INFOG(1): work space that a larger ICNTL(14) cures; memory that is not there; a singular matrix.
WORKSPACE_ERRORS = {-8, -9, -11, -14, -15, -17, -20}
MEMORY_ERRORS = {-5, -7, -13, -19}
SINGULAR_ERRORS = {-6, -10}
WORKSPACE_PERCENTAGES = (40, 100, 300, 1000)
# The root front's splitting, low-rank compression and static pivoting.
INEXACT_OPTIONS = ("mumps_icntl_13", "mumps_icntl_35", "mumps_cntl_4")
# Orthogonalise a second time only if the norm falls below this share. At SLEPc's 0.7 nearly every Lanczos step does.
REORTHOGONALISE_BELOW = 0.1


def import_problem() -> str | None:
    """Why SLEPc cannot be used, if it cannot. Initialises neither PETSc nor SLEPc."""
    try:
        # The prebuilt wheel must load its MPI before its PETSc.
        if importlib.util.find_spec("dolfinx_solver"):
            importlib.import_module("dolfinx_solver")
        importlib.import_module("petsc4py.lib").ImportPETSc()
        importlib.import_module("slepc4py.lib")
    except (ImportError, OSError, RuntimeError) as error:
        return f"SLEPc does not import ({error})"
    return None


class MumpsMatrix:
    def __init__(self, petsc: Any, comm: Any, pattern: Pattern) -> None:
        self._petsc, self._comm = petsc, comm
        self._starts, self._columns = (array.astype(petsc.IntType) for array in (pattern.starts, pattern.columns))
        self._rows = (len(pattern.starts) - 1, pattern.size)
        self._matrix = petsc.Mat().create(comm)
        self._matrix.setSizes((self._rows, self._rows), 1)
        self._matrix.setType("sbaij")
        self._matrix.setPreallocationCSR((self._starts, self._columns))
        self._right, self._answer = self._matrix.createVecs()
        self._solver: Any = None
        self._factors: Any = None
        self._attempt = 0

    def factor(self, entries: Floats) -> int:
        self._matrix.setValuesCSR(self._starts, self._columns, entries)
        self._matrix.assemble()
        while (status := self._try_factor()) in WORKSPACE_ERRORS and self._attempt + 1 < len(WORKSPACE_PERCENTAGES):
            self._attempt += 1
        if status in SINGULAR_ERRORS:
            raise Breakdown("a shift is an eigenvalue")
        if status < 0:
            raise self._failure(status)
        negative, zero, _ = self._factors.getInertia()
        if zero:
            raise Breakdown("a shift is an eigenvalue")
        return negative

    def _failure(self, status: int) -> ParsemError:
        if status in WORKSPACE_ERRORS | MEMORY_ERRORS:
            return ParsemError(
                f"MUMPS ran out of memory (INFOG(1) = {status}) on {self._rows[1]:,} unknowns. "
                "Give each rank more memory, or use a larger --group-size"
            )
        return ParsemError(f"MUMPS failed with INFOG(1) = {status}")

    def _try_factor(self) -> int:
        if self._solver is None:
            self._solver = self._petsc.PC().create(self._comm)
            self._solver.setOperators(self._matrix)
            self._solver.setType("cholesky")
            self._solver.setFactorSolverType("mumps")
            self._solver.setFactorSetUpSolverType()
            self._factors = self._solver.getFactorMatrix()
            # Inertia needs the root front factored without ScaLAPACK, and null pivots counted.
            self._factors.setMumpsIcntl(13, 1)
            self._factors.setMumpsIcntl(24, 1)
            self._factors.setMumpsIcntl(14, WORKSPACE_PERCENTAGES[self._attempt])
        try:
            self._solver.setUp()
        except self._petsc.Error:
            if self._factors.getMumpsInfog(1) >= 0:
                raise
        status = self._factors.getMumpsInfog(1)
        if status < 0:
            self._discard_factors()
        return status

    def solve(self, right: Floats) -> Floats:
        try:
            return self._solve_vector(right) if right.ndim == 1 else self._solve_columns(right)
        except self._petsc.Error as error:
            if (status := self._factors.getMumpsInfog(1)) < 0:
                raise self._failure(status) from error
            raise

    def _solve_vector(self, right: Floats) -> Floats:
        self._right.array_w[:] = right
        self._factors.solve(self._right, self._answer)
        return self._answer.array_r.copy()

    def _solve_columns(self, right: Floats) -> Floats:
        sizes = (self._rows, (self._petsc.DECIDE, right.shape[1]))
        columns, answers = (self._petsc.Mat().createDense(sizes, comm=self._comm).setUp() for _ in range(2))
        columns.getDenseArray()[:] = right
        for dense in (columns, answers):
            dense.assemble()
        self._factors.matSolve(columns, answers)
        result = np.array(answers.getDenseArray(), order="C")
        for dense in (columns, answers):
            dense.destroy()
        return result

    def _discard_factors(self) -> None:
        if self._solver is not None:
            self._factors.destroy()
            self._solver.destroy()
        self._solver = self._factors = None

    def destroy(self) -> None:
        self._discard_factors()
        for owned in (self._right, self._answer, self._matrix):
            owned.destroy()


def _starting_communicator(job: Team) -> Any:
    """PETSc starts collectively on all ranks, which would hang a job that has only some of them."""
    if job.comm is None:
        return None
    from mpi4py import MPI

    return MPI.COMM_SELF if job.size < MPI.COMM_WORLD.Get_size() else None


class _Shell:
    """A function as a PETSc matrix."""

    def __init__(self, apply: Callable[[Floats], Floats]) -> None:
        self._apply = apply

    def mult(self, matrix: Any, vector: Any, result: Any) -> None:
        result.array_w[:] = self._apply(vector.array_r)


class PetscEngine:
    name = "slepc"

    def __init__(self, options: Sequence[str] = ()) -> None:
        self._options = list(options)
        self.petsc: Any = None
        self._slepc: Any = None

    def start(self, team: Team, job: Team | None = None) -> None:
        if self.petsc is not None:
            return
        if refused := [option for option in self._options if option.endswith(INEXACT_OPTIONS)]:
            raise InputError(f"{refused[0]} can make MUMPS count eigenvalues wrongly: leave it out")
        import petsc4py
        import slepc4py

        # Signals are the run's business: PETSc's handler would abort with its own message and exit code.
        arguments = ["parsem", "-no_signal_handler", *self._options]
        petsc4py.init(arguments, comm=_starting_communicator(job or team))
        slepc4py.init(arguments)
        from petsc4py import PETSc
        from slepc4py import SLEPc

        if np.dtype(PETSc.ScalarType) != np.float64:
            raise InputError(
                f"this PETSc is built for {np.dtype(PETSc.ScalarType).name} scalars, and parsem needs real doubles. "
                "Load a real build, or use --engine embedded"
            )
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError(
                "this PETSc is built without MUMPS, which counts the eigenvalues. "
                "Load a build with MUMPS, or use --engine embedded"
            )
        self.petsc, self._slepc = PETSc, SLEPc

    def communicator(self, team: Team) -> Any:
        return self.petsc.COMM_SELF if team.size == 1 else team.comm

    def matrix(self, pattern: Pattern, team: Team) -> MumpsMatrix:
        return MumpsMatrix(self.petsc, self.communicator(team), pattern)

    def dominant(
        self, apply: Callable[[Floats], Floats], start: Floats, count: int, space: int, tolerance: float, team: Team
    ) -> tuple[Floats, Floats]:
        comm, rows = self.communicator(team), (len(start), self.petsc.DECIDE)
        operator = self.petsc.Mat().createPython((rows, rows), _Shell(apply), comm=comm).setUp()
        vector = operator.createVecRight()
        vector.array_w[:] = start
        solver = self._slepc.EPS().create(comm)
        solver.setOperators(operator)
        solver.setProblemType(self._slepc.EPS.ProblemType.HEP)
        solver.setType(self._slepc.EPS.Type.KRYLOVSCHUR)
        solver.setWhichEigenpairs(self._slepc.EPS.Which.LARGEST_MAGNITUDE)
        solver.setDimensions(count, space)
        solver.setTolerances(tolerance, 40)
        solver.setInitialSpace([vector])
        basis = solver.getBV()
        basis.setOrthogonalization(eta=REORTHOGONALISE_BELOW)
        solver.setFromOptions()
        solver.solve()
        values, vectors = np.empty(solver.getConverged()), np.empty((solver.getConverged(), len(start)))
        for index in range(len(values)):
            values[index] = solver.getEigenpair(index, vector).real
            vectors[index] = vector.array_r
        for owned in (basis, solver, vector, operator):
            owned.destroy()
        return values, vectors.T

    def versions(self) -> dict[str, str]:
        return {name: importlib.import_module(name + "4py").__version__ for name in ("petsc", "slepc")}
