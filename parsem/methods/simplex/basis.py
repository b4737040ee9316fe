"""Polynomials and quadrature on the reference simplex, whose vertices are 0 and the d unit vectors.

Basix supplies the orthonormal polynomials and the quadrature rules. From them this module builds a hierarchical basis
for continuous elements. The cached arrays are shared by all callers, who must not change them.

An *entity* of a simplex is one of its vertices, edges or faces, or the simplex itself. Facet i is opposite vertex i.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from parsem.arrays import Floats, Ints

# The error estimate enriches the space by this many degrees. One degree would not show how fast the error decays.
ENRICHMENT = 2

_CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
_XIAO_GIMBUTAS_DEGREES = {2: range(1, 31), 3: range(1, 16)}  # by dimension, the rules that Basix tabulates


def polynomial_count(dimension: int, degree: int) -> int:
    """Return the dimension of the polynomials of at most this total degree, which is 0 for a negative degree."""
    return math.comb(degree + dimension, dimension) if degree >= 0 else 0


def reference_vertices(dimension: int) -> Floats:
    """Return the vertices (d + 1, d) of the reference simplex."""
    return np.eye(dimension + 1)[:, 1:]


def barycentric(points: Floats) -> Floats:
    """Return the barycentric coordinates (..., d + 1) of reference points (..., d)."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


@cache
def entity_vertices(dimension: int, entity_dimension: int) -> Ints:
    """Return the ascending local vertices (entities, k + 1) of each entity of dimension k, in lexicographic order."""
    return np.array(list(itertools.combinations(range(dimension + 1), entity_dimension + 1)))


def facet_corners(dimension: int, facet: int) -> Floats:
    """Return the reference vertices (d, d) of a facet."""
    return np.delete(reference_vertices(dimension), facet, axis=0)


@cache
def quadrature(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Return interior points (q, d) and positive weights (q,) that are exact up to a total degree."""
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    is_tabulated = degree in _XIAO_GIMBUTAS_DEGREES.get(dimension, ())
    rule = basix.QuadratureType.xiao_gimbutas if is_tabulated else basix.QuadratureType.gauss_jacobi
    points, weights = basix.make_quadrature(_CELL_TYPES[dimension], degree, rule=rule)
    return np.array(points), np.array(weights)


def orthonormal(degree: int, points: Floats, with_gradients: bool = False) -> Floats:
    """Return the orthonormal polynomials, in order of degree, at points (q, d).

    The shape is (1, q, polynomials) for the values alone, and (1 + d, q, polynomials) with the d partial derivatives.
    """
    if points.shape[1] == 0:
        return np.ones((1, len(points), 1))
    table = basix.polynomials.tabulate_polynomial_set(
        _CELL_TYPES[points.shape[1]],
        basix.PolysetType.standard,
        degree,
        int(with_gradients),
        np.ascontiguousarray(points, dtype=float),
    )
    return np.swapaxes(table, 1, 2)


@dataclass(frozen=True, eq=False)
class HierarchicalBasis:
    """A basis of the polynomials of degree p + ENRICHMENT, whose first functions span those of degree p.

    Every function belongs to one entity, and vanishes on all the entities that do not contain it. The functions come
    in three groups: those of degree ≤ p on the cell's `interface`, those of degree ≤ p in its `interior`, and the
    `enrichment`. The first d + 1 are the barycentric coordinates.

    The trace of a function on an entity depends only on the order of that entity's vertices. So cells that list their
    vertices in ascending order fit together continuously, with no signs or permutations.
    """

    dimension: int
    degree: int
    coefficients: Floats  # (N, N): column i expands function i in the orthonormal polynomials
    entity_dimensions: Ints  # (N,)
    entities: Ints  # (N,): a row of `entity_vertices`
    interface: slice
    interior: slice
    enrichment: slice

    @property
    def size(self) -> int:
        """The number n of functions of degree at most p."""
        return self.interior.stop

    def values(self, points: Floats) -> Floats:
        """Return the values (q, N) at reference points (q, d)."""
        return orthonormal(self.degree + ENRICHMENT, points)[0] @ self.coefficients

    def gradients(self, points: Floats) -> Floats:
        """Return the partial derivatives (d, q, N) at reference points (q, d)."""
        return orthonormal(self.degree + ENRICHMENT, points, with_gradients=True)[1:] @ self.coefficients


@cache
def hierarchical_basis(dimension: int, degree: int) -> HierarchicalBasis:
    """Return the basis for elements of a degree.

    A polynomial of degree j is determined by its moments, on each entity of dimension k, against the orthonormal
    polynomials of degree up to j − k − 1. The basis functions of degree j are those for which one moment of degree
    j − k − 1 is 1 and all the others are 0. On an edge these are the integrated Legendre polynomials.
    """
    moments, kinds, entities, degrees = _moments(dimension, degree + ENRICHMENT)
    coefficients = np.zeros(moments.shape)
    for j in range(1, degree + ENRICHMENT + 1):
        inverse = np.linalg.inv(moments[degrees <= j, : polynomial_count(dimension, j)])
        coefficients[: len(inverse), degrees == j] = inverse[:, degrees[degrees <= j] == j]
    groups = np.where(degrees > degree, 2, kinds == dimension)
    order = np.argsort(groups, kind="stable")
    first_interior, size = (int((groups < group).sum()) for group in (1, 2))
    ranges = slice(0, first_interior), slice(first_interior, size), slice(size, len(order))
    return HierarchicalBasis(dimension, degree, coefficients[:, order], kinds[order], entities[order], *ranges)


def _moments(dimension: int, degree: int) -> tuple[Floats, Ints, Ints, Ints]:
    """Return the N moments (N, N) of the orthonormal polynomials up to a degree.

    Also return, for each moment, the dimension of its entity, that entity, and the degree j at which it first appears.
    """
    rows, labels = [], []
    for k in range(min(dimension, degree - 1) + 1):
        points, weights = quadrature(k, 2 * degree)
        tests = orthonormal(degree - k - 1, points)[0].T * weights
        counts = [polynomial_count(k, j - k - 1) for j in range(degree + 1)]
        degrees = np.searchsorted(counts, np.arange(len(tests)), side="right")
        for entity, vertices in enumerate(entity_vertices(dimension, k)):
            rows.append(tests @ orthonormal(degree, barycentric(points) @ reference_vertices(dimension)[vertices])[0])
            labels += [(k, entity, j) for j in degrees]
    kinds, entities, first_degrees = np.array(labels).T
    return np.vstack(rows), kinds, entities, first_degrees
