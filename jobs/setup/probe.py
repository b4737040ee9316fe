"""Succeed if this Python has a SLEPc that parsem can use, and print the folders that it is imported from."""

import importlib
import importlib.util
import site
import sys
from pathlib import Path


def main() -> None:
    if importlib.util.find_spec("dolfinx_solver"):
        importlib.import_module("dolfinx_solver")
    names = ("mpi4py.MPI", "petsc4py.PETSc", "slepc4py.SLEPc", "numpy")
    _, petsc, _, numpy = (importlib.import_module(name) for name in names)
    if numpy.dtype(petsc.ScalarType) != numpy.float64:
        sys.exit("its PETSc is not built for real double precision")
    if not petsc.Sys.hasExternalPackage("mumps"):
        sys.exit("its PETSc is built without MUMPS")
    folders = [str(Path(sys.modules[name.split(".")[0]].__path__[0]).parent) for name in names]
    print(*dict.fromkeys(folders + site.getsitepackages()), sep="\n")


if __name__ == "__main__":
    main()
