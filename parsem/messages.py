"""Printing progress and errors on standard error. Standard output is kept for results."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parsem.errors import IncompleteError, ParsemError

_is_command = False  # whether the messages go to a user of the command, and not to a Python caller


@contextmanager
def for_the_command() -> Iterator[None]:
    """Let the messages of this block name flags. Elsewhere they name the keywords of `parsem.solve`."""
    global _is_command
    before, _is_command = _is_command, True
    try:
        yield
    finally:
        _is_command = before


def wording(in_command: str, in_python: str) -> str:
    """Return the one of two phrases that suits the reader of a message."""
    return in_command if _is_command else in_python


def setting(keyword: str, value: object = None) -> str:
    """Return a setting as its reader writes it: --group-size 4 in a command, and group_size=4 in Python."""
    flag = "-o" if keyword == "output" else "--" + keyword.replace("_", "-")
    return wording(flag, keyword + "=") if value is None else wording(f"{flag} {value}", f"{keyword}={value!r}")


def run_again() -> str:
    """Return the advice to repeat the command or the call, as the start of a sentence."""
    return wording("Run the same command again", "Make the same call again")


def say(message: str) -> None:
    """Print a line in one write, so that the lines of several ranks do not mix. A closed log does not stop a run."""
    with suppress(OSError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


def explain(error: BaseException) -> ParsemError:
    """Return any exception as a ParsemError: one message that gives the cause and a remedy, with an exit code."""
    if isinstance(error, ParsemError):
        return error
    if isinstance(error, KeyboardInterrupt):
        return IncompleteError("interrupted. Finished slices are kept; the same command resumes the run.")
    if isinstance(error, MemoryError):
        return ParsemError(
            f"out of memory ({str(error) or 'an allocation failed'}). Finished slices are kept. "
            f"Resume with a larger {setting('group_size')}, or with fewer ranks on each node."
        )
    if os.environ.get("PARSEM_TRACEBACK"):
        traceback.print_exception(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return ParsemError(
        f"unexpected {type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}: {error}. "
        "Finished slices are kept. Set PARSEM_TRACEBACK=1 to see the traceback."
    )


def print_error(error: ParsemError) -> None:
    """Print an error. It bypasses `sys.stderr`, whose buffer a signal handler may find locked."""
    with suppress(OSError):
        os.write(2, f"parsem: {error}\n".encode(errors="replace"))
