"""Atomic writing: an output file appears whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from postprocess.errors import InputError, PostError, flag_or_keyword


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a hidden temporary path beside `target`, and rename it to `target` if the block succeeds.

    Missing folders are created. If the block fails, an existing `target` stays as it was.
    """
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    setting = flag_or_keyword("-o", "`path`")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give {setting} the name of a file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another place with {setting}.") from error
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise PostError(f"Writing {target} failed: {error}. Is the disk full?") from error
    finally:
        temporary.unlink(missing_ok=True)
