"""The division of the indices into slices, and into mesh ranges.

A slice is the unit of work and of storage. A *mesh range* is a run of consecutive slices that share one mesh.
"""

import bisect
import math
from functools import cache

from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.work_model import LARGEST_SLICE

# By dimension, the sizes of slices. A tuning choice: a solid's factorisations cost too much for small slices.
SLICE_SIZES = {2: (50, 100, 250, LARGEST_SLICE), 3: (100, 250, LARGEST_SLICE)}
# A mesh range that ends at index n begins at or below n / RANGE_GROWTH, which depends on the dimension. It also holds
# `SHORTEST_RANGE` indices, unless it begins where the first range ends. Tuning choices: a mesh that is too fine wastes
# time in every step, and a new one costs a set-up.
RANGE_GROWTH = {2: 1.25, 3: 1.6}
SHORTEST_RANGE = 400
FIRST_RANGE = 100
# Outside the requested indices, mesh ranges are counted down from a power of 2 that is at least this. A tuning choice.
LEAST_ROUND_INDEX = 256


def slice_ends(last: int, dimension: int) -> list[int]:
    """Return the last index of each slice, up to the first that reaches `last`.

    A slice has the largest size that divides the number of indices below it, and is at most half of that number.
    """
    smallest, *larger = SLICE_SIZES[dimension]
    ends = [smallest]
    while (end := ends[-1]) < last:
        ends.append(end + max([smallest, *(size for size in larger if 2 * size <= end and end % size == 0)]))
    return ends


def mesh_range(design: APrioriDesign, index: int) -> tuple[int, int]:
    """Return the first and last index that share a mesh with `index`. On a fixed mesh it is (1, 1) for every index."""
    if design.is_fixed:
        return 1, 1
    dimension = design.coarse.dimension
    first, last = design.problem.indices or (1, 0)
    if not first <= index <= last:
        # The indices of an interval are not known beforehand.
        round_index = 2 ** math.ceil(math.log2(max(index, LEAST_ROUND_INDEX)))
        first, last = 1, slice_ends(round_index, dimension)[-1]
    ends = _range_ends(first, last, dimension)
    position = bisect.bisect_left(ends, index)
    return ends[position - 1] + 1, ends[position]


@cache
def _range_ends(first: int, last: int, dimension: int) -> list[int]:
    """Return first − 1 and the last index of each mesh range, ascending.

    They are chosen from the top down, so that the most expensive mesh serves a range of full length.
    """
    ends = [last]
    for end in reversed(slice_ends(last, dimension)):
        above = ends[-1]
        highest = min(above / RANGE_GROWTH[dimension], max(FIRST_RANGE, above - SHORTEST_RANGE))
        if max(first, FIRST_RANGE) <= end <= highest:
            ends.append(end)
    return [first - 1, *reversed(ends)]
