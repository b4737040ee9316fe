"""The file object through which HDF5 reads a file that may be damaged, on a file system that may fail."""

import io
from typing import Any

FILLER = b"\xff"  # stands for what cannot be read; no structure of HDF5 starts with it
# HDF5 keeps the text of attributes in a "global heap". The heap, and each object in it, starts with a header whose last
# 8 bytes are a size. An object's header starts with its number in 2 bytes.
HEAP_SIGNATURE = b"GCOL\x01"
HEAP_HEADER_BYTES = 16


class GuardedFile(io.RawIOBase):
    """A binary file for h5py that raises nothing, and returns filler where it cannot return valid bytes.

    That is after an I/O error, which it keeps in `io_error`: h5py reports damaged content as an OSError too, so the two
    could not be told apart. It is also beyond the end of the file, and in place of a heap on which HDF5 would hang.
    """

    def __init__(self, file: io.BufferedReader) -> None:
        self.io_error: tuple[Any, ...] | None = None  # the arguments of the OSError
        self._file = file
        self._offset, self._length = 0, file.seek(0, io.SEEK_END)

    def tell(self) -> int:
        return self._offset

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._offset = offset + (0, self._offset, self._length)[whence]
        return self._offset

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        filled = 0
        if 0 <= self._offset < self._length and self.io_error is None:
            try:
                self._file.seek(self._offset)
                filled = self._file.readinto(target)
                if target[: len(HEAP_SIGNATURE)] == HEAP_SIGNATURE and not self._has_valid_heap(target):
                    filled = 0
            except OSError as error:
                self.io_error = error.args
        target[filled:] = FILLER * (len(target) - filled)
        self._offset += len(target)
        return len(target)

    def _has_valid_heap(self, start: memoryview) -> bool:
        """Tell whether the objects of the heap that begins with these bytes tile it.

        A heap has no checksum. HDF5 steps through it by the objects' sizes, and never ends if a step is zero.
        """
        heap_size = int.from_bytes(start[8:HEAP_HEADER_BYTES], "little")
        if self._offset + heap_size > self._length:
            return False
        self._file.seek(self._offset)
        heap = self._file.read(heap_size)
        position = HEAP_HEADER_BYTES
        while len(header := heap[position : position + HEAP_HEADER_BYTES]) == HEAP_HEADER_BYTES:
            size = int.from_bytes(header[8:], "little")
            is_free_space = header[:2] == b"\0\0"  # its size includes its header; other objects are padded to 8 bytes
            step = size if is_free_space else HEAP_HEADER_BYTES + size + -size % 8
            if step < HEAP_HEADER_BYTES:
                return False
            position += step
        return position <= heap_size
