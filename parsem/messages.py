"""Printing progress and errors on standard error. Standard output is kept for results."""

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from parsem.errors import IncompleteError, ParsemError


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
            "Resume with a larger --group-size, or with fewer ranks on each node."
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
