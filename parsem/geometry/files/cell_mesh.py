"""A file's cells of full dimension, with their exact polynomial geometry and their boundary facets.

This is the form in which triangles and tetrahedra stay available to a method that uses them as they are. See
`file_mesher.file_cells`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.files.cell_types import (
    CORNERS,
    FACET_FAMILIES,
    FACETS,
    PLURALS,
    CellType,
    gauss_rule,
    lattice,
    linear_type,
    reference_nodes,
)

NO_VERTEX = -1  # pads the vertices of a facet that has fewer than four
# Nodes within this fraction of a cell's size from their straight positions are straight, but for the rounding of
# whatever placed them. Gmsh's iterations leave about 1e-12.
_STRAIGHT = 2e-12
_BATCH_POINTS = 500_000  # the most points at which Jacobians are held at once


@dataclass(frozen=True)
class Cells:
    """All n cells of one type."""

    kind: CellType
    nodes: Ints  # (n, nodes per cell): rows of the mesh's points
    vertices: Ints  # (n, corners): likewise, but neighbours have equal numbers even if the file repeats its nodes
    numbers: Ints  # (n,): the position of each among the file's cells of full dimension, from 1
    file_blocks: Ints  # (n,): the index of the block of the file that each came from
    signs: Ints  # (n,): the sign of the Jacobian determinant, which is -1 where the file has a cell inside out


@dataclass(frozen=True)
class Facets:
    """F facets, each as one side of one cell."""

    blocks: Ints  # (F,): an index into CellMesh.blocks
    rows: Ints  # (F,): the cell in that block
    sides: Ints  # (F,): an index into FACETS[family]
    vertices: Ints  # (F, 4): anticlockwise from outside, or along an edge with its cell on the left; then NO_VERTEX

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, selection: Ints | Bools) -> "Facets":
        return Facets(self.blocks[selection], self.rows[selection], self.sides[selection], self.vertices[selection])


@dataclass(frozen=True)
class CellMesh:
    """A conforming mesh in d = 2 or 3 dimensions."""

    points: Floats  # (nodes, d), relative to `origin`
    origin: Floats  # (d,)
    blocks: tuple[Cells, ...]
    boundary: Facets
    pieces: Ints  # (boundary facets,): the connected piece of the mesh that each bounds, from 0

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @property
    def order(self) -> int:
        return max(cells.kind.order for cells in self.blocks)

    @property
    def cell_count(self) -> int:
        return sum(len(cells.nodes) for cells in self.blocks)

    def describe(self) -> str:
        """Return a phrase such as "20,000 triangles"."""
        families = {cells.kind.family for cells in self.blocks}
        if self.cell_count == 1:
            return "1 cell"
        return f"{self.cell_count:,} {PLURALS[families.pop()] if len(families) == 1 else 'cells'}"

    @cached_property
    def volume(self) -> float:
        """∫ |det J| over all cells, by a Gauss rule that is exact for it."""
        volume = 0.0
        for cells in self.blocks:
            points, weights = gauss_rule(cells.kind.family, self.dimension * cells.kind.order // 2 + 1)
            for _, determinants in jacobian_determinants(cells.kind, self.points[cells.nodes], points):
                volume += float(np.abs(determinants @ weights).sum())
        return volume

    @cached_property
    def facet_measures(self) -> Floats:
        """The length or area (F,) of each boundary facet.

        The integrand is a square root, for which no Gauss rule is exact. This one is generous for valid cells.
        """
        measures = np.zeros(len(self.boundary))
        for selection, cells, corners in self._by_side(self.boundary):
            family = FACET_FAMILIES[len(corners)]
            is_affine = cells.kind.order == 1 and family != "quad"
            points, weights = gauss_rule(family, 1 if is_affine else 4 * cells.kind.order + 4)
            facet = linear_type(family)
            gradients = cells.kind.shape_gradients(facet.shape_functions(points) @ corners)
            along_facet = gradients @ (corners.T @ facet.shape_gradients(points))  # (points, nodes, d - 1)
            positions = self.points[cells.nodes[self.boundary.rows[selection]]]
            tangents = np.einsum("fnx,pnt->tfpx", positions - positions[:, :1], along_facet, optimize=True)
            normals = tangents[0] if self.dimension == 2 else np.cross(tangents[0], tangents[1])
            measures[selection] = np.linalg.norm(normals, axis=-1) @ weights
        return measures

    def facet_points(self, facets: Facets, steps: int) -> Iterator[tuple[Ints, Floats]]:
        """Iterate over batches of facets: their indices (f,), and points (f, n, d) on an even lattice of each.

        Along an edge, the points run from its first vertex to its second.
        """
        for selection, points in self._on_facets(facets, lambda family: lattice(family, steps)):
            if self.dimension == 2:
                is_reversed = self.blocks[facets.blocks[selection[0]]].signs[facets.rows[selection]] < 0
                points[is_reversed] = points[is_reversed, ::-1]
            yield selection, points

    def facet_centers(self, facets: Facets) -> Floats:
        """Return the image (F, d) of the centre of each facet."""
        centers = np.zeros((len(facets), self.dimension))
        for selection, points in self._on_facets(facets, lambda family: CORNERS[family].mean(axis=0, keepdims=True)):
            centers[selection] = points[:, 0]
        return centers

    def interior_samples(self, count: int) -> tuple[Floats, Floats]:
        """Return at least `count` Gauss points (n, d) of the cells, in the user's coordinates, and their weights."""
        per_axis = int(np.ceil((count / self.cell_count) ** (1 / self.dimension)))
        samples, weights = [], []
        for cells in self.blocks:
            points, rule = gauss_rule(cells.kind.family, max(1, per_axis))
            positions = self.points[cells.nodes]
            samples.append((cells.kind.shape_functions(points) @ positions).reshape(-1, self.dimension))
            weights += [np.abs(d * rule).ravel() for _, d in jacobian_determinants(cells.kind, positions, points)]
        return self.origin + np.concatenate(samples), np.concatenate(weights)

    def boundary_samples(self, selection: Bools, count: int) -> Floats:
        """Return about `count` or more points (n, d) on some boundary facets, in the user's coordinates."""
        facets = self.boundary[selection]
        steps = max(1, round((count / len(facets)) ** (1 / (self.dimension - 1))))
        batches = [points.reshape(-1, self.dimension) for _, points in self.facet_points(facets, steps)]
        return self.origin + np.concatenate(batches)

    def _on_facets(self, facets: Facets, rule: Callable[[str], Floats]) -> Iterator[tuple[Ints, Floats]]:
        """Map the points that `rule` gives for each family of facets."""
        for selection, cells, corners in self._by_side(facets):
            family = FACET_FAMILIES[len(corners)]
            shape_functions = cells.kind.shape_functions(linear_type(family).shape_functions(rule(family)) @ corners)
            positions = self.points[cells.nodes[facets.rows[selection]]]
            yield selection, positions[:, :1] + shape_functions @ (positions - positions[:, :1])

    def _by_side(self, facets: Facets) -> Iterator[tuple[Ints, Cells, Floats]]:
        """Group facets by block and side: their indices, their block, and the reference corners of that side."""
        for block, cells in enumerate(self.blocks):
            for side, corners in enumerate(FACETS[cells.kind.family]):
                selection = np.flatnonzero((facets.blocks == block) & (facets.sides == side))
                if len(selection):
                    yield selection, cells, CORNERS[cells.kind.family][corners]


