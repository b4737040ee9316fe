"""The distributed engine: PETSc's matrices, MUMPS's factorisations and SLEPc's Krylov-Schur method.

Importing this module imports neither petsc4py nor slepc4py.
"""

import importlib
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.messages import setting
from parsem.parallel.runtime import load_mpi_before_petsc, petsc_communicator
from parsem.parallel.team import Team
from parsem.slicing.engines.mumps import MumpsMatrix, check_given_options
from parsem.slicing.engines.protocol import MOST_RESTARTS, Pattern

# A Krylov vector is orthogonalised a second time only if the first pass left less than this fraction of its norm.
# A tuning choice: at SLEPc's 0.7 nearly every Lanczos step takes two passes. The certificate checks the orthogonality.
REORTHOGONALISE_BELOW = 0.1
# SLEPc's number for LAPACK's dstedc, which solves the projected problem faster than its default, the QR method.
DIVIDE_AND_CONQUER = 2


def import_problem() -> str | None:
    """Return why SLEPc cannot be imported, or None if it can. Neither PETSc nor SLEPc is initialised."""
    if not importlib.util.find_spec("slepc4py"):
        return "slepc4py is not installed"
    try:
        load_mpi_before_petsc()
        importlib.import_module("petsc4py.lib").ImportPETSc()
        importlib.import_module("slepc4py.lib")
    except Exception as error:  # a petsc4py that was built for another Python, NumPy or PETSc may raise anything
        return f"SLEPc does not import ({error})"
    return None


class _Shell:
    """The context of a PETSc shell matrix that applies a Python function."""

    def __init__(self, apply: Callable[[Floats], Floats]) -> None:
        self._apply = apply

    def mult(self, matrix: Any, vector: Any, result: Any) -> None:
        """Write the product with `vector` to `result`. PETSc calls it by this name."""
        result.array_w[:] = self._apply(vector.array_r)


class PetscEngine:
    """The `Engine` for teams of any size. `options` are words for PETSc's command line."""

    name = "slepc"

    def __init__(self, options: Sequence[str] = ()) -> None:
        self._options = list(options)
        self.petsc: Any = None  # the module petsc4py.PETSc, once it is started
        self._slepc: Any = None

    def start(self, team: Team, job: Team | None = None) -> None:
        """Initialise PETSc and SLEPc, and refuse a build or options that cannot count eigenvalues. Collective."""
        if self.petsc is not None:
            return
        check_given_options(self._options)
        import petsc4py
        import slepc4py

        # The run handles signals itself. PETSc's handler would abort with its own message and exit code.
        arguments = ["parsem", "-no_signal_handler", *self._options]
        petsc4py.init(arguments, comm=petsc_communicator(job or team))
        slepc4py.init(arguments)
        from petsc4py import PETSc
        from slepc4py import SLEPc

        if np.dtype(PETSc.ScalarType) != np.float64:
            raise InputError(
                f"this PETSc is built for {np.dtype(PETSc.ScalarType).name} scalars, and parsem needs real doubles. "
                f"Load a real build, or use {setting('engine', 'embedded')}"
            )
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError(
                "this PETSc is built without MUMPS, which counts the eigenvalues. "
                f"Load a build with MUMPS, or use {setting('engine', 'embedded')}"
            )
        self.petsc, self._slepc = PETSc, SLEPc

    def communicator(self, team: Team) -> Any:
        """Return the communicator on which to create a team's PETSc objects."""
        return self.petsc.COMM_SELF if team.size == 1 else team.comm

    def matrix(self, pattern: Pattern, team: Team) -> MumpsMatrix:
        """Allocate a matrix with this pattern. Collective."""
        return MumpsMatrix(self.petsc, self.communicator(team), pattern)

    def dominant_eigenpairs(
        self,
        apply: Callable[[Floats], Floats],
        start: Floats,
        count: int,
        dimension: int,
        tolerance: float,
        team: Team,
    ) -> tuple[Floats, Floats]:
        """Run SLEPc's Krylov-Schur method on a shell matrix, and return the pairs that have converged. Collective."""
        comm, rows = self.communicator(team), (len(start), self.petsc.DECIDE)
        operator = self.petsc.Mat().createPython((rows, rows), _Shell(apply), comm=comm).setUp()
        vector = operator.createVecRight()
        vector.array_w[:] = start

        solver = self._slepc.EPS().create(comm)
        solver.setOperators(operator)
        solver.setProblemType(self._slepc.EPS.ProblemType.HEP)
        solver.setType(self._slepc.EPS.Type.KRYLOVSCHUR)
        solver.setWhichEigenpairs(self._slepc.EPS.Which.LARGEST_MAGNITUDE)
        solver.setDimensions(count, dimension)
        solver.setTolerances(tolerance, MOST_RESTARTS)
        solver.setInitialSpace([vector])
        basis = solver.getBV()
        basis.setOrthogonalization(eta=REORTHOGONALISE_BELOW)
        projected = solver.getDS()
        projected.setMethod(DIVIDE_AND_CONQUER)
        solver.setFromOptions()
        solver.solve()

        values, vectors = np.empty(solver.getConverged()), np.empty((solver.getConverged(), len(start)))
        for index in range(len(values)):
            values[index] = solver.getEigenpair(index, vector).real
            vectors[index] = vector.array_r
        for owned in (basis, projected, solver, vector, operator):
            owned.destroy()
        return values, vectors.T

    def versions(self) -> dict[str, str]:
        """Return the versions of petsc4py and slepc4py."""
        return {name: importlib.import_module(name + "4py").__version__ for name in ("petsc", "slepc")}

    def build_description(self) -> str:
        """Describe how PETSc was built. The engine must be started, which shows that it has real doubles and MUMPS."""
        return f"scalar type real (float64), {8 * np.dtype(self.petsc.IntType).itemsize}-bit indices, with MUMPS"
