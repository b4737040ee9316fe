"""Many ranges of integers as flat arrays."""

import numpy as np

from parsem.arrays import Ints


def expand_ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Return the row and the member, for every member of every range(first[row], stop[row])."""
    lengths = stop - first
    rows = np.repeat(np.arange(len(first)), lengths)
    return rows, np.arange(len(rows)) + (stop - np.cumsum(lengths))[rows]
