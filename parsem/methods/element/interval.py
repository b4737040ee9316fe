"""From an interval of values to a range of indices, by solving for the eigenvalues round its ends."""

from contextlib import suppress

import numpy as np

from parsem.methods.element.adaptive_solver import AdaptiveSolver
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.slicing.engines.protocol import Breakdown


def count_beneath(
    design: APrioriDesign, solver: AdaptiveSolver, sigma: float, end: float, side: int, size: float
) -> int:
    """The eigenvalues below an interval (side -1), or below or in it (side +1). Collective.

    One whose error bar reaches the interval is in it: the Neumann zero in [0, 1], and any that is in doubt.
    """
    guess = max(1, int(min(design.weyl.count(end, sigma), size)))
    space = solver.space_for(sigma, guess)
    with suppress(Breakdown):
        guess = space.rough_count(sigma, end)
    reach = 2
    while True:
        first, last = max(1, guess - reach + 1), int(min(guess + reach, size))
        (result,) = solver.solve([sigma], first, last)
        values = result.solution.eigenvalues
        scale = np.maximum(np.abs(values), design.domain.eigenvalue_floor)
        sharp = int((values < end + side * design.problem.tolerance * scale).sum())
        if (sharp > 0 or first == 1) and (sharp < len(values) or last == size):
            bars = np.maximum(result.solution.errors, design.problem.tolerance) * scale
            beneath = values < end + side * bars
            edge = np.flatnonzero(~beneath)[:1] if side < 0 else np.flatnonzero(beneath)[-1:] + 1
            return first - 1 + int(edge[0] if len(edge) else len(values) * (side < 0))
        guess, reach = last if sharp else first, 2 * reach
