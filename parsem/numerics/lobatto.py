"""Gauss-Lobatto-Legendre nodes on [-1, 1], and polynomials through them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import eval_legendre, roots_jacobi

from parsem.arrays import Floats


@cache
def nodes(degree: int) -> Floats:
    inner = roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else []
    return np.concatenate([[-1.0], inner, [1.0]])


@cache
def weights(degree: int) -> Floats:
    return 2 / (degree * (degree + 1) * eval_legendre(degree, nodes(degree)) ** 2)


@cache
def derivative(degree: int) -> Floats:
    """From values at the nodes to derivatives there."""
    x = nodes(degree)
    top = eval_legendre(degree, x)
    matrix = np.outer(top, 1 / top) / (x[:, None] - x + np.eye(degree + 1))
    # Rows that sum to zero keep constants in the null space to rounding.
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


@cache
def to_legendre(degree: int) -> Floats:
    """From values at the nodes to Legendre coefficients."""
    basis = legvander(nodes(degree), degree)
    weighted = basis.T * weights(degree)
    return weighted / np.einsum("ij,ji->i", weighted, basis)[:, None]


def interpolation(degree: int, points: Floats) -> Floats:
    """From values at the nodes to values at `points`."""
    return legvander(points, degree) @ to_legendre(degree)


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Apply a matrix to one axis of an array."""
    shape = values.shape
    if axis == values.ndim - 1:
        return values @ matrix.T
    stacked = values.reshape(-1, shape[axis], int(np.prod(shape[axis + 1 :])))
    return (matrix @ stacked).reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])


def resample(values: Floats, points: Sequence[Floats]) -> Floats:
    """From a tensor grid of nodes, on the leading axes, to the tensor grid of `points`."""
    for axis, targets in enumerate(points):
        values = along(interpolation(values.shape[axis] - 1, targets), values, axis)
    return values
