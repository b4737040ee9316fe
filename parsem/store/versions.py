"""The versions of parsem and its libraries, which every file of a run records."""

import platform

from parsem.parallel.runtime import loaded_mpi_versions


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
    return versions | loaded_mpi_versions()
