"""The conversion of an interval of values to a range of indices, by solving for the eigenvalues near its ends.

The inertia at an end would not do, since rounding decides on which side of it an eigenvalue such as the Neumann zero
falls. An eigenvalue belongs to the interval if its error bar reaches it.
"""

import math
from contextlib import suppress

import numpy as np

from parsem.methods.element.adaptive_solver import AdaptiveSolver
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.slicing.engines.protocol import Breakdown

LOWER, UPPER = -1, 1
# The least relative error bar. A heuristic allowance for rounding, which also affects an end given as 5*pi^2.
LEAST_ERROR_BAR = 1e-12


def indices_in_interval(
    design: APrioriDesign, solver: AdaptiveSolver, sigma: float, interval: tuple[float, float], size: int | None
) -> tuple[int, int]:
    """Return the first and last index in the interval, with last = first - 1 if there is none. Collective.

    `size` is the number of eigenvalues of a fixed discretisation, or None.
    """
    if size == 0:
        return 1, 0
    below = _count_up_to(design, solver, sigma, interval[0], LOWER, size or math.inf)
    return below + 1, max(below, _count_up_to(design, solver, sigma, interval[1], UPPER, size or math.inf))


def _count_up_to(
    design: APrioriDesign, solver: AdaptiveSolver, sigma: float, end: float, side: int, size: float
) -> int:
    """Return the number of eigenvalues below the interval, for its LOWER end, or not above it, for its UPPER end.

    A few indices round the end are solved for, and twice as many each time, until the answer lies among them.
    For that they must extend inwards to an eigenvalue whose bar is not beyond the end. They must extend outwards to one
    that is more than the tolerance beyond it, since no good eigenvalue past that one has a bar that reaches back.
    """
    centre = max(1, int(min(design.weyl.count(end, sigma), size)))
    slice_solver = solver.solver_for(sigma, centre)
    with suppress(Breakdown):
        centre = slice_solver.count_near(sigma, end)
    radius = 2
    while True:
        first, last = max(1, centre - radius + 1), int(min(centre + radius, size))
        (result,) = solver.solve([sigma], first, last)
        values = result.solution.eigenvalues
        scale = np.maximum(np.abs(values), design.domain.eigenvalue_floor)
        bars = np.maximum(result.solution.errors, LEAST_ERROR_BAR) * scale
        outside_by = side * (values - end)
        reaching = np.flatnonzero(outside_by <= bars)
        extends_inwards = len(reaching) > 0
        extends_outwards = bool((outside_by > design.problem.tolerance * scale).any())
        if side == LOWER:
            extends_down, extends_up = extends_outwards, extends_inwards
            count = first - 1 + int(reaching[0]) if extends_inwards else last
        else:
            extends_down, extends_up = extends_inwards, extends_outwards
            count = first + int(reaching[-1]) if extends_inwards else first - 1
        if not extends_down and first > 1:
            centre = first
        elif not extends_up and last < size:
            centre = last
        else:
            return count
        radius *= 2
