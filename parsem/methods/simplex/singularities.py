"""The corners of a plane mesh, and the edges of a solid one, at which eigenfunctions are singular.

Both are *ridges*, where two boundary facets meet. At the distance r from a ridge with the interior angle ω, an
eigenfunction has a term r^α. The exponent α is π/ω between like conditions, and π/(2ω) between a Dirichlet condition
and another. The term is smooth if α is an integer.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.methods.simplex.basis import entity_vertices, reference_vertices
from parsem.methods.simplex.coefficients import Equation
from parsem.methods.simplex.mesh import SimplexMesh

# An exponent this close to an integer counts as one. Derived: the term costs about the square of the difference.
INTEGER_WITHIN = 1e-6
# Ridges with a larger exponent are left to the degree and to bisection. A tuning choice.
LARGEST_EXPONENT = 4.0


@dataclass(frozen=True)
class SingularRidges:
    """S singular vertices of a plane mesh, or S singular edges of a solid one."""

    vertices: Ints  # (S, d − 1), ascending
    exponents: Floats  # (S,)
    at_vertices: Floats  # (V,): the least exponent of the ridges that each vertex is on, or infinity


def singular_ridges(mesh: SimplexMesh, equation: Equation) -> SingularRidges:
    """Return the singular ridges of a mesh.

    Two Robin coefficients that differ are treated as a Dirichlet condition beside another, which is how they act on
    cells that are wider than 1/σ.
    """
    dimension = mesh.dimension
    numbers, local_vertices = mesh.entities[dimension - 2], entity_vertices(dimension, dimension - 2)
    count = numbers.max() + 1
    conditions = equation.conditions
    kinds = np.array([conditions.index(condition) for condition in conditions])
    angles, vertices = np.zeros(count), np.zeros((count, dimension - 1), int)
    least_kind, greatest_kind = np.full(count, len(kinds)), np.full(count, -1)
    for ridge, corners in enumerate(local_vertices):
        for facet in np.setdiff1d(np.arange(dimension + 1), corners):
            on_boundary = mesh.facets[:, facet] != INTERIOR
            np.minimum.at(least_kind, numbers[on_boundary, ridge], kinds[mesh.facets[on_boundary, facet]])
            np.maximum.at(greatest_kind, numbers[on_boundary, ridge], kinds[mesh.facets[on_boundary, facet]])
    for ridge, corners in enumerate(local_vertices):
        rows = np.flatnonzero(greatest_kind[numbers[:, ridge]] >= 0)
        angles += np.bincount(numbers[rows, ridge], _angles(mesh, rows, corners), count)
        vertices[numbers[rows, ridge]] = mesh.cells[rows][:, corners]

    ridges = np.flatnonzero(greatest_kind >= 0)
    exponents = np.pi / angles[ridges] / np.where(least_kind[ridges] == greatest_kind[ridges], 1, 2)
    is_singular = (np.abs(exponents - np.round(exponents)) > INTEGER_WITHIN) & (exponents < LARGEST_EXPONENT)
    vertices, exponents = vertices[ridges[is_singular]], exponents[is_singular]
    at_vertices = np.full(mesh.vertex_count, np.inf)
    np.minimum.at(at_vertices, vertices, exponents[:, None])
    return SingularRidges(vertices, exponents, at_vertices)


def _angles(mesh: SimplexMesh, rows: Ints, corners: Ints) -> Floats:
    """Return the angle (c,) of each cell at the middle of the ridge with these local vertices."""
    reference = reference_vertices(mesh.dimension)
    others = np.delete(reference, corners, axis=0)
    jacobians = mesh.jacobians(rows, reference[corners].mean(axis=0, keepdims=True))[:, 0]
    first, second = (jacobians @ (other - reference[corners[0]]) for other in others)
    for start, end in itertools.pairwise(corners):  # in a solid, remove the components along the edge
        along = jacobians @ (reference[end] - reference[start])
        first, second = np.cross(along, first), np.cross(along, second)
    first, second = (arm / np.linalg.norm(arm, axis=1, keepdims=True) for arm in (first, second))
    return 2 * np.arctan2(np.linalg.norm(first - second, axis=1), np.linalg.norm(first + second, axis=1))
