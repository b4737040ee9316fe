"""What goes wrong with data, by exit code, and what only deserves a warning."""

import warnings


class PostError(Exception):
    """The data contradict themselves, or a result cannot be written."""

    exit_code = 1


class InputError(PostError, ValueError):
    """A file or an option is unfit."""

    exit_code = 2


class IncompleteError(PostError):
    """Eigenvalues that the result needs are missing."""

    exit_code = 3


class DataWarning(UserWarning):
    """There is a result, but its reader should know something about the data."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
