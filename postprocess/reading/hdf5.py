"""Reading the HDF5 files of docs/file-format.md, and checking their format, version and checksum.

HDF5 is given a Python file object, never a file's name. It then takes no lock, and does not notice if h5py has the same
file open elsewhere in the process. I/O errors also arise in Python, where they can be told from a damaged file.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from postprocess.errors import InputError, PostError
from postprocess.reading.guarded_file import GuardedFile
from postprocess.reading.retries import Result, with_retries

FORMAT_VERSION = 1
SIGNATURE = b"\x89HDF\r\n\x1a\n"  # the first bytes of an HDF5 file
# The types that the format uses. HDF5 can crash on reading a value whose type was damaged into another.
VALID_TYPES = (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.STRING, h5py.h5t.ENUM)


class DamagedFile(Exception):
    """A file was read, but its content is not valid. The message is the reason, as a clause."""


def read_hdf5(path: Path, extract: Callable[[h5py.File], Result]) -> Result:
    """Open an HDF5 file and return `extract(file)`.

    Raise FileNotFoundError if the file is absent, and PostError for an I/O error that outlasts the retries. Any other
    failure raises DamagedFile, since HDF5 reports a flipped bit in many ways.
    """

    def attempt() -> Result:
        failure: tuple[type[Exception], str] | None
        with path.open("rb") as raw:
            stream = GuardedFile(raw)
            try:
                with h5py.File(stream, "r") as file:
                    result = extract(file)
                failure = None
            except (PostError, DamagedFile) as error:
                failure = type(error), str(error)
            except Exception as error:
                failure = DamagedFile, f"it is cut off or malformed ({error})"
        # New exceptions are raised here, outside the handlers. The traceback of the old one holds objects of HDF5 that
        # refer to the stream, and HDF5 crashes the process if those are still alive when Python has shut down.
        if stream.io_error is not None:
            raise OSError(*stream.io_error)  # whatever was concluded from a failed read is void
        if failure is not None:
            raise failure[0](failure[1])
        return result

    return with_retries(path, attempt)


def is_hdf5(path: Path) -> bool:
    """Tell whether a regular file starts with the signature of HDF5."""

    def first_bytes() -> bytes:
        with path.open("rb") as stream:
            return stream.read(len(SIGNATURE))

    return with_retries(path, first_bytes) == SIGNATURE


def verified_attributes(file: h5py.File, path: Path, expected_format: str) -> dict[str, Any]:
    """Return the root attributes of a file, after checking its format, its version and its checksum.

    Raise InputError for a later format version, and DamagedFile for any other mismatch.
    """
    found = attributes(file)
    if found.get("format") != expected_format:
        raise DamagedFile(f"its format is {found.get('format')!r}, not {expected_format!r}")
    is_later = found["format_version"] > FORMAT_VERSION
    # A later format may define its checksum otherwise. But a slice belongs to a run whose version has been accepted,
    # so there a later version with a wrong checksum is a flipped bit.
    trust_version = is_later and expected_format != "parsem-slice"
    if not trust_version and found.get("checksum") != checksum(file, found):
        raise DamagedFile("its checksum differs")
    if is_later:
        raise InputError(
            f"{path} has format version {found['format_version']}, and this parsem-post reads up to "
            f"{FORMAT_VERSION}. Install a newer parsem-eigen."
        )
    return found


def attributes(node: h5py.Group) -> dict[str, Any]:
    """Return the attributes of a group as plain Python values."""
    if any(node.attrs.get_id(name).get_type().get_class() not in VALID_TYPES for name in node.attrs):
        raise DamagedFile("an attribute has a type that the format does not use")
    return {
        name: value.decode() if isinstance(value, bytes) else np.asarray(value).tolist()
        for name, value in node.attrs.items()
    }


def checksum(file: h5py.File, root_attributes: dict[str, Any]) -> str:
    """Return the SHA-256 of the other root attributes and of every dataset, as docs/file-format.md defines it."""
    digest = hashlib.sha256()

    def add(name: str, value: Any) -> None:
        digest.update(name.encode() + b"\0")
        if isinstance(value, str | bytes):
            digest.update(value.encode() if isinstance(value, str) else value)
        else:
            array = np.asarray(value)
            digest.update(np.ascontiguousarray(array, "<f8" if array.dtype.kind == "f" else "<i8").ravel().data)

    for name, value in sorted(root_attributes.items()):
        if name != "checksum":
            add(name, value)
    paths: list[str] = []
    file.visit(paths.append)
    for path in sorted(paths):
        if isinstance(node := file[path], h5py.Dataset):
            add(path, _read_unverified(node))
    return digest.hexdigest()


def _read_unverified(dataset: h5py.Dataset) -> Any:
    """Read a dataset, unless a damaged type could crash HDF5 or a damaged shape could exhaust the memory."""
    is_too_large = dataset.chunks is None and dataset.nbytes > dataset.file.id.get_filesize()
    if dataset.id.get_type().get_class() not in VALID_TYPES or is_too_large:
        raise DamagedFile(f"{dataset.name} has an impossible type or size")
    return dataset[()]
