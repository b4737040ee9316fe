"""Eigenvalues of the Schrödinger operator with Robin boundary conditions, in 1D, 2D and 3D.

parsem solves −Δu + Vu = λu in a domain, with ∂u/∂n + σu = 0 on its boundary. Every eigenvalue comes with an estimate
of its error, and a count shows that none is missing. Importing the package loads neither NumPy nor MPI. The package
`postprocess` reads stored runs, evaluates eigenfunctions and computes statistics.

Routine listings
----------------
solve
    Compute eigenvalues, in memory or into a run folder.
matrices
    Assemble the matrices A and M of the spectral-element discretisation.
Spectrum
    The result of `solve`.
ParsemError, InputError, IncompleteError, AccuracyWarning
    What can go wrong.

Examples
--------
>>> import parsem
>>> spectrum = parsem.solve("disk", sigma="dirichlet", count=3)
>>> print(spectrum.eigenvalues.round(6))
[ 5.783186 14.681971 14.681971]
"""

from typing import TYPE_CHECKING, Any

from parsem.errors import IncompleteError, InputError, ParsemError

if TYPE_CHECKING:
    from parsem.api import AccuracyWarning, Spectrum, matrices, solve

__all__ = ["AccuracyWarning", "IncompleteError", "InputError", "ParsemError", "Spectrum", "matrices", "solve"]


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    if name == "__version__":
        from parsem.store.versions import parsem_version

        return parsem_version()
    if name in __all__:
        from parsem import api

        return getattr(api, name)
    raise AttributeError(f"module 'parsem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
