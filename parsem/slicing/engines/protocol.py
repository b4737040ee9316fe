"""The little that the eigensolver asks of PETSc and SLEPc, or of SciPy in their place."""

import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.parallel.team import Team


class Breakdown(Exception):
    """A factorisation or a certificate failed at these shifts; others may do."""


@dataclass(frozen=True)
class Pattern:
    """A rank's rows of the upper triangle of a symmetric matrix, compressed. Columns are global."""

    size: int
    starts: Ints
    columns: Ints


class Factored(Protocol):
    """A distributed symmetric matrix with a fixed pattern. Every method is collective."""

    def factor(self, entries: Floats) -> int:
        """Take new entries and return the number of negative eigenvalues."""

    def solve(self, right: Floats) -> Floats:
        """For a rank's rows of one vector, or of several columns."""

    def destroy(self) -> None: ...


class Engine(Protocol):
    name: str

    def start(self, team: Team, job: Team | None = None) -> None:
        """Get ready to work in this team. Collective in the job that it is part of; calling it again does nothing."""

    def matrix(self, pattern: Pattern, team: Team) -> Factored: ...

    def dominant(
        self, apply: Callable[[Floats], Floats], start: Floats, count: int, space: int, tolerance: float, team: Team
    ) -> tuple[Floats, Floats]:
        """About `count` eigenpairs of largest magnitude of a symmetric operator, from a Krylov space of that size."""

    def versions(self) -> dict[str, str]: ...


def choose_engine(name: str = "auto", petsc_options: Sequence[str] = ()) -> Engine:
    """Nothing is started until `start`."""
    from parsem.slicing.engines.embedded import EmbeddedEngine
    from parsem.slicing.engines.petsc import PetscEngine, import_problem

    if name != "embedded":
        problem = import_problem() if importlib.util.find_spec("slepc4py") else "slepc4py is not installed"
        if problem is None:
            return PetscEngine(petsc_options)
        if name == "slepc":
            raise InputError(f"--engine slepc: {problem}. Run `make setup`, or use --engine embedded")
    if petsc_options:
        raise InputError("the options after -- are PETSc's, but the embedded engine runs: drop them or install SLEPc")
    return EmbeddedEngine()
