"""Read the three classic forms of netCDF: CDF-1, CDF-2 with 64-bit offsets, and CDF-5 with 64-bit sizes too."""

import math
from collections.abc import Iterator

import numpy as np

from parsem.arrays import Floats

# The types that the format numbers from 1.
_TYPES = ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")


def fixed_variables(content: bytes) -> dict[str, tuple[Floats, dict[str, bytes]]]:
    """Return each variable that does not grow with time, and its attributes. Raise ValueError if the file is cut."""
    header = _Header(content)
    header.size()  # the number of time steps
    lengths = [header.size() for _ in header.names()]
    header.attributes()
    variables = {}
    for name in header.names():
        shape = [lengths[header.size()] for _ in range(header.size())]
        attributes, dtype, _, start = header.attributes(), header.dtype(), header.size(), header.offset()
        if all(shape):  # the dimension of time has the length 0
            variables[name] = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape), attributes
    return variables


class _Header:
    """Reads the fields of a header in turn. They are big-endian, and padded to multiples of four bytes."""

    def __init__(self, content: bytes) -> None:
        self._content, self._position, self._version = content, 4, content[3]

    def size(self) -> int:
        return int.from_bytes(self._take(8 if self._version == 5 else 4))

    def offset(self) -> int:
        return int.from_bytes(self._take(4 if self._version == 1 else 8))

    def dtype(self) -> np.dtype:
        return np.dtype(">" + _TYPES[int.from_bytes(self._take(4)) - 1])

    def names(self) -> Iterator[str]:
        """Yield the name of each entry of a list. The caller reads the rest of the entry."""
        self._take(4)  # the kind of list
        for _ in range(self.size()):
            yield self._take(self.size()).decode(errors="replace")

    def attributes(self) -> dict[str, bytes]:
        return {name: self._take(self.dtype().itemsize * self.size()).rstrip(b"\0") for name in self.names()}

    def _take(self, count: int) -> bytes:
        start, self._position = self._position, self._position + count + -count % 4
        if self._position > len(self._content):
            raise ValueError("the header is cut off")
        return self._content[start : start + count]
