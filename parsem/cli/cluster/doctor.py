"""`parsem doctor`: report what is installed, and check that it gives the right eigenvalues, on all the ranks."""

import argparse
from collections.abc import Callable

from parsem.errors import ParsemError
from parsem.messages import explain
from parsem.parallel.launcher import is_first_process

_COUNT = 30
_TOLERANCE = 1e-8  # the default of a solve, which the test must meet
_LABEL_WIDTH = 11


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Complete the help text; the command has no flags."""
    parser.epilog = "Start it as you start your jobs, such as `srun -n 4 parsem doctor`, to test the launcher too."


def run(arguments: argparse.Namespace) -> None:
    """Print every entry, even after one has failed, and then raise if any has. Collective."""
    from parsem.cli.cluster import installation  # these load NumPy, which --help must not wait for
    from parsem.parallel.world import start_world

    launchers = installation.launchers_on_disk()  # asked first: a process that has started MPI should not fork
    world = start_world()
    findings: dict[str, Callable[[], str]] = {
        "parsem": installation.own_version,
        "libraries": installation.libraries,
        "Gmsh": installation.mesher,
        "MPI": lambda: installation.mpi(world),
        "launcher": lambda: installation.launcher(launchers),
        "PETSc": lambda: installation.petsc(world),
        "BLAS": installation.blas,
        "test": lambda: _small_problem(world.size),
    }
    failed = []
    for label, find in findings.items():
        own_failure = None
        try:
            text = find()
        except Exception as error:
            where = f" on rank {world.rank}" if world.size > 1 else ""
            own_failure = f"FAILED{where}: {explain(error)}"
        if failures := [failure for failure in world.allgather(own_failure) if failure]:
            text = failures[0]
            failed.append(label)
        if is_first_process():
            print(label.ljust(_LABEL_WIDTH) + text.replace("\n", "\n" + " " * _LABEL_WIDTH), flush=True)
    if failed:
        raise ParsemError(f"the installation is not in order: see {' and '.join(failed)} above.")


def _small_problem(ranks: int) -> str:
    """Solve the unit square and compare with its Dirichlet eigenvalues, π²(m² + n²). Collective.

    It uses elements, in groups of two where it can, because that exercises BLAS, MUMPS, SLEPc and MPI together.
    """
    import numpy as np

    from parsem.api import solve
    from parsem.slicing.engines.selection import choose_engine

    engine = choose_engine().name
    group = 2 if engine == "slepc" and ranks % 2 == 0 else 1
    spectrum = solve("square", sigma="dirichlet", count=_COUNT, method="element", group_size=group)
    squares = np.arange(1, _COUNT + 1) ** 2
    exact = np.pi**2 * np.sort(np.add.outer(squares, squares), axis=None)[:_COUNT]
    error = np.abs(spectrum.eigenvalues / exact - 1).max()
    if not error <= _TOLERANCE:
        raise ParsemError(f"the square's eigenvalues are wrong by {error:.1e}. Suspect the BLAS library or MUMPS.")
    team = f" on {ranks} ranks in groups of {group}" if ranks > 1 else ""
    return f"ok: {_COUNT} eigenvalues of the square within {error:.0e} of the exact ones, by the {engine} engine{team}"
