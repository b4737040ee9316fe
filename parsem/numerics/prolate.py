"""Prolate spheroidal wave functions ψ_j(x; c) on [−1, 1], and the Lobatto rule that they generalise.

The ψ_j are the eigenfunctions of −((1 − x²) ψ′)′ + c²x² ψ = χ ψ. The first n of them are the best n functions for
approximating the waves exp(iθx) with |θ| ≤ c, and c is their *bandwidth*. At c = 0 they are the Legendre polynomials.
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legder
from scipy.linalg import eigh_tridiagonal

from parsem.arrays import Floats
from parsem.numerics import lobatto

# The series of ψ_j is cut this many terms beyond j + c/2, where its coefficients have fallen below rounding.
EXTRA_TERMS = 36
# Newton's method for the nodes stops after a step below this size, since the next would be at the rounding level.
LAST_STEP = 1e-9
MOST_STEPS = 30


def legendre_series(count: int, bandwidth: float) -> Floats:
    """Return (terms, count) the Legendre coefficients of ψ_0 to ψ_(count − 1), which have unit norm.

    In the orthonormal Legendre basis, the differential operator is one symmetric tridiagonal matrix for each parity.
    """
    n = np.arange(count + int(bandwidth / 2) + EXTRA_TERMS, dtype=float)
    diagonal = n * (n + 1) + bandwidth**2 * (2 * n * (n + 1) - 1) / ((2 * n + 3) * (2 * n - 1))
    off_diagonal = bandwidth**2 * (n + 2) * (n + 1) / ((2 * n + 3) * np.sqrt((2 * n + 1) * (2 * n + 5)))
    series = np.zeros((len(n), count))
    for parity in (0, 1):
        vectors = eigh_tridiagonal(diagonal[parity::2], off_diagonal[parity::2][:-1], check_finite=False)[1]
        series[parity::2, parity::2] = vectors[:, : len(range(parity, count, 2))]
    return series * np.sqrt(n + 0.5)[:, None]


def integrated_series(series: Floats) -> Floats:
    """Return the Legendre series of the constant 1, and then of integrals of some functions, given their series."""
    integrals, scaled = np.eye(len(series) + 1, series.shape[1] + 1), series / (2 * np.arange(len(series)) + 1)[:, None]
    # ∫ P_n = (P_(n+1) − P_(n−1)) / (2n + 1)
    integrals[1:, 1:] = scaled
    integrals[:-2, 1:] -= scaled[1:]
    return integrals


@cache
def lobatto_rule(degree: int, bandwidth: float) -> tuple[Floats, Floats]:
    """Return p + 1 nodes, with ±1 among them, and weights for the products of two functions of bandwidth c.

    The rule is exact for 1 and for the integrals of ψ_0 to ψ_(2p − 2) of bandwidth 2c, as the Gauss-Lobatto-Legendre
    rule is for the polynomials below degree 2p. It is found by Newton's method, and exists for c up to about πp/2.
    """
    slopes = legendre_series(2 * degree - 1, 2 * bandwidth)
    functions = integrated_series(slopes)
    slopes = np.hstack([np.zeros((len(slopes), 1)), slopes])
    integrals = 2 * functions[0]
    nodes = _approximate_nodes(degree, bandwidth)
    weights = np.linalg.lstsq(
        (lobatto.legendre_values(nodes, len(functions) - 1) @ functions).T, integrals, rcond=None
    )[0]
    for _ in range(MOST_STEPS):
        legendre = lobatto.legendre_values(nodes, len(functions) - 1)
        by_weight, by_node = (legendre @ functions).T, (legendre[:, :-1] @ slopes).T * weights
        step = np.linalg.solve(np.hstack([by_weight, by_node[:, 1:-1]]), integrals - by_weight @ weights)
        weights += step[: degree + 1]
        nodes[1:-1] += step[degree + 1 :]
        if np.abs(step).max() < LAST_STEP and weights.min() > 0 and np.diff(nodes).min() > 0:
            # Exact symmetry lets neighbouring elements meet in either orientation.
            return (nodes - nodes[::-1]) / 2, (weights + weights[::-1]) / 2
    raise ArithmeticError(f"there is no Lobatto rule of degree {degree} and bandwidth {bandwidth:g}")


def _approximate_nodes(degree: int, bandwidth: float) -> Floats:
    """Return ±1 and the roots of the derivative of ψ_p, by linear interpolation on a fine grid."""
    grid = np.interp(np.linspace(0, degree, 8 * degree), np.arange(degree + 1), lobatto.nodes(degree))
    series = legder(legendre_series(degree + 1, bandwidth)[:, -1])
    slopes = lobatto.legendre_values(grid, len(series) - 1) @ series
    before = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
    roots = grid[before] + np.diff(grid)[before] * slopes[before] / -np.diff(slopes)[before]
    # Near its ends, ψ_p may have one more extremum, which is no node.
    surplus = (len(roots) - degree + 1) // 2
    return np.concatenate([[-1.0], roots[surplus : len(roots) - surplus], [1.0]])
