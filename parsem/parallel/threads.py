"""One BLAS thread a rank, unless the user set otherwise."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from parsem.parallel.launcher import launch

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def _user_has_chosen() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def start_with_one_thread() -> None:
    """For a rank that has not loaded NumPy yet."""
    if launch() is not None and not _user_has_chosen():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def one_thread() -> AbstractContextManager[Any]:
    """For the libraries that are already loaded, until the block ends."""
    if _user_has_chosen():
        return nullcontext()
    import scipy.linalg  # noqa: F401  (its wheel has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
