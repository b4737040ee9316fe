"""From an interval of values to the range of indices whose error bars reach it."""

from collections.abc import Callable

import numpy as np

from parsem.arrays import Floats
from parsem.problem.model import Problem

# The least relative bar, so that an eigenvalue exactly on an end stays in, as in the element method.
SHORTEST_BAR = 1e-12
# A longer relative bar than this, and than the tolerance, is cut short: else a poor run would take in every index.
LONGEST_BAR = 1e-2
LARGEST_END = 1e60  # beyond it squares would overflow, and no count is within the limits


def indices_reaching(
    low: float,
    high: float,
    count_below: Callable[[float], int],
    solve: Callable[[int, int], tuple[Floats, Floats]],
    size: int | None,
    problem: Problem,
    eigenvalue_floor: float,
) -> tuple[int, int]:
    """Return the first and last index in [low, high], or outside it by no more than the error estimate. Collective.

    `solve(first, last)` returns eigenvalues and their relative errors. At a fixed degree, which has a `size`, the
    discrete eigenvalues are what is asked for, so their bars are no longer than the tolerance.
    """
    low, high = np.clip([low, high], -LARGEST_END, LARGEST_END).tolist()
    longest = max(problem.tolerance, LONGEST_BAR if size is None else SHORTEST_BAR)

    def outermost(inside: int, end: float, direction: int) -> int:
        """Go outwards from an index, in doubling steps, for as long as the bars reach an end."""
        step = 1
        while 1 <= (nearest := inside + direction) <= (size or nearest):
            farthest = min(max(inside + direction * step, 1), size or inside + step)
            values, errors = solve(min(nearest, farthest), max(nearest, farthest))
            bars = np.clip(errors, SHORTEST_BAR, longest) * np.maximum(np.abs(values), eigenvalue_floor)
            reaches = (direction * (values - end) <= bars)[::direction]
            if not reaches.all():
                return inside + direction * int(np.argmin(reaches))
            inside, step = farthest, 2 * step
        return inside

    if size == 0:
        return 1, 0
    last = outermost(count_below(high), high, 1)
    return outermost(count_below(low) + 1, low, -1), last
