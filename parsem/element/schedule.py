"""How the indices fall into slices and levels, and what each costs. The slices of a level share a mesh."""

import bisect
import math
from functools import cache

import numpy as np

from parsem.discretization import tails
from parsem.discretization.resolution import LOWEST_DEGREE, USUAL_DEGREE
from parsem.eigensolver.window import WINDOW
from parsem.element.design import Design
from parsem.method import Cost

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


class CostModel:
    def __init__(self, design: Design, condensed: bool) -> None:
        self._design, self._condensed = design, condensed

    def level(self, index: int) -> tuple[int, int]:
        """The first and last index that share a mesh with this one."""
        design = self._design
        if design.is_fixed:
            return 1, 1
        first, last = design.problem.indices or (1, 0)
        if not first <= index <= last:
            # An interval's indices are not known beforehand, so count down from a round number.
            first, last = 1, slice_ends(2 ** math.ceil(math.log2(max(index, 256))), design.coarse.dimension)[-1]
        bounds = _level_bounds(first, last, design.coarse.dimension)
        place = bisect.bisect_left(bounds, index)
        return bounds[place - 1] + 1, bounds[place]

    def _degrees(self, last: int) -> tuple[np.ndarray, np.ndarray]:
        """For each patch, its number of elements and their (P, d) degrees. Rings round corners are left out."""
        design = self._design
        coarse, fixed = design.coarse, design.problem.discretization.degree
        if design.is_fixed:
            return np.ones(len(coarse)), coarse.degrees.astype(float)
        top = design.top(design.problem.sigmas, self.level(last)[1])
        phases = math.sqrt(max(top - design.weyl.bottom, 0)) * coarse.lengths / 2
        resolved = tails.resolved_phases(design.problem.tolerance)
        degree = fixed or USUAL_DEGREE[coarse.dimension]
        pieces = np.maximum(np.ceil(phases / max(resolved[degree], degree / 4)), 1)
        degrees = (
            np.full(pieces.shape, fixed)
            if fixed
            else np.maximum(np.searchsorted(resolved, phases / pieces), LOWEST_DEGREE)
        )
        return pieces.prod(axis=1), degrees.astype(float)

    def cost(self, first: int, last: int) -> Cost:
        elements, degrees = self._degrees(last)
        nodes, interior = degrees.prod(axis=1), (degrees - 1).prod(axis=1)
        rim = (degrees + 1).prod(axis=1) - interior
        size = float(elements @ nodes)
        memory = 8 * float(elements @ (interior**2 + 3 * interior * rim + 8 * rim**2)) + 8 * size * 6 * WINDOW
        seconds = (last - first + 10) * size * 3e-7
        setup = float(elements @ interior**3) * 2e-10 + 0.1
        return Cost(int(size * self._design.classes), memory, seconds, setup, self.level(last)[1])
