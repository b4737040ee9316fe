"""Reading runs, gap and level statistics, figures and reports. Serial; no MPI, no PETSc."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from postprocess.errors import DataWarning, IncompleteError, InputError, PostError

if TYPE_CHECKING:
    from postprocess.reading.folder import load_run
    from postprocess.statistics.gaps import gap_statistics
    from postprocess.statistics.levels import level_statistics
    from postprocess.statistics.rates import fit_rate

__all__ = [
    "DataWarning",
    "IncompleteError",
    "InputError",
    "PostError",
    "fit_rate",
    "gap_statistics",
    "level_statistics",
    "load_run",
]

# Imported on first use, so that `parsem-post --help` does not wait for NumPy and HDF5.
_HOMES = {
    "load_run": "reading.folder",
    "gap_statistics": "statistics.gaps",
    "level_statistics": "statistics.levels",
    "fit_rate": "statistics.rates",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'postprocess' has no attribute {name!r}")
    return getattr(import_module(f"postprocess.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
