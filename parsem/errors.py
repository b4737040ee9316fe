"""The errors that parsem reports to its user in one message, each with the exit code of the command."""


class ParsemError(Exception):
    """A computation failed. This is also the base class of parsem's other errors.

    The slices that were finished stay in the run folder, if there is one, and the same call resumes from them.

    Attributes
    ----------
    exit_code : int
        The status with which the command `parsem` ends: 1.

    Examples
    --------
    >>> issubclass(parsem.InputError, parsem.ParsemError)
    True
    """

    exit_code = 1


class InputError(ParsemError, ValueError):
    """The input is invalid. The message names the key or flag, and says what to give instead.

    Nothing has been written. Under MPI it is raised on every rank.

    Attributes
    ----------
    exit_code : int
        The status with which the command `parsem` ends: 2.

    Examples
    --------
    >>> try:
    ...     parsem.solve("disk", count=0)
    ... except parsem.InputError as error:
    ...     print(error)
    count = 0 is out of range. Give at least 1 and at most 10,000,000.
    """

    exit_code = 2


class IncompleteError(ParsemError):
    """A run lacks some of its eigenvalues, for instance because it was interrupted.

    The message says which are missing. The same call, with the same `output`, computes only those.

    Attributes
    ----------
    exit_code : int
        The status with which the command `parsem` ends: 3.

    Examples
    --------
    >>> parsem.IncompleteError.exit_code
    3
    """

    exit_code = 3
