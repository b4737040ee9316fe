"""HDF5 files with a checksum, so that damage shows. docs/file-format.md defines the checksum."""

import hashlib
import io
import struct
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parsem.errors import InputError, ParsemError
from parsem.messages import setting
from parsem.store import files

FORMAT_VERSION = 1
_ROWS_PER_BLOCK = 2**18  # a dataset is hashed in blocks of a few MB, so that verifying it needs little memory
_HEAP_SIGNATURE = b"GCOL\x01"  # starts a global heap of version 1, where HDF5 keeps the text of attributes


class DamagedFile(ParsemError):
    """A file was read without an I/O error, but its content is not valid. The message says what is wrong."""


def checksum(attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> str:
    """Return the SHA-256 of the attributes and then the datasets, each sorted by name.

    A dataset is an array, or an open h5py dataset, which is then read block by block.
    """
    digest = hashlib.sha256()
    for group in (attributes, datasets):
        for name in sorted(group):
            digest.update(name.encode() + b"\0")
            for block in _canonical_blocks(group[name]):
                digest.update(block)
    return digest.hexdigest()


def _canonical_blocks(value: Any) -> Iterator[bytes]:
    """Yield a value's bytes: text as UTF-8, and numbers as little-endian 64-bit integers or doubles in C order."""
    if isinstance(value, str):
        yield value.encode()
        return
    array = value if isinstance(value, h5py.Dataset) else np.asarray(value)
    dtype = "<f8" if array.dtype.kind == "f" else "<i8"
    if not array.shape:
        yield np.asarray(array[()]).astype(dtype).tobytes()
        return
    for start in range(0, array.shape[0], _ROWS_PER_BLOCK):
        yield array[start : start + _ROWS_PER_BLOCK].astype(dtype, copy=False).tobytes()


def hdf5_bytes(attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> bytes:
    """Return the bytes of an HDF5 file with these root attributes, these datasets by path, and their checksum.

    The file is built in memory, so HDF5 takes no lock and never meets a full disk, from which it does not recover.
    It has the layout of HDF5 1.8, in which HDF5 verifies most of its own structures before it follows them.
    """
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update({**attributes, "checksum": checksum(attributes, datasets)})
        for name, values in datasets.items():
            file[name] = values
    return image.getvalue()


def read_hdf5(
    path: Path, kind: str, wanted: Callable[[str], bool] = lambda name: True
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Verify a file whose `format` should be `kind`, and return its other root attributes and its datasets by path.

    A dataset whose path is not `wanted` is verified but not kept: its value is None. Invalid content raises
    DamagedFile, and a later format version InputError. `files.read` says what a missing or unreadable file raises.
    """
    attributes, datasets, intact = files.read(path, lambda: _read_once(path, wanted))
    # A later format may define another checksum. In run.h5 a higher version is therefore believed in any case, while
    # in a slice beside a run.h5 of this version it is more likely to be damage.
    version = attributes.get("format_version")
    if (intact or kind == "parsem-run") and isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this parsem reads up to version "
            f"{FORMAT_VERSION}. Upgrade parsem, or choose another folder with {setting('output')}."
        )
    if not intact:
        raise DamagedFile("its checksum differs")
    if attributes.pop("format", None) != kind:
        raise DamagedFile(f"it is no {kind} file")
    return attributes, datasets


def _read_once(path: Path, wanted: Callable[[str], bool]) -> tuple[dict[str, Any], dict[str, Any], bool]:
    """Return the attributes, the datasets and whether the checksum holds. An I/O error raises OSError."""
    content = None
    with path.open("rb") as opened:
        stream = _WatchedStream(opened)
        try:
            with h5py.File(stream, "r") as file:
                attributes, stored = _attributes_of(file), _datasets_of(file)
                kept = {name: dataset[()] for name, dataset in stored.items() if wanted(name)}
                intact = attributes.pop("checksum") == checksum(attributes, stored | kept)
            content = attributes, dict.fromkeys(stored) | kept, intact
        except MemoryError:
            raise
        except Exception:  # h5py raises many kinds, depending on where the damage lies
            # The exception is dropped here. Its traceback holds an HDF5 object that refers to the stream, and HDF5
            # crashes the process if that object is still alive when Python exits.
            pass
    if stream.failure is not None:
        raise OSError(*stream.failure)
    if content is None:
        raise DamagedFile("it is cut off or cannot be read")
    return content


def _attributes_of(file: h5py.File) -> dict[str, Any]:
    """Return the root attributes."""
    for name in file.attrs:
        _check_type(file.attrs.get_id(name).get_type())
    return dict(file.attrs)


def _check_type(datatype: Any) -> None:
    """Raise ValueError unless an HDF5 type is a number or text. Reading a value of a damaged type can crash HDF5."""
    if datatype.get_class() not in (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.STRING, h5py.h5t.ENUM):
        raise ValueError("a type that the format does not use")


def _datasets_of(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return every dataset by its path, unread. A damaged shape raises here, before it can exhaust the memory."""
    datasets = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            _check_type(item.id.get_type())
            if item.chunks is None and item.size * item.dtype.itemsize > file.id.get_filesize():
                raise ValueError(f"{name} is larger than its file")
            datasets[name] = item

    file.visititems(collect)
    return datasets


class _WatchedStream(io.RawIOBase):
    """A binary file for h5py that records an I/O error in `failure`, and from then on reads as zeros.

    It never raises, because h5py reports damaged content as OSError too, and the two could not be told apart. An
    address past the end, which only a damaged file has, also reads as zeros and never reaches the operating system.
    """

    def __init__(self, file: io.BufferedReader) -> None:
        self._file, self._size, self._position = file, file.seek(0, io.SEEK_END), 0
        self.failure: tuple[Any, ...] | None = None  # the arguments of the OSError

    def readinto(self, buffer: Any) -> int:
        view, count = memoryview(buffer).cast("B"), 0
        if self.failure is None and 0 <= self._position < self._size:
            try:
                self._file.seek(self._position)
                count = self._file.readinto(view)
                if view[: len(_HEAP_SIGNATURE)] == _HEAP_SIGNATURE and not self._is_valid_heap():
                    count = 0
            except OSError as error:
                self.failure = error.args
        view[count:] = bytes(len(view) - count)
        self._position += len(view)
        return len(view)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def _is_valid_heap(self) -> bool:
        """Return whether the objects of the global heap at the current position follow one another up to its end.

        The heap has no checksum, and HDF5 loops for ever on an object of size zero, as in a block of zeros. The heap
        and each object start with 16 bytes that end in a size. That of object 0, the free space, includes these bytes;
        any other's does not, and is padded to a multiple of 8.
        """

        def header_at(position: int) -> tuple[int, int]:
            self._file.seek(position)
            return struct.unpack("<H6xQ", self._file.read(16).ljust(16, b"\0"))

        position, end = self._position + 16, self._position + header_at(self._position)[1]
        while position + 16 <= end <= self._size:
            number, size = header_at(position)
            if number == 0 and size < 16:
                return False
            position += size if number == 0 else 16 + -(-size // 8) * 8
        return position <= end <= self._size
