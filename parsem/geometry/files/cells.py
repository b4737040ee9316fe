"""A file's cells as curved quadrilaterals or hexahedra with the very same geometry."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.blocks import grid
from parsem.geometry.files.orderings import CORNERS, SIMPLICES, CellType, cell_type, reference_nodes
from parsem.geometry.files.reading import BadMesh, CellBlock, RawMesh
from parsem.numerics import lobatto

_WIDTH = 8  # the most corners that a cell has


@dataclass(frozen=True)
class Cubes:
    """Patches of one common degree, so that they can be treated all at once."""

    cells: Ints  # (P, 2, ..., 2)
    nodes: Floats  # (P, q + 1, ..., q + 1, d), less the origin
    parents: Ints  # (V, 8): the file's nodes whose middle each vertex is, padded with -1
    sources: Ints  # (P,): the cell that each came from, counted from 1 among the file's cells of full dimension
    origin: Floats

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @property
    def degree(self) -> int:
        return self.nodes.shape[1] - 1

    def at(self, points: Floats, slope_along: int | None = None) -> Floats:
        """Positions, or derivatives along one axis, on the tensor grid of some reference points."""
        values = self.nodes
        if slope_along is not None:
            values = values - values[(slice(None), *[slice(1)] * self.dimension)]
        spread = lobatto.interpolation(self.degree, points)
        for axis in range(self.dimension):
            matrix = spread @ lobatto.derivative(self.degree) if axis == slope_along else spread
            values = lobatto.along(matrix, values, axis + 1)
        return values

    def jacobians(self, points: Floats) -> Floats:
        return np.stack([self.at(points, axis) for axis in range(self.dimension)], axis=-1)

    def select(self, rows: Ints) -> "Cubes":
        return replace(self, cells=self.cells[rows], nodes=self.nodes[rows], sources=self.sources[rows])

    def place(self, position: Floats) -> str:
        noise = 1e-12 * np.abs(self.nodes).max()
        return "(" + ", ".join(f"{x if abs(x) > noise else 0:.8g}" for x in position + self.origin) + ")"

    def name(self, patch: int) -> str:
        return (
            f"cell {self.sources[patch]}, near {self.place(self.nodes[patch].reshape(-1, self.dimension).mean(axis=0))}"
        )


def to_cubes(mesh: RawMesh) -> Cubes:
    """If any cell is a simplex, every cell is cut into one patch for each of its corners."""
    dimension = max((block.dimension for block in mesh.blocks), default=0)
    if dimension < 2:
        raise BadMesh(
            "has no surface or volume cells. Gmsh saves only the cells of physical groups, if there are any: "
            "put the surface or volume in one too"
        )
    blocks = [block for block in mesh.blocks if block.dimension == dimension]
    kinds = [_kind(block, mesh) for block in blocks]
    points, origin = _coordinates(mesh.points, blocks, dimension)
    numbers = _vertex_numbers(points, blocks, kinds)
    split = any(kind.family in SIMPLICES for kind in kinds)
    reference = grid([(lobatto.nodes(max(kind.order for kind in kinds)) + 1) / 2] * dimension)
    keys, nodes, sources, seen, first = [], [], [], set(), 1
    for block, kind in zip(blocks, kinds, strict=True):
        vertices = numbers[block.nodes[:, : len(CORNERS[kind.family])]]
        # Gmsh 2 repeats a cell for each physical group that has it.
        rows = [n for n, row in enumerate(map(frozenset, vertices.tolist())) if row not in seen and not seen.add(row)]  # type: ignore[func-returns-value]
        positions = points[block.nodes[rows]]
        kind = min(kind.alternatives(), key=lambda choice: _crookedness(choice, positions))
        for members in _pieces(kind.family, split):
            places = members @ CORNERS[kind.family] / members.sum(axis=-1, keepdims=True)
            inside = lobatto.resample(places, [lobatto.nodes(len(reference) - 1)] * dimension)
            offsets = np.einsum(
                "...n,cnx->c...x", kind.interpolation(inside), positions - positions[:, :1], optimize=True
            )
            nodes.append(offsets + positions[(slice(None), 0, *[None] * dimension)])
            key = np.full((len(rows), 2**dimension, _WIDTH), -1)
            key[..., : vertices.shape[1]] = np.where(members.reshape(2**dimension, -1), vertices[rows, None], -1)
            keys.append(np.sort(key, axis=-1))
            sources.append(first + np.array(rows, int))
        first += len(vertices)
    parents, cells = np.unique(np.concatenate(keys).reshape(-1, _WIDTH), axis=0, return_inverse=True)
    return Cubes(cells.reshape(-1, *[2] * dimension), np.concatenate(nodes), parents, np.concatenate(sources), origin)


def _kind(block: CellBlock, mesh: RawMesh) -> CellType:
    kind = cell_type(block.name, block.nodes.shape[-1], mesh.from_gmsh)
    if kind is None:
        raise BadMesh(
            f"has cells of type {block.name}, which parsem cannot use. "
            "Mesh with complete triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    if block.nodes.min() < 0 or block.nodes.max() >= len(mesh.points):
        raise BadMesh(f"is damaged: a {block.name} cell names a node that the file does not have. Save it again")
    return kind


def _coordinates(points: Floats, blocks: list[CellBlock], dimension: int) -> tuple[Floats, Floats]:
    """The points less an origin, and that origin."""
    used = points[np.concatenate([block.nodes.ravel() for block in blocks])]
    if not np.isfinite(used).all() or used.shape[1] < dimension:
        raise BadMesh("is damaged: a node's coordinates are missing or not finite. Save it again")
    extents = np.ptp(used, axis=0)
    if (extents[dimension:] > 1e-10 * extents.max()).any():
        raise BadMesh(
            f"is a surface in 3D: its z runs from {used[:, 2].min():.6g} to {used[:, 2].max():.6g}. Mesh the volume, "
            "and put that in a physical group if there are any; or lay a plane mesh in the plane z = 0"
        )
    origin = np.where(np.abs(used[0]) > 4 * extents.max(), used[0], 0.0)[:dimension]
    return points[:, :dimension] - origin, origin


def _vertex_numbers(points: Floats, blocks: list[CellBlock], kinds: list[CellType]) -> Ints:
    """The file's own, unless it gives every cell nodes of its own, as files written for plotting do."""
    corners = [block.nodes[:, : len(CORNERS[kind.family])] for block, kind in zip(blocks, kinds, strict=True)]
    used, numbers = np.concatenate([part.ravel() for part in corners]), np.arange(len(points))
    if len(np.unique(used)) == len(used):
        from scipy.spatial import KDTree

        near = KDTree(points[used]).query_ball_point(points[used], 1e-12 * np.ptp(points[used]))
        numbers[used] = used[[min(group) for group in near]]
        if (numbers[used] != used).any():
            warnings.warn("no two cells of the mesh share a node, so nodes at one place were merged", stacklevel=2)
    return numbers


def _crookedness(kind: CellType, positions: Floats) -> float:
    straight = CellType(kind.family, 1, "vtk").interpolation(reference_nodes(kind))
    return float(np.abs(straight @ positions[:, : straight.shape[1]] - positions).sum())


def _pieces(family: str, split: bool) -> list[Ints]:
    """For each patch of a cell, (2, ..., 2, corners): 1 for the cell's corners whose middle a patch's corner is."""
    corners = CORNERS[family]
    bits = grid([np.arange(2)] * corners.shape[1])[..., None, :]
    if not split:
        return [(bits == corners).all(axis=-1).astype(int)]
    if family not in SIMPLICES:
        return [((corners == own) | (bits == 1)).all(axis=-1).astype(int) for own in corners]
    units = np.eye(len(corners), dtype=int)
    return [own + bits[..., 0, :] @ np.delete(units, n, axis=0) for n, own in enumerate(units)]
