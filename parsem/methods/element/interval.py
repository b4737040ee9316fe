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
        sharp = int((values < end + side * design.problem.tolerance * scale).sum())
        if (sharp > 0 or first == 1) and (sharp < len(values) or last == size):
            bars = np.maximum(result.solution.errors, design.problem.tolerance) * scale
            beneath = values < end + side * bars
            edge = np.flatnonzero(~beneath)[:1] if side < 0 else np.flatnonzero(beneath)[-1:] + 1
            return first - 1 + int(edge[0] if len(edge) else len(values) * (side < 0))
        centre, radius = last if sharp else first, 2 * radius
