"""Turn a file's cells into quadrilateral or hexahedral patches with the very same geometry.

A mesh of quadrilaterals or hexahedra alone keeps its cells. In any other mesh, each cell is divided into one patch
per corner, by the midpoints of its edges, of its faces and of itself. Either way, a patch is the cell's own polynomial
map composed with a multilinear one, so its degree is the cell's order.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.blocks import grid
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.files.boundary_parts import BoundaryParts
from parsem.geometry.files.cell_mesh import NO_VERTEX, CellMesh, Cells, are_straight, number_rows
from parsem.geometry.files.cell_types import CORNERS, FACETS, SIMPLICES, CellType, linear_type
from parsem.numerics import lobatto

_MOST_CORNERS = 8


@dataclass(frozen=True)
class _Subcell:
    """One of the patches of a reference cell."""

    family: str
    members: Ints  # (2, ..., 2, corners): each corner of the patch is the mean of the cell's corners that have a 1

    @property
    def corners(self) -> Floats:
        """The patch's corners (2, ..., 2, d) on the reference cell."""
        return self.members @ CORNERS[self.family] / self.members.sum(axis=-1, keepdims=True)

    @property
    def sign(self) -> int:
        """The orientation of the patch in the reference cell."""
        corners = self.corners
        axes = np.eye(corners.shape[-1], dtype=int)
        return int(np.sign(np.linalg.det([corners[tuple(axis)] - corners[tuple(0 * axis)] for axis in axes])))

    @property
    def sides(self) -> Ints:
        """For each face (d, 2) of the patch, the facet of the cell that contains it, or -1."""
        facets = [sorted(corners) for corners in FACETS[self.family]]
        sides = np.full((self.members.ndim - 1, 2), -1)
        for axis, end in np.ndindex(sides.shape):
            on_face = self.members.take(end, axis).reshape(-1, self.members.shape[-1])
            if (spanned := np.flatnonzero(on_face.any(axis=0)).tolist()) in facets:
                sides[axis, end] = facets.index(spanned)
        return sides


def patch_count(mesh: CellMesh) -> int:
    """Return how many patches the cells give, without making them."""
    return sum(len(cells.nodes) for _, cells, _ in _subcells(mesh))


def face_labels(mesh: CellMesh, labels: Ints) -> Ints:
    """Return the labels (P, d, 2) of the patches' faces, from those of the mesh's boundary facets."""
    facets, batches = mesh.boundary, []
    for block, cells, subcell in _subcells(mesh):
        by_side = np.full((len(cells.nodes), len(FACETS[cells.kind.family]) + 1), INTERIOR)
        own = facets.blocks == block
        by_side[facets.rows[own], facets.sides[own]] = labels[own]
        faces = by_side[:, subcell.sides]
        is_reversed = cells.signs * subcell.sign < 0
        faces[is_reversed, 0] = faces[is_reversed, 0, ::-1]
        batches.append(faces)
    return np.concatenate(batches)[_patch_order(mesh)]


def cell_patches(mesh: CellMesh, parts: BoundaryParts) -> Patches:
    """Return the patches of a mesh. One whose Jacobian would be negative is reversed along its first axis."""
    dimension = mesh.dimension
    parents, nodes = [], []
    for _, cells, subcell in _subcells(mesh):
        is_reversed = cells.signs * subcell.sign < 0
        # A patch's vertex is known by the vertices of the mesh that it is the mean of.
        keys = np.full((len(cells.nodes), *[2] * dimension, _MOST_CORNERS), NO_VERTEX)
        vertices = cells.vertices.reshape(len(keys), *[1] * dimension, -1)
        keys[..., : vertices.shape[-1]] = np.where(subcell.members, vertices, NO_VERTEX)
        keys[is_reversed] = keys[is_reversed, ::-1]
        parents.append(np.sort(keys, axis=-1))

        positions = mesh.points[cells.nodes]
        curved = _mapped(cells.kind, positions, subcell)
        straight = _mapped(linear_type(cells.kind.family), positions[:, : vertices.shape[-1]], subcell)
        for maps in (curved, straight):
            maps[is_reversed] = maps[is_reversed, ::-1]
        nodes += [(straight if flag else curved)[n] for n, flag in enumerate(are_straight(cells.kind, positions))]
    order = _patch_order(mesh)
    numbers = number_rows(np.concatenate(parents).reshape(-1, _MOST_CORNERS)).reshape(-1, *[2] * dimension)
    faces = face_labels(mesh, parts.labels)
    return Patches(numbers[order], tuple(nodes[n] for n in order), faces, mesh.origin, parts.names)


def _mapped(kind: CellType, positions: Floats, subcell: _Subcell) -> Floats:
    """Return one patch (n, q + 1, ..., q + 1, d) of each of n cells, at the Gauss-Lobatto nodes of their order q."""
    reference = lobatto.resample(subcell.corners, [lobatto.nodes(kind.order)] * kind.dimension)
    shape_functions = kind.shape_functions(reference.reshape(-1, kind.dimension))
    return (positions[:, :1] + shape_functions @ (positions - positions[:, :1])).reshape(-1, *reference.shape)


def _patch_order(mesh: CellMesh) -> Ints:
    """Sort the patches by block of the file, subcell and cell. The identity of stored runs depends on this order."""
    keys = [
        (cells.numbers, np.full(len(cells.nodes), index), cells.file_blocks)
        for index, (_, cells, _) in enumerate(_subcells(mesh))
    ]
    return np.lexsort(np.concatenate(keys, axis=1))


def _subcells(mesh: CellMesh) -> Iterator[tuple[int, Cells, _Subcell]]:
    """Iterate over the blocks of a mesh, with their indices, once for each patch of their reference cell."""
    is_divided = any(cells.kind.family not in ("quad", "hexahedron") for cells in mesh.blocks)
    for block, cells in enumerate(mesh.blocks):
        for members in _members(cells.kind.family, is_divided):
            yield block, cells, _Subcell(cells.kind.family, members)


def _members(family: str, is_divided: bool) -> list[Ints]:
    """Return `_Subcell.members` for each patch of a cell. A divided cell's patch n starts at its corner n."""
    corners = CORNERS[family]
    bits = grid([np.arange(2)] * corners.shape[1])[..., None, :]
    if not is_divided:
        return [(bits == corners).all(axis=-1).astype(int)]
    if family in SIMPLICES:
        units = np.eye(len(corners), dtype=int)
        return [own + bits[..., 0, :] @ np.delete(units, n, axis=0) for n, own in enumerate(units)]
    if family == "wedge":
        factors = [(along, across) for along in _members("line", True) for across in _members("triangle", True)]
        return [np.einsum("kz,ijt->ijkzt", along, across).reshape(2, 2, 2, 6) for along, across in factors]
    return [((corners == own) | (bits == 1)).all(axis=-1).astype(int) for own in corners]
