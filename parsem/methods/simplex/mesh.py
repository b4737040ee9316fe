"""A conforming mesh of triangles or tetrahedra, each an affine piece of one of a file's straight or curved cells.

Refinement therefore never changes the domain, and a refined space contains the space that it came from.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.geometry.files.boundary_parts import BoundaryParts
from parsem.geometry.files.cell_mesh import CellMesh, are_straight, node_displacements, number_rows
from parsem.geometry.files.cell_types import FACETS
from parsem.methods.simplex.basis import barycentric, entity_vertices, orthonormal, quadrature, reference_vertices


@dataclass(frozen=True)
class FileGeometry:
    """The maps of a file's R cells: the affine map through the corners, plus a polynomial displacement."""

    origin: Floats  # (d,)
    corners: Floats  # (R, d + 1, d), relative to the origin
    order: int
    displacements: Floats  # (R, polynomials, d): coefficients of the orthonormal polynomials of that order
    is_curved: Bools  # (R,)


@dataclass(frozen=True)
class SimplexMesh:
    """C cells on V vertices. Each cell lists its vertices in ascending order, so det J may have either sign."""

    geometry: FileGeometry
    cells: Ints  # (C, d + 1)
    roots: Ints  # (C,): the file's cell that each lies in
    corners_in_root: Floats  # (C, d + 1, d): in that cell's reference simplex; dyadic, and so free of rounding
    facets: Ints  # (C, d + 1): the boundary part of the facet opposite each vertex, or INTERIOR
    edge_depths: Ints  # (V,): in a solid, how often `refinement.graded` halves the cells across a singular edge here

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @property
    def vertex_count(self) -> int:
        return len(self.edge_depths)

    @cached_property
    def is_curved(self) -> Bools:
        """(C,)."""
        return self.geometry.is_curved[self.roots]

    @cached_property
    def entities(self) -> list[Ints]:
        """For each dimension k, the numbers (C, entities of a cell), from 0, of each cell's entities."""
        between = [self.cells[:, entity_vertices(self.dimension, k)] for k in range(1, self.dimension)]
        numbered = [number_rows(rows.reshape(-1, rows.shape[2])).reshape(len(self), -1) for rows in between]
        return [self.cells, *numbered, np.arange(len(self))[:, None]]

    @cached_property
    def edges(self) -> Ints:
        """The two ascending vertices (edges, 2) of each edge."""
        ends = np.empty((self.entities[1].max() + 1, 2), int)
        ends[self.entities[1]] = self.cells[:, entity_vertices(self.dimension, 1)]
        return ends

    @cached_property
    def spans(self) -> Floats:
        """The vectors (C, d + 1, d) from each cell's first vertex to its vertices, if its root were straight."""
        return (self.corners_in_root - self.corners_in_root[:, :1]) @ self._root_axes

    @cached_property
    def edge_lengths(self) -> Floats:
        """(C, edges of a cell), from the `spans`."""
        first, second = entity_vertices(self.dimension, 1).T
        return np.linalg.norm(self.spans[:, second] - self.spans[:, first], axis=-1)

    @cached_property
    def sizes(self) -> Floats:
        """(C,): the longest edge of each cell."""
        return self.edge_lengths.max(axis=1)

    @cached_property
    def volumes(self) -> Floats:
        """(C,), from the `spans`, and so only approximate for a curved cell."""
        return np.abs(np.linalg.det(self.spans[:, 1:])) / math.factorial(self.dimension)

    def positions(self, rows: Ints, points: Floats) -> Floats:
        """Map reference points, (q, d) for all the cells or (c, q, d) for each, to the user's coordinates (c, q, d)."""
        positions = self._first_vertices[rows, None] + points @ self.spans[rows, 1:]
        if (curved := self.is_curved[rows]).any():
            own = points[curved] if points.ndim == 3 else points
            table = orthonormal(self.geometry.order, own.reshape(-1, self.dimension))[0]
            positions[curved] += table.reshape(*own.shape[:-1], -1) @ self._displacements[rows[curved]]
        return positions + self.geometry.origin

    def jacobians(self, rows: Ints, points: Floats) -> Floats:
        """Return J = ∂x/∂ξ at reference points (q, d), as (c, q, d, d). If all the cells are straight, q is 1."""
        jacobians = np.swapaxes(self.spans[rows, None, 1:], 2, 3)
        if not self.is_curved[rows].any():
            return jacobians
        slopes = orthonormal(self.geometry.order, points, with_gradients=True)[1:]
        return jacobians + np.einsum("aqn,cnx->cqxa", slopes, self._displacements[rows], optimize=True)

    def measures(self, rows: Ints, corners: Floats, points: Floats) -> Floats:
        """Return the volume or surface element, (c, q) or (c, 1), of the entity with reference `corners` (k + 1, d).

        The points (q, k) are in the entity's own reference simplex.
        """
        tangents = self.jacobians(rows, barycentric(points) @ corners) @ (corners[1:] - corners[0]).T
        if len(corners) > self.dimension:
            return np.abs(np.linalg.det(tangents))
        normals = tangents[..., 0] if self.dimension == 2 else np.cross(tangents[..., 0], tangents[..., 1])
        return np.linalg.norm(normals, axis=-1)

    @cached_property
    def _root_axes(self) -> Floats:
        corners = self.geometry.corners[self.roots]
        return corners[:, 1:] - corners[:, :1]

    @cached_property
    def _first_vertices(self) -> Floats:
        return self.geometry.corners[self.roots, 0] + (self.corners_in_root[:, :1] @ self._root_axes)[:, 0]

    @cached_property
    def _displacements(self) -> Floats:
        """The roots' displacements (C, polynomials, d), expanded again on each cell's own reference simplex."""
        order, curved = self.geometry.order, self.is_curved
        points, weights = quadrature(self.dimension, 2 * order)
        in_root = barycentric(points) @ self.corners_in_root[curved]
        table = orthonormal(order, in_root.reshape(-1, self.dimension))[0].reshape(*in_root.shape[:2], -1)
        displacements = np.zeros((len(self), table.shape[2], self.dimension))
        displacements[curved] = _projection(order, points, weights) @ (
            table @ self.geometry.displacements[self.roots[curved]]
        )
        return displacements


