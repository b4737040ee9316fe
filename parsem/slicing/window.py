"""All the eigenpairs between two shifts: the interval is divided into windows, and each is solved about its middle.

Every window must pass the checks of `certificate`, so the constants here are tuning choices that affect only the work.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from parsem.slicing.brackets import CLUSTER_WIDTH
from parsem.slicing.certificate import Window, certify
from parsem.slicing.eigenproblem import CountedShift, Factorisation, SymmetricPencil, Vectors_co, least_magnitude
from parsem.slicing.engines.protocol import Breakdown
from parsem.slicing.krylov import find_eigenvectors

# The usual number of eigenvalues per window. Larger windows take fewer factorisations and fewer Krylov steps per
# eigenvalue, but longer orthogonalisations.
WINDOW = 90
# How often a window that fails is divided again before the breakdown is passed on.
MOST_FAILURES = 6
# The leeway of a shift that divides an interval, as a fraction of the width of the pieces or of the failed window.
DIVISION_LEEWAY = 0.02
# The leeway of a window's own shift, as a fraction of the spacing of its eigenvalues.
MIDDLE_LEEWAY = 0.05
# A failed window is divided at this fraction of its width: not at its middle, which may have been an eigenvalue.
DIVISION_AFTER_FAILURE = 0.45
# A window is halved unsolved if one half has under 1 / LOPSIDED_RATIO of its eigenvalues, and it is SPARSE_RATIO times
# wider than they need.
LOPSIDED_RATIO = 6
SPARSE_RATIO = 4
# It is halved in any case if it is this many times wider, as between the states of a deep well and all the others.
VERY_SPARSE_RATIO = 12

# With ε the accuracy wanted, relative to the window's half-width, the first Krylov tolerance is LOOSE_FACTOR · √ε and
# the second is ε. Each is kept within its range.
LOOSE_FACTOR = 0.02
LOOSE_RANGE = (1e-13, 3e-6)
TIGHT_RANGE = (1e-13, 1e-7)
# Above this ε the loose tolerance exceeds 6e-7, which the errors of single precision allow.
SINGLE_PRECISION_ABOVE = 1e-9


@dataclass(frozen=True)
class WindowTolerances:
    """The accuracy and the size wanted of one pencil's windows, and the spacing expected in them."""

    tolerance: float  # of the eigenvalues, relative to max(|λ|, floor)
    floor: float
    spacing: float  # the mean distance between this pencil's eigenvalues, by the counting law
    size: int = WINDOW  # the number of eigenvalues per window that is aimed at
    keep_coordinates: bool = False  # whether the windows are to have their `WindowCoordinates`

    def accuracy(self, low: CountedShift, high: CountedShift) -> float:
        """Return the absolute error that is allowed everywhere between two shifts."""
        return self.tolerance * least_magnitude(low.value, high.value, self.floor)


def solve_between(
    pencil: SymmetricPencil[Vectors_co],
    low: CountedShift,
    high: CountedShift,
    tolerances: WindowTolerances,
    failures: int = 0,
) -> Iterator[Window[Vectors_co]]:
    """Yield certified windows, in ascending order, that hold every eigenvalue between two shifts. Collective.

    An interval is divided, and its pieces are treated in the same way, if it holds too many eigenvalues, if they
    crowd at one end, or if its certificate fails. `failures` counts the last case along the recursion. Raises
    `Breakdown` if dividing does not help, or if a shift is an eigenvalue.
    """
    count, width = high.count - low.count, high.value - low.value
    if count < 0:
        raise Breakdown("the inertia decreases")
    if count == 0:
        return

    def counted(value: float, leeway: float) -> CountedShift:
        return pencil.factor(pencil.stable_shift(value, leeway)).shift

    pieces = round(count / tolerances.size)
    if pieces > 1 and width > CLUSTER_WIDTH * max(abs(low.value), abs(high.value)):
        leeway = DIVISION_LEEWAY * width / pieces
        divisions = [counted(low.value + width * k / pieces, leeway) for k in range(1, pieces)]
    else:
        middle = pencil.factor(pencil.stable_shift(low.value + width / 2, MIDDLE_LEEWAY * width / (count + 3)))
        if _would_stall(low, middle.shift, high, tolerances.spacing):
            divisions = [middle.shift]
        else:
            try:
                yield _solve_window(pencil, middle, low, high, tolerances)
                return
            except Breakdown:
                failures += 1
                if failures > MOST_FAILURES:
                    raise
            divisions = [counted(low.value + DIVISION_AFTER_FAILURE * width, DIVISION_LEEWAY * width)]
    for start, end in itertools.pairwise([low, *divisions, high]):
        yield from solve_between(pencil, start, end, tolerances, failures)


def _would_stall(low: CountedShift, middle: CountedShift, high: CountedShift, spacing: float) -> bool:
    """Return whether the eigenvalues crowd at one end of a window that is far wider than they need.

    Those just inside and just outside that end then have almost the same θ, and a Krylov method separates them slowly.
    """
    count = high.count - low.count
    is_lopsided = LOPSIDED_RATIO * min(middle.count - low.count, high.count - middle.count) < count
    # The few lowest eigenvalues may be much further apart than the counting law says.
    spacing = max(spacing, max(low.value, -high.value) / (high.count + 5))
    return high.value - low.value > (SPARSE_RATIO if is_lopsided else VERY_SPARSE_RATIO) * (count + 3) * spacing


def _solve_window(
    pencil: SymmetricPencil[Vectors_co],
    middle: Factorisation[Vectors_co],
    low: CountedShift,
    high: CountedShift,
    tolerances: WindowTolerances,
) -> Window[Vectors_co]:
    """Find and certify one window by shift-and-invert about its middle. Collective.

    An eigenvalue's error is quadratic in its residual unless it lies very near an end, so a loose Krylov tolerance
    is tried first. If the certificate rejects the result, the search is repeated with a tight one.
    """
    half_width, accuracy = (high.value - low.value) / 2, tolerances.accuracy(low, high)
    epsilon = accuracy / half_width

    def attempt(tolerance: float, single_precision: bool) -> Window[Vectors_co]:
        operator = middle.shift_invert(half_width, single_precision)
        vectors = find_eigenvectors(operator, low, high, tolerance, pencil.engine, pencil.team)
        return certify(operator, vectors, (low, middle.shift, high), accuracy, pencil.team, tolerances.keep_coordinates)

    with suppress(Breakdown):
        return attempt(float(np.clip(LOOSE_FACTOR * epsilon**0.5, *LOOSE_RANGE)), epsilon > SINGLE_PRECISION_ABOVE)
    return attempt(float(np.clip(epsilon, *TIGHT_RANGE)), single_precision=False)
