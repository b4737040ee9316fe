"""Whether a slice is solved as a sweep over σ (see `element.sweep`), and with how many anchors.

The constants are tuning choices, which affect only the time and the memory.
"""

import math
from dataclasses import dataclass

from parsem.methods.element.sizing.a_priori import APrioriDesign

# Fewer values of σ than this are all solved by the Krylov method, since they would nearly all become anchors.
LEAST_SIGMAS = 6
# The least number of anchors with which a reduced basis is of use, and the most that are kept.
LEAST_ANCHORS = 3
MOST_ANCHORS = 7
# By dimension, the eigenvalues of each symmetry class that an anchor solves beyond each end of the slice.
MARGINS = {2: 6, 3: 16}
# The anchors may take this many bytes, or as many as the slice needs without them.
ANCHOR_BYTES = 2e9
# An entry of an eigenvector takes a double, and that of its residual a single. One more anchor is being solved.
BYTES_PER_ENTRY = 12
# A sweep of n values takes about a + b n times as long as the slice of one, with this (a, b). Measured on the stadium.
SWEEP_TIME = (5.0, 0.12)


@dataclass(frozen=True)
class SweepSize:
    """The anchors of one slice."""

    anchors: int  # the most that are kept
    margin: int  # as in `MARGINS`
    memory: float  # the bytes that they take


def sweep_size(design: APrioriDesign, first: int, last: int, vector_length: float, memory: float) -> SweepSize | None:
    """Return the size of the sweep of a slice that takes `memory` bytes for one σ, or None if it is not to have one.

    A function that is to be stored needs the accuracy of the Krylov method. A fixed mesh may have no room for a margin.
    """
    problem, margin = design.problem, MARGINS[design.coarse.dimension]
    stores_functions = problem.boundary_functions or any(first <= index <= last for index in problem.eigenfunctions)
    if stores_functions or design.is_fixed or sum(map(math.isfinite, problem.sigmas)) < LEAST_SIGMAS:
        return None
    each = BYTES_PER_ENTRY * vector_length * (last - first + 1 + 4 * margin * design.symmetry_classes)
    anchors = min(int(max(ANCHOR_BYTES, memory) / each) - 1, MOST_ANCHORS)
    return SweepSize(anchors, margin, (anchors + 1) * each) if anchors >= LEAST_ANCHORS else None
