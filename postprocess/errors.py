"""The exceptions of the package, each with the exit code of `parsem-post`, and its one kind of warning."""

import sys
import warnings
from contextvars import ContextVar

IN_COMMAND = ContextVar("IN_COMMAND", default=False)  # true while `parsem-post` runs


class PostError(Exception):
    """The data contradict themselves, or a file cannot be read or written (exit code 1).

    It is the base class of `InputError` and `IncompleteError`.
    """

    exit_code = 1


class InputError(PostError, ValueError):
    """A file, an option or an argument is not valid (exit code 2)."""

    exit_code = 2


class IncompleteError(PostError):
    """Eigenvalues that the result needs are missing from the run or the list (exit code 3)."""

    exit_code = 3


class DataWarning(UserWarning):
    """A result is returned, but its data have a defect, such as eigenvalues outside the tolerance."""


def warn(message: str) -> None:
    """Issue a `DataWarning`, attributed to the line that called this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("postprocess."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def flag_or_keyword(flag: str, keyword: str) -> str:
    """Return the wording of a setting that suits the reader of a message: that for `parsem-post`, or for Python."""
    return flag if IN_COMMAND.get() else keyword
