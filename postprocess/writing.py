"""Output files appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from postprocess.errors import InputError, PostError


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A hidden name to write to, which becomes `target` if all goes well."""
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give -o the name of a file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another place with -o.") from error
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise PostError(f"Writing {target} failed: {error}. Is the disk full?") from error
    finally:
        draft.unlink(missing_ok=True)
