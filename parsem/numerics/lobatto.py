"""The Gauss-Lobatto-Legendre rule on [−1, 1], and the polynomials of degree p that interpolate at its p + 1 nodes.

The cached arrays are shared by all callers, who must not change them.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import eval_legendre, roots_jacobi

from parsem.arrays import Floats


@cache
def nodes(degree: int) -> Floats:
    """Return the p + 1 nodes, ascending: −1, the roots of the derivative of the Legendre polynomial P_p, and 1."""
    inner = roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else []
    return np.concatenate([[-1.0], inner, [1.0]])


@cache
def weights(degree: int) -> Floats:
    """Return the weights 2 / (p (p + 1) P_p(x_i)²), with which the rule is exact up to degree 2p − 1."""
    return 2 / (degree * (degree + 1) * eval_legendre(degree, nodes(degree)) ** 2)


@cache
def derivative(degree: int) -> Floats:
    """Return the matrix D that maps values at the nodes to the interpolant's derivatives there.

    Off the diagonal, D_ij = P_p(x_i) / (P_p(x_j) (x_i − x_j)).
    """
    x = nodes(degree)
    legendre = eval_legendre(degree, x)
    matrix = np.outer(legendre, 1 / legendre) / (x[:, None] - x + np.eye(degree + 1))
    # Rows that sum to zero keep constants in the null space to rounding.
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


@cache
def to_legendre(degree: int) -> Floats:
    """Return the matrix that maps values at the nodes to the interpolant's Legendre coefficients.

    The P_n are orthogonal under the rule itself, so c_n = Σ w_i P_n(x_i) u_i / Σ w_i P_n(x_i)², also for n = p.
    """
    basis = legvander(nodes(degree), degree)
    weighted = basis.T * weights(degree)
    return weighted / np.einsum("ij,ji->i", weighted, basis)[:, None]


def legendre_values(points: Floats, degree: int) -> Floats:
    """Return (points, p + 1) the values of P_0 to P_p. For a few points this is faster than NumPy's `legvander`."""
    return eval_legendre(np.arange(degree + 1), points[:, None])


def interpolation(degree: int, points: Floats) -> Floats:
    """Return the (points, p + 1) matrix that maps values at the nodes to the interpolant's values at `points`."""
    return legvander(points, degree) @ to_legendre(degree)


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Apply an (m, n) matrix to one axis of an array, whose length changes from n to m."""
    shape = values.shape
    if axis == values.ndim - 1:
        return values @ matrix.T
    stacked = values.reshape(-1, shape[axis], math.prod(shape[axis + 1 :]))
    return (matrix @ stacked).reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])


def resample(values: Floats, points: Sequence[Floats]) -> Floats:
    """Interpolate from a tensor grid of nodes, on the leading axes of `values`, to the tensor grid of `points`."""
    for axis, targets in enumerate(points):
        values = along(interpolation(values.shape[axis] - 1, targets), values, axis)
    return values
