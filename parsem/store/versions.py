"""The versions of parsem and its libraries, which every file of a run records."""

import platform
import sys


def parsem_version() -> str:
    """Return the installed version, or "unknown" in a source tree that is not installed."""
    from importlib import metadata

    try:
        return metadata.version("parsem-eigen")
    except metadata.PackageNotFoundError:
        return "unknown"


def library_versions() -> dict[str, str]:
    """Return the versions of parsem, Python and the libraries that every method needs, and of MPI if it is loaded."""
    import h5py
    import numpy
    import scipy

    versions = {"parsem": parsem_version(), "python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    versions |= {module.__name__: module.__version__ for module in (numpy, scipy, h5py)}
    if mpi := sys.modules.get("mpi4py.MPI"):
        name, numbers = mpi.get_vendor()
        versions |= {"mpi4py": sys.modules["mpi4py"].__version__, "mpi": f"{name} {'.'.join(map(str, numbers))}"}
    return versions
