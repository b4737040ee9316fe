"""Unfolding: the smooth part of a counting function, fitted to the levels themselves.

The constants are heuristic choices. They keep the fit too stiff to follow the fluctuations that the statistics measure.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from postprocess.arrays import Floats

HIGHEST_DEGREE = 6
LEVELS_PER_DEGREE = 20
MOST_BINS = 100
EDGE_SIGNIFICANCE = 15  # the edge term is kept if it lowers the sum of squares by this many times the mean per bin
REWEIGHTINGS = 4


def fit_counting_function(wavenumbers: Floats) -> Callable[[Floats], Floats]:
    """Return a smooth approximation N(k) to the number of levels below k, for ascending wavenumbers.

    N is a polynomial in k. That form contains Weyl's law with all its terms, and also fits one symmetry class or a
    confining potential. The whole spectrum of a random matrix ends with a density that falls as a square root, so the
    edge term (k_max - k)^(3/2) is added if it clearly improves the fit.
    """
    k, counts_below, multiplicities = np.unique(wavenumbers, return_index=True, return_counts=True)
    degree, bins = min(HIGHEST_DEGREE, 1 + len(k) // LEVELS_PER_DEGREE), min(MOST_BINS, len(k))

    def basis(values: Floats) -> Floats:
        """Return (values, degree + 1): the Chebyshev polynomials from degree 1 on, and last the edge term."""
        x = 2 * (values - k[0]) / (k[-1] - k[0]) - 1
        return np.c_[chebvander(x, degree)[:, 1:], np.maximum(1 - x, 0) ** 1.5]

    # The counts in bins are fitted, not their running sum, whose drift at large k would swamp the sparse low end.
    edges = np.linspace(k[0], k[-1], bins + 1)
    cumulative = np.interp(edges, k, counts_below + multiplicities / 2)
    design, counts = np.diff(basis(edges), axis=0), np.diff(cumulative)
    polynomial, plain_misfit = _fit_counts(design[:, :-1], counts)
    with_edge, edge_misfit = _fit_counts(design, counts)
    has_edge = bins == MOST_BINS and plain_misfit - edge_misfit > EDGE_SIGNIFICANCE * edge_misfit / bins
    coefficients = with_edge if has_edge else np.r_[polynomial, 0]
    return lambda values: cumulative[0] + (basis(values) - basis(k[:1])) @ coefficients


def _fit_counts(design: Floats, counts: Floats) -> tuple[Floats, float]:
    """Fit design·c ≈ counts by iteratively reweighted least squares. Return c and the weighted sum of squares.

    The variance of a count is taken to be its fitted value, as for Poisson noise, and at least 1.
    """
    weights = np.ones(len(counts))
    for _ in range(REWEIGHTINGS):
        coefficients = np.linalg.lstsq(design * weights[:, None], counts * weights, rcond=None)[0]
        weights = np.maximum(design @ coefficients, 1) ** -0.5
    return coefficients, float(np.sum(((design @ coefficients - counts) * weights) ** 2))
