"""The conversion of an interval of values to a range of indices, by solving for the eigenvalues near its ends.

The inertia at an end would not do, since rounding decides on which side of it an eigenvalue such as the Neumann zero
falls. An eigenvalue belongs to the interval if its error bar reaches it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.slicing.engines.protocol import Breakdown

LOWER, UPPER = -1, 1
# The least relative error bar. A heuristic allowance for rounding, which also affects an end given as 5*pi^2.
LEAST_ERROR_BAR = 1e-12


@dataclass(frozen=True)
class IndexedSpectrum:
    """What the search needs of a method, for one sigma. The functions that count or solve are collective."""

    expected_count: Callable[[float], float]  # about how many eigenvalues lie below a value
    count_near: Callable[[float, int], int]  # the inertia near a value, on the mesh for an index; may raise Breakdown
    solve: Callable[[int, int], tuple[Floats, Floats]]  # the eigenvalues first to last, and their relative errors
    size: int | None  # the number of eigenvalues of a fixed discretisation
    tolerance: float
    floor: float  # errors are relative to max(|λ|, this)


def indices_in_interval(spectrum: IndexedSpectrum, low: float, high: float) -> tuple[int, int]:
    """Return the first and last index in [low, high], with last = first - 1 if there is none. Collective."""
    if spectrum.size == 0:
        return 1, 0
    below = _count_up_to(spectrum, low, LOWER)
    return below + 1, max(below, _count_up_to(spectrum, high, UPPER))


def _count_up_to(spectrum: IndexedSpectrum, end: float, side: int) -> int:
    """Return the number of eigenvalues below the interval, for its LOWER end, or not above it, for its UPPER end.

    A few indices round the end are solved for, and twice as many each time, until the answer lies among them.
    For that they must extend inwards to an eigenvalue whose bar is not beyond the end. They must extend outwards to one
    that is more than the tolerance beyond it, since no good eigenvalue past that one has a bar that reaches back.
    """
    size = spectrum.size or math.inf
    centre = max(1, int(min(spectrum.expected_count(end), size)))
    with suppress(Breakdown):
        centre = spectrum.count_near(end, centre)
    radius = 2
    while True:
        first, last = max(1, centre - radius + 1), int(min(centre + radius, size))
        values, errors = spectrum.solve(first, last)
        scale = np.maximum(np.abs(values), spectrum.floor)
        bars = np.maximum(errors, LEAST_ERROR_BAR) * scale
        outside_by = side * (values - end)
        reaching = np.flatnonzero(outside_by <= bars)
        extends_inwards = len(reaching) > 0
        extends_outwards = bool((outside_by > spectrum.tolerance * scale).any())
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