def jacobian_determinants(kind: CellType, positions: Floats, points: Floats) -> Iterator[tuple[slice, Floats]]:
    """Iterate over batches of cells with node positions (n, nodes, d): their rows, and det J (rows, points)."""
    gradients, size = kind.shape_gradients(points), max(1, _BATCH_POINTS // len(points))
    for start in range(0, len(positions), size):
        rows = slice(start, start + size)
        offsets = positions[rows] - positions[rows, :1]
        j = np.einsum("cnx,pna->xacp", offsets, gradients, optimize=True)
        if kind.dimension == 2:
            yield rows, j[0, 0] * j[1, 1] - j[0, 1] * j[1, 0]
        else:
            yield rows, (j[0] * np.cross(j[1], j[2], axis=0)).sum(axis=0)


def node_displacements(kind: CellType, positions: Floats) -> Floats:
    """Return how far (n, nodes, d) the nodes of cells lie from where the corners alone would put them."""
    weights = linear_type(kind.family).shape_functions(reference_nodes(kind))
    offsets = positions - positions[:, :1]
    return offsets - weights @ offsets[:, : weights.shape[1]]


def are_straight(kind: CellType, positions: Floats) -> Bools:
    """Return whether each cell is, to rounding, the one that its corners define."""
    sizes = np.ptp(positions, axis=1).max(axis=1)
    return np.abs(node_displacements(kind, positions)).max(axis=(1, 2)) <= _STRAIGHT * sizes


def number_rows(rows: Ints) -> Ints:
    """Number the distinct rows of an integer array from 0, in lexicographic order. np.unique(axis=0) is far slower."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    numbers = np.zeros(len(rows), int)
    numbers[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return numbers
