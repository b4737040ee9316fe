"""A mesh's edges and its eigenfunctions, in the form in which they are stored."""

import itertools

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import INTERIOR
from parsem.methods.interface import Eigenfunction, Outline
from parsem.methods.simplex.basis import HierarchicalBasis, entity_vertices, reference_vertices
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.numerics import lobatto

CURVED_EDGE_POINTS = 9  # enough for a drawing


def outline(mesh: SimplexMesh) -> Outline:
    """Return each edge of the mesh once, with the boundary part that it lies on. In 3D, only those on the boundary."""
    local_edges = entity_vertices(mesh.dimension, 1)
    # An edge lies on the facets that are opposite the other vertices.
    labels = np.stack([np.delete(mesh.facets, ends, axis=1).max(axis=1) for ends in local_edges], axis=1).ravel()
    by_label = np.argsort(-labels, kind="stable")
    chosen = by_label[np.unique(mesh.entities[1].ravel()[by_label], return_index=True)[1]]
    if mesh.dimension == 3:
        chosen = chosen[labels[chosen] != INTERIOR]
    cells, edges = np.divmod(chosen, len(local_edges))
    along = np.linspace(0, 1, CURVED_EDGE_POINTS if mesh.is_curved.any() else 2)
    points = np.column_stack([1 - along, along]) @ reference_vertices(mesh.dimension)[local_edges[edges]]
    return Outline(mesh.positions(cells, points), labels[chosen])


def eigenfunction(mesh: SimplexMesh, basis: HierarchicalBasis, coefficients: Floats) -> Eigenfunction:
    """Return the function with the coefficients (C, n), on d + 1 tensor cells per simplex, one at each vertex.

    A tensor cell is a multilinear image in the simplex, so a polynomial of total degree p has degree p along each axis.
    """
    dimension, degree = mesh.dimension, stored_degree(basis.degree, mesh.geometry.order)
    points = np.empty((len(mesh), (dimension + 1) * (degree + 1) ** dimension, dimension))
    values = np.empty(points.shape[:2])
    signs = np.sign(np.linalg.det(mesh.spans[:, 1:]))
    for sign in (1, -1):
        rows, nodes = np.flatnonzero(signs == sign), _tensor_nodes(dimension, degree, sign)
        points[rows] = mesh.positions(rows, nodes)
        values[rows] = coefficients[rows] @ basis.values(nodes)[:, : basis.size].T
    degrees = np.full(((dimension + 1) * len(mesh), dimension), degree)
    return Eigenfunction(degrees, points.reshape(-1, dimension), values.ravel())


def stored_degree(degree: int, geometry_order: int) -> int:
    """Return the degree of the tensor cells, which must also hold the map of a curved cell."""
    return max(degree, geometry_order, 2)


def _tensor_nodes(dimension: int, degree: int, sign: int) -> Floats:
    """Return the Gauss-Lobatto nodes of the reference simplex's tensor cells, which all have this orientation."""
    vertices, grids = reference_vertices(dimension), []
    bits = np.array(list(itertools.product((0, 1), repeat=dimension)))
    for own in range(dimension + 1):
        others = np.delete(vertices, own, axis=0)
        if sign * np.linalg.det(others - vertices[own]) < 0:
            others[[0, 1]] = others[[1, 0]]
        corners = (vertices[own] + bits @ others) / (1 + bits.sum(axis=1, keepdims=True))
        grids.append(lobatto.resample(corners.reshape(*[2] * dimension, -1), [lobatto.nodes(degree)] * dimension))
    return np.reshape(grids, (-1, dimension))
