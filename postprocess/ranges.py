"""Sets of eigenvalue indices, held as lists of ranges."""

from collections.abc import Iterable

import numpy as np

from postprocess.arrays import Ints

Range = tuple[int, int]  # the first and the last index, both included; empty if the last is below the first


def ranges_of(indices: Ints) -> list[Range]:
    """Split ascending indices into the fewest ranges of consecutive ones."""
    if not len(indices):
        return []
    breaks = np.flatnonzero(np.diff(indices) != 1)
    return list(zip(indices[np.r_[0, breaks + 1]].tolist(), indices[np.r_[breaks, -1]].tolist(), strict=True))


def union(ranges: Iterable[Range]) -> list[Range]:
    """Return the union as ascending ranges that are not empty, and neither overlap nor touch."""
    joined: list[Range] = []
    for first, last in sorted(pair for pair in ranges if pair[0] <= pair[1]):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = (joined[-1][0], max(last, joined[-1][1]))
        else:
            joined.append((first, last))
    return joined


def uncovered(wanted: Iterable[Range], held: Iterable[Range]) -> list[Range]:
    """Return the indices of `wanted` that are not in `held`."""
    missing = union(wanted)
    for low, high in union(held):
        below = [(first, min(last, low - 1)) for first, last in missing]
        above = [(max(first, high + 1), last) for first, last in missing]
        missing = union(below + above)
    return missing


def describe_ranges(ranges: list[Range], most: int = 8) -> str:
    """Write ranges for a message, as in "1-10, 15". Those beyond the first `most` are only counted."""
    shown = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges[:most])
    return (shown or "none") + (f" and {len(ranges) - most} more ranges" if len(ranges) > most else "")
