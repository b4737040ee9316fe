"""From the error of each computed value to the error of each index.

Each computed value is within its estimate of some true eigenvalue, but not always of the one with the same index.
Neighbours may have changed places. Worse, a badly resolved mode may have moved far, even out of the slice, and shifted
the index of every eigenvalue that it passed, however well those are resolved. That is called *pollution* here.
"""

import numpy as np

from parsem.arrays import Floats

# An error outside the tolerance is taken for pollution from this fraction of the mean spacing of eigenvalues on. A
# safety factor of 50 on one spacing, since the estimate of an unresolved mode can be far too small.
POLLUTION_SPACING_FRACTION = 0.02


def pollution_limit(allowed: Floats, spacing: float) -> Floats:
    """Return the absolute error above which a mode may have shifted other indices, given the errors `allowed`."""
    return np.maximum(allowed, POLLUTION_SPACING_FRACTION * spacing)


def reordered_errors(values: Floats, errors: Floats) -> Floats:
    """Return errors that hold index by index, if each of the ascending values is within its error of its own true one.

    The n-th smallest true value lies between the n-th smallest of the λ − e and the n-th smallest of the λ + e. So a
    value inherits at most the part of a neighbour's error bar that reaches past it.
    """
    upper, lower = np.sort(values + errors), np.sort(values - errors)
    return np.maximum.reduce([errors, upper - values, values - lower])


def errors_by_index(values: Floats, errors: Floats, unseen: Floats, limit: Floats, from_bottom: bool) -> Floats:
    """Return the absolute error of each index, for all the ascending values between two shifts.

    `errors` are the estimates of the computed vectors, and `unseen` those of the worst mode that may exist near
    each value. Where either exceeds the `limit`, it is passed on. If the values start `from_bottom` of the spectrum, it
    goes to that value and those above it. Otherwise it goes to all, since the unseen modes below may be as bad.
    """
    worst = np.maximum(errors, unseen)
    polluting = np.where(worst > limit, worst, 0)
    pollution = np.maximum.accumulate(polluting) if from_bottom else polluting.max()
    return np.maximum(reordered_errors(values, errors), pollution)
