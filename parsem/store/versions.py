"""The versions that a run records."""

import platform
import sys


def parsem_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("parsem-eigen")
    except metadata.PackageNotFoundError:
        return "unknown"


def library_versions() -> dict[str, str]:
    """Of parsem, the libraries that every method needs, and MPI if it has been started."""
    import h5py
    import numpy
    import scipy

    versions = {"parsem": parsem_version(), "python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    versions |= {module.__name__: module.__version__ for module in (numpy, scipy, h5py)}
    if mpi := sys.modules.get("mpi4py.MPI"):
        name, numbers = mpi.get_vendor()
        versions |= {"mpi4py": sys.modules["mpi4py"].__version__, "mpi": f"{name} {'.'.join(map(str, numbers))}"}
    return versions