def sorted_mesh(
    geometry: FileGeometry, cells: Ints, roots: Ints, corners_in_root: Floats, facets: Ints, edge_depths: Ints
) -> SimplexMesh:
    """Return the mesh with these fields, after putting the vertices of each cell in ascending order."""
    order = np.arange(len(cells))[:, None], np.argsort(cells, axis=1)
    return SimplexMesh(geometry, cells[order], roots, corners_in_root[order], facets[order], edge_depths)


def mesh_from_file(file: CellMesh, parts: BoundaryParts) -> SimplexMesh:
    """Return the mesh whose cells are those of a file, which must all be triangles or all be tetrahedra."""
    dimension, order = file.dimension, file.order
    points, weights = quadrature(dimension, 2 * order)
    corners, displacements, is_curved, facets = [], [], [], []
    for number, block in enumerate(file.blocks):
        positions = file.points[block.nodes]
        corners.append(positions[:, : dimension + 1])
        is_curved.append(~are_straight(block.kind, positions))
        expansion = _projection(order, points, weights) @ block.kind.shape_functions(points)
        displacements.append(expansion @ node_displacements(block.kind, positions))

        opposite = np.array([sum(range(dimension + 1)) - sum(side) for side in FACETS[block.kind.family]])
        own = file.boundary.blocks == number
        facets.append(np.full((len(positions), dimension + 1), INTERIOR))
        facets[-1][file.boundary.rows[own], opposite[file.boundary.sides[own]]] = parts.labels[own]

    geometry = FileGeometry(
        file.origin, np.concatenate(corners), order, np.concatenate(displacements), np.concatenate(is_curved)
    )
    used, vertices = np.unique(np.concatenate([block.vertices for block in file.blocks]).ravel(), return_inverse=True)
    cells = vertices.reshape(-1, dimension + 1)
    whole = np.tile(reference_vertices(dimension), (len(cells), 1, 1))
    return sorted_mesh(geometry, cells, np.arange(len(cells)), whole, np.concatenate(facets), np.zeros(len(used), int))


def _projection(degree: int, points: Floats, weights: Floats) -> Floats:
    """Return the matrix from values at the points of a rule to the coefficients of the orthonormal polynomials."""
    return orthonormal(degree, points)[0].T * weights
