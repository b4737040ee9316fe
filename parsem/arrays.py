"""Type names for arrays of floats, integers and booleans. A comment beside each use gives the shape."""

from typing import Any

from numpy.typing import NDArray

# The names tell the reader the dtype; NumPy 1.24 and 2 disagree too much to let mypy check it.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
