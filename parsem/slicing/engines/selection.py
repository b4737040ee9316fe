"""The choice between the two engines."""

from collections.abc import Sequence

from parsem.errors import InputError
from parsem.messages import setting
from parsem.slicing.engines.embedded import EmbeddedEngine
from parsem.slicing.engines.petsc import PetscEngine, import_problem
from parsem.slicing.engines.protocol import Engine


def choose_engine(name: str = "auto", petsc_options: Sequence[str] = ()) -> Engine:
    """Return the engine "slepc" or "embedded", or for "auto" the first of them that can be imported. Local.

    The engine is not started, so neither MPI nor PETSc is initialised.
    """
    if name != "embedded":
        problem = import_problem()
        if problem is None:
            return PetscEngine(petsc_options)
        if name == "slepc":
            cure = f"Run `make setup`, or use {setting('engine', 'embedded')}"
            raise InputError(f"{setting('engine', 'slepc')}: {problem}. {cure}")
    if petsc_options:
        raise InputError("the options after -- are PETSc's, but the embedded engine runs: drop them or install SLEPc")
    return EmbeddedEngine()
