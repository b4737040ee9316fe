"""HDF5 files that appear whole or not at all, and whose damage shows."""

import errno
import hashlib
import io
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parsem.errors import InputError, ParsemError

FORMAT_VERSION = 1
TEMPORARY_PREFIX = ".parsem-"


class DamagedFile(ParsemError):
    """The message says what is wrong with the file."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into a message with a cure."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "Free some space" if full else "Make the folder writable"
        raise ParsemError(
            f"cannot write {path}: {error.strerror or error}. {cure} and run the same command again, which keeps "
            "the finished slices; or choose another folder with -o."
        ) from None


def publish(path: Path, content: bytes, job: str, replace: bool = True) -> bool:
    """Write under a hidden name, sync and rename. Without `replace` the first writer wins, and others get False."""
    with writing(path):
        try:
            return _publish(path, content, job, replace)
        except FileNotFoundError:  # another job finished the run just now, and swept the hidden file away
            return _publish(path, content, job, replace)


def _publish(path: Path, content: bytes, job: str, replace: bool) -> bool:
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
    with suppress(OSError):  # some file systems cannot sync a folder
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    return True


def _link(source: Path, path: Path) -> bool:
    try:
        os.link(source, path)
    except FileExistsError:
        return False
    except OSError:  # no hard links here; slices carry their problem's id, so a lost race still cannot mix two runs
        if path.exists():
            return False
        source.replace(path)
    return True


def checksum(attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> str:
    digest = hashlib.sha256()
    for name, value in [*sorted(attributes.items()), *sorted(datasets.items())]:
        digest.update(name.encode() + b"\0")
        if isinstance(value, str):
            digest.update(value.encode())
        else:
            array = np.asarray(value)
            digest.update(array.astype("<f8" if array.dtype.kind == "f" else "<i8", copy=False).tobytes())
    return digest.hexdigest()


def hdf5_bytes(attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> bytes:
    """A file's image. HDF5 then takes no lock, and never meets a full disk, which it does not survive."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update({**attributes, "checksum": checksum(attributes, datasets)})
        for name, values in datasets.items():
            file[name] = values
    return image.getvalue()


def read_hdf5(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The root attributes, and every dataset by its path."""
    datasets = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            datasets[name] = item[()]

    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            file.visititems(collect)
            attributes = dict(file.attrs)
        intact = attributes.pop("checksum") == checksum(attributes, datasets)
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Make it readable.") from None
    except Exception as error:  # h5py raises many kinds, by where the damage lies
        raise DamagedFile("it is cut off or cannot be read") from error
    # A later format may have another checksum, but only in run.h5 is a wrong version no likelier to be damage.
    if (intact or kind == "parsem-run") and attributes.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and this parsem reads up to version "
            f"{FORMAT_VERSION}. Upgrade parsem, or choose another folder with -o."
        )
    if not intact:
        raise DamagedFile("its checksum differs")
    if attributes.pop("format", None) != kind:
        raise DamagedFile(f"it is no {kind} file")
    return attributes, datasets
