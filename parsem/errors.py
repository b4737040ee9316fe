"""The faults that parsem reports to its user in one message, each with its exit code."""


class ParsemError(Exception):
    """The computation failed. What was finished is kept."""

    exit_code = 1


class InputError(ParsemError, ValueError):
    """Bad input. The message names the key or flag, and the cure."""

    exit_code = 2


class IncompleteError(ParsemError):
    """The run lacks some eigenvalues. The message says which, and how to resume."""

    exit_code = 3
