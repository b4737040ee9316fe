"""Read parsem's runs, and compute Robin-to-Neumann gaps, level statistics and Husimi functions.

This package is the library behind the command `parsem-post`. It is serial, and imports neither parsem, MPI nor PETSc.

Functions
---------
load_run
    Open a run folder or a merged file as a `Run`, which gives a `Spectrum`, `Gaps` or an `Eigenfunction`.
gap_statistics
    The gaps between two spectra or arrays of eigenvalues, as `Gaps`.
level_statistics
    The spacings and correlations of a spectrum or an array of eigenvalues, as `Levels`.
fit_rate
    The exponent of a power law with its 95% interval, as a `Fit`.
husimi, localisation
    The Poincaré-Husimi function of one level, as a `Husimi`; the share of phase space that each level covers.
plot
    Draw gaps, level statistics or a Husimi function.

A spectrum may come from `Run.spectrum` or from `parsem.solve`.

Examples
--------
The examples in this package read the run that this command writes::

    parsem solve disk --sigma 0 1 --count 2000 --eigenfunctions 1-4 --boundary-functions -o runs/disk

>>> import postprocess
>>> run = postprocess.load_run("runs/disk")
>>> run.spectrum(sigma=1).eigenvalues[:3].round(4)
array([1.577 , 5.7832, 5.7832])
>>> round(run.gaps(sigma=1).limit, 10)
4.0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from postprocess.errors import DataWarning, IncompleteError, InputError, PostError

if TYPE_CHECKING:
    from postprocess.eigenfunction import Eigenfunction
    from postprocess.measures import Measures
    from postprocess.plotting import plot
    from postprocess.reading.folder import load_run
    from postprocess.reading.run import Run
    from postprocess.spectrum import Spectrum
    from postprocess.statistics.gaps import Gaps, gap_statistics
    from postprocess.statistics.levels import Levels, level_statistics
    from postprocess.statistics.phase_space import Husimi, husimi, localisation
    from postprocess.statistics.rates import Fit, fit_rate

__all__ = [
    "DataWarning",
    "Eigenfunction",
    "Fit",
    "Gaps",
    "Husimi",
    "IncompleteError",
    "InputError",
    "Levels",
    "Measures",
    "PostError",
    "Run",
    "Spectrum",
    "fit_rate",
    "gap_statistics",
    "husimi",
    "level_statistics",
    "load_run",
    "localisation",
    "plot",
]

# These names are imported on first use, so that `parsem-post --help` does not wait for NumPy and HDF5.
_MODULE_OF = {
    "Eigenfunction": "eigenfunction",
    "Fit": "statistics.rates",
    "Gaps": "statistics.gaps",
    "Husimi": "statistics.phase_space",
    "Levels": "statistics.levels",
    "Measures": "measures",
    "Run": "reading.run",
    "Spectrum": "spectrum",
    "fit_rate": "statistics.rates",
    "gap_statistics": "statistics.gaps",
    "husimi": "statistics.phase_space",
    "level_statistics": "statistics.levels",
    "load_run": "reading.folder",
    "localisation": "statistics.phase_space",
    "plot": "plotting",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'postprocess' has no attribute {name!r}")
    return getattr(import_module(f"postprocess.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
