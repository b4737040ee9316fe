"""The smooth part of a counting function, fitted to the levels themselves."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from postprocess.arrays import Floats

DEGREE = 6
CELLS = 100
# The term of an edge is kept if it takes this many cells' worth from the misfit.
EDGE_GAIN = 15


def smooth_staircase(wavenumbers: Floats) -> Callable[[Floats], Floats]:
    """A polynomial in k holds Weyl's law with all its terms, and also fits one class or a confining potential.

    The whole spectrum of a matrix ends with a density that falls as a square root, which takes one more term.
    """
    k, firsts, copies = np.unique(wavenumbers, return_index=True, return_counts=True)
    degree, cells = min(DEGREE, 1 + len(k) // 20), min(CELLS, len(k))

    def terms(values: Floats) -> Floats:
        x = 2 * (values - k[0]) / (k[-1] - k[0]) - 1
        return np.c_[chebvander(x, degree)[:, 1:], np.maximum(1 - x, 0) ** 1.5]

    # Fit the counts in cells, not their sum: its drift high up would swamp the sparse low end.
    ends = np.linspace(k[0], k[-1], cells + 1)
    heights = np.interp(ends, k, firsts + copies / 2)
    steps, counts = np.diff(terms(ends), axis=0), np.diff(heights)
    (series, misfit), (with_edge, less) = _fit(steps[:, :-1], counts), _fit(steps, counts)
    series = with_edge if cells == CELLS and misfit - less > EDGE_GAIN * less / cells else np.r_[series, 0]
    return lambda values: heights[0] + (terms(values) - terms(k[:1])) @ series


def _fit(steps: Floats, counts: Floats) -> tuple[Floats, float]:
    """With the weights of counting noise. Also returns the weighted sum of squares."""
    weights = np.ones(len(counts))
    for _ in range(4):
        series = np.linalg.lstsq(steps * weights[:, None], counts * weights, rcond=None)[0]
        weights = np.maximum(steps @ series, 1) ** -0.5
    return series, float(np.sum(((steps @ series - counts) * weights) ** 2))
