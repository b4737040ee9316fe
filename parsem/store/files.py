"""File operations that are safe when a job is killed, and on a network file system that several jobs share."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from parsem.errors import InputError, ParsemError
from parsem.messages import run_again, setting

T = TypeVar("T")

TEMPORARY_PREFIX = ".parsem-"  # of the files and folders that belong to a running job
# What is raised where a path does not exist.
ABSENT = (FileNotFoundError, NotADirectoryError)
# Errors that may pass. NFS gives ESTALE once another client has removed or replaced a file, and opening the path
# again fixes that. A soft mount gives EIO or ETIMEDOUT while its server is slow.
_TRANSIENT = frozenset({errno.ESTALE, errno.EIO, errno.EAGAIN, errno.ETIMEDOUT, errno.EINTR})
# The seconds before each retry. A tuning choice: a lasting error is reported after 2 s, and the run can be resumed.
_PAUSES = (0.1, 0.4, 1.5)


def retried(action: Callable[[], T], also: Collection[int] = ()) -> T:
    """Return `action()`, repeating it after a transient OSError, or one whose number is in `also`."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno not in _TRANSIENT and error.errno not in also:
                raise
        time.sleep(pause)
    return action()


def read(path: Path, action: Callable[[], T]) -> T:
    """Return `action()`, which opens and reads `path`, with retries.

    A missing path raises one of `ABSENT`. Any other lasting OSError ends the job with a message. It must not count as
    damage, because a damaged slice is solved again and overwritten.
    """
    try:
        return retried(action)
    except ABSENT:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Make it readable.") from None
    except OSError as error:
        raise ParsemError(
            f"cannot read {path}: {error.strerror or error}. This is an error of the file system, so it was left "
            f"untouched. {run_again()}; if this path alone stays unreadable, move it away."
        ) from None


def visible_files(folder: Path, suffix: str) -> list[Path]:
    """Return the sorted paths in a folder that end in `suffix` and are not hidden; none if the folder is missing."""
    try:
        names = read(folder, lambda: os.listdir(folder))
    except ABSENT:
        return []
    return [folder / name for name in sorted(names) if name.endswith(suffix) and not name.startswith(".")]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into a message that names `path` and a remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space"
        elif error.errno in _TRANSIENT:
            remedy = "Check the file system"
        else:
            remedy = "Make the folder writable"
        raise ParsemError(
            f"cannot write {path}: {error.strerror or error}. {remedy} and {run_again().lower()}, which keeps "
            f"the finished slices; or choose another folder with {setting('output')}."
        ) from None


def publish(path: Path, content: bytes, job: str, replace: bool = True) -> bool:
    """Write a file so that it appears whole or not at all: under a hidden name, then synced, then renamed.

    `job` goes into the hidden name, so that a job can remove its own leftovers. Without `replace` the first writer
    wins, and the others get False.
    """
    with writing(path):
        # ENOENT: another job has just completed the run, and has removed the hidden file.
        return retried(lambda: _publish_once(path, content, job, replace), also=[errno.ENOENT])


def _publish_once(path: Path, content: bytes, job: str, replace: bool) -> bool:
    """Make one attempt at `publish`, and leave no hidden file behind."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{TEMPORARY_PREFIX}{job}-{uuid.uuid4().hex[:12]}")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            temporary.replace(path)
        elif not _link(temporary, path):
            return False
    finally:
        with suppress(OSError):
            temporary.unlink()
    _sync_folder(path.parent)
    return True


def _link(source: Path, path: Path) -> bool:
    """Give `source` the name `path` unless that exists, and return whether it did. A hard link does so atomically."""
    try:
        os.link(source, path)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno in _TRANSIENT:
            raise
        # This file system has no hard links, so two jobs can both win. They still cannot mix two runs, since slices
        # carry their problem's id, and a hole between two divisions into shards shows as missing.
        if path.exists():
            return False
        source.replace(path)
    return True


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, on the systems that can sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
