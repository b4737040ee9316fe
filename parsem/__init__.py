"""Certified eigenvalues of the Robin Schrödinger operator. Importing this package loads neither NumPy nor MPI."""

from typing import TYPE_CHECKING, Any

from parsem.errors import IncompleteError, InputError, ParsemError

if TYPE_CHECKING:
    from parsem.api import AccuracyWarning, Spectrum, matrices, solve

__all__ = ["AccuracyWarning", "IncompleteError", "InputError", "ParsemError", "Spectrum", "matrices", "solve"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from parsem.store.versions import parsem_version

        return parsem_version()
    if name in __all__:
        from parsem import api

        return getattr(api, name)
    raise AttributeError(f"module 'parsem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
