"""Opening the HDF5 files of docs/file-format.md, and their checksum."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from postprocess.errors import InputError, PostError

FORMAT_VERSION = 1


class DamagedFile(Exception):
    """The message is the reason, as a phrase."""


@contextmanager
def opened(path: Path, kind: str) -> Iterator[h5py.File]:
    """Whatever goes wrong while the file is read counts as damage: HDF5 reports flipped bits in many ways."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            found = attributes(file)
            if found.get("format") != kind:
                raise DamagedFile(f"its format is {found.get('format')!r}, not {kind!r}")
            if found["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {found['format_version']}, and this parsem-post reads up to "
                    f"{FORMAT_VERSION}. Install a newer parsem-eigen."
                )
            yield file
    except (PostError, DamagedFile):
        raise
    except Exception as error:
        raise DamagedFile(f"it cannot be read: {error}") from error


def attributes(node: h5py.Group) -> dict[str, Any]:
    """As plain Python values."""
    return {
        name: value.decode() if isinstance(value, bytes) else np.asarray(value).tolist()
        for name, value in node.attrs.items()
    }


def checksum(file: h5py.File) -> str:
    digest = hashlib.sha256()

    def add(name: str, value: Any) -> None:
        digest.update(name.encode() + b"\0")
        if isinstance(value, str):
            digest.update(value.encode())
        else:
            array = np.asarray(value)
            digest.update(array.astype("<f8" if array.dtype.kind == "f" else "<i8").tobytes())

    for name, value in sorted(attributes(file).items()):
        if name != "checksum":
            add(name, value)
    paths: list[str] = []
    file.visit(paths.append)
    for path in sorted(paths):
        if isinstance(node := file[path], h5py.Dataset):
            add(path, node[()])
    return digest.hexdigest()


def verify(file: h5py.File) -> None:
    if attributes(file)["checksum"] != checksum(file):
        raise DamagedFile("its checksum differs")
