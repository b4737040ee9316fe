"""Reading from a file system that may fail for a moment, as a network file system does.

An I/O error says nothing about a file's content, so it is never reported as damage: that would tell the user to solve
a valid slice again.
"""

import errno
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from postprocess.errors import PostError

Result = TypeVar("Result")

# NFS gives ESTALE for a file that another client has replaced or removed; opening it again cures that.
TRANSIENT_ERRORS = frozenset({errno.ESTALE, errno.EIO, errno.EAGAIN, errno.ETIMEDOUT, errno.EINTR})
RETRY_PAUSES = (0.1, 0.4, 1.5)  # in seconds; a heuristic choice, and the same as the solver's


def with_retries(path: Path, read: Callable[[], Result]) -> Result:
    """Return `read()`, which opens and reads `path`, and call it again after a transient I/O error.

    Raise FileNotFoundError if the path does not exist, and PostError for any other I/O error that lasts.
    """
    pauses = list(RETRY_PAUSES)
    while True:
        try:
            return read()
        except FileNotFoundError:
            raise
        except NotADirectoryError as error:
            raise FileNotFoundError(errno.ENOENT, error.strerror, str(path)) from None
        except OSError as error:
            if error.errno not in TRANSIENT_ERRORS or not pauses:
                remedy = "Make it readable" if isinstance(error, PermissionError) else "Check the file system"
                raise PostError(f"cannot read {path}: {error.strerror or error}. {remedy} and try again.") from error
            time.sleep(pauses.pop(0))


def is_file(path: Path) -> bool:
    """Tell whether a path is a regular file, with retries."""
    return with_retries(path, path.is_file)


def visible_files(folder: Path, suffix: str) -> list[Path]:
    """List the files with this suffix in a folder, which need not exist.

    A name that starts with a dot is skipped: it is a file that the solver is still writing.
    """
    try:
        paths = with_retries(folder, lambda: sorted(folder.iterdir()))
    except FileNotFoundError:
        return []
    return [path for path in paths if path.suffix == suffix and not path.name.startswith(".")]
