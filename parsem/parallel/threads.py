"""Limit each BLAS library to one thread per rank, unless the user chose a number for that library.

By default a BLAS takes every core, so the ranks on a node would compete for them. One process often holds several BLAS
libraries, and each reads its own variables: MKL_NUM_THREADS, which many sites set, means nothing to OpenBLAS.
"""

import os
import re
from contextlib import AbstractContextManager
from typing import Any

from parsem.parallel.launcher import launch

# For each library, by threadpoolctl's name for it: the variables that it heeds, with its own first.
_VARIABLES_HEEDED = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS", "OMP_NUM_THREADS"),
    "blis": ("BLIS_NUM_THREADS", "OMP_NUM_THREADS"),
    "accelerate": ("VECLIB_MAXIMUM_THREADS",),
    "openmp": ("OMP_NUM_THREADS",),
}


def chosen_setting(library: str) -> str | None:
    """Return the setting that gives `library` its number of threads, such as "OMP_NUM_THREADS=4", or None.

    A value that is no positive number is no choice: the libraries ignore it and take every core. OpenMP allows a list.
    """
    for name in _VARIABLES_HEEDED.get(library, ()):
        if re.fullmatch(r"\s*0*[1-9]\d*\s*(,.*)?", os.environ.get(name, "")):
            return f"{name}={os.environ[name]}"
    return None


def start_with_one_thread() -> None:
    """Under a launcher, set to 1 the variable of each library for which the user made no choice.

    Call this before NumPy is imported: a BLAS then never creates its idle threads and their buffers.
    """
    if launch() is not None:
        os.environ.update({_VARIABLES_HEEDED[library][0]: "1" for library in _libraries_without_choice()})


def one_thread() -> AbstractContextManager[Any]:
    """Until the block ends, limit to one thread each loaded library for which the user made no choice."""
    import scipy.linalg  # noqa: F401  (its wheel has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    # FlexiBLAS only forwards to one of these libraries, which is loaded too and is limited under its own name.
    return ThreadpoolController().select(internal_api=_libraries_without_choice()).limit(limits=1)


def _libraries_without_choice() -> list[str]:
    return [library for library in _VARIABLES_HEEDED if chosen_setting(library) is None]
