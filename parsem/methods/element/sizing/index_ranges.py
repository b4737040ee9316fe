"""How the indices fall into slices and levels. The slices of a level share a mesh."""

import bisect
import math
from functools import cache

from parsem.methods.element.sizing.a_priori import APrioriDesign

# By dimension, the sizes of slices. A solid's factorisations cost too much for small ones.
SLICE_SIZES = {2: (50, 100, 250, 500), 3: (100, 250, 500)}
# A finer mesh than a slice needs wastes time in every step; a new mesh costs its set-up.
LEVEL_GROWTH = 1.25


def slice_ends(last: int, dimension: int) -> list[int]:
    """Slices grow up to a quarter of the indices below them."""
    smallest, *larger = SLICE_SIZES[dimension]
    ends = [smallest]
    while (end := ends[-1]) < last:
        ends.append(end + max([smallest, *(size for size in larger if 4 * size <= end and end % size == 0)]))
    return ends


@cache
def _level_bounds(first: int, last: int, dimension: int) -> list[int]:
    """From the top down, so that the dearest mesh serves a whole level."""
    bounds = [last]
    for end in reversed(slice_ends(last, dimension)):
        if first <= end <= min(bounds[-1] / LEVEL_GROWTH, max(bounds[-1] / 2, bounds[-1] - 300)):
            bounds.append(end)
    return [first - 1, *reversed(bounds)]


def level(design: APrioriDesign, index: int) -> tuple[int, int]:
    """The first and last index that share a mesh with this one."""
    if design.is_fixed:
        return 1, 1
    first, last = design.problem.indices or (1, 0)
    if not first <= index <= last:
        # An interval's indices are not known beforehand, so count down from a round number.
        first, last = 1, slice_ends(2 ** math.ceil(math.log2(max(index, 256))), design.coarse.dimension)[-1]
    bounds = _level_bounds(first, last, design.coarse.dimension)
    place = bisect.bisect_left(bounds, index)
    return bounds[place - 1] + 1, bounds[place]
