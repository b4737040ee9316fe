"""Divide a mesh that has pyramids into tetrahedra, with the same domain and the same boundary groups.

A pyramid has no simple division into hexahedra that fits its neighbours. So every cell is divided into tetrahedra,
by the pulling triangulation: a quadrilateral is cut along the diagonal from its lowest vertex number, and a cell is
the cone from its lowest vertex over the faces without that vertex. Neighbours then agree on their common faces.
"""

from dataclasses import replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.files.cell_mesh import are_straight, number_rows
from parsem.geometry.files.cell_types import CORNERS, FACETS, corner_lists
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, Group, MeshFile

_FACETS = FACETS | {"pyramid": corner_lists("0321 014 124 234 304")}
_PYRAMID_CORNERS = 5
# The nodes of a quadratic pyramid are the means of these corners.
_PYRAMID_NODES = corner_lists("0 1 2 3 4 01 12 23 30 04 14 24 34 0123")
# A face is flat, and a node is in its straight position, to within this fraction of the size. It allows for rounding.
_FLAT = 1e-11
_ADVICE = "Mesh it without pyramids, for example by tetrahedra alone"


def without_pyramids(file: MeshFile) -> MeshFile:
    """Return the file as it is if it has no pyramid, and otherwise in tetrahedra. Raise BadMesh if it is curved."""
    if not any(block.family == "pyramid" for block in file.full_blocks):
        return file
    blocks, quadrilaterals = [], []
    for block in file.full_blocks:
        corners = _straight_corners(block, file.points)
        lowest, tetrahedra = corners.min(axis=1, keepdims=True), []
        for facet in _FACETS[block.family]:
            faces = corners[:, facet]
            quadrilaterals += [faces] * (len(facet) == 4)
            is_opposite = (faces != lowest).all(axis=1)
            tetrahedra += [np.hstack([lowest, each])[is_opposite] for each in _triangles(faces)]
        blocks.append(FileBlock.of("tetra", np.concatenate(tetrahedra)))
    faces = np.concatenate(quadrilaterals)
    _check_flat_boundary(faces, file.points)
    by_vertices = {frozenset(face): face for face in faces.tolist()}
    vertices = {vertex for block in blocks for vertex in np.unique(block.nodes).tolist()}
    groups = [_on_triangles(group, by_vertices, vertices) if group.dimension == 2 else group for group in file.groups]
    return replace(file, blocks=blocks, groups=groups)


def _straight_corners(block: FileBlock, points: Floats) -> Ints:
    """Return the (cells, corners) vertices of a block, or raise BadMesh if they do not determine its cells."""
    positions = points[block.nodes]
    if block.family == "pyramid":
        straight = np.stack([positions[:, corners].mean(axis=1) for corners in _PYRAMID_NODES], axis=1)
        distances = np.abs(positions[:, :, None] - straight[:, None]).max(axis=3).min(axis=2)
        is_straight = bool((distances <= _FLAT * np.ptp(positions, axis=1).max(axis=1, keepdims=True)).all())
    else:
        is_straight = any(are_straight(kind, positions).all() for kind in block.kinds)
    if not is_straight:
        raise BadMesh(f"has pyramids and curved cells, which parsem cannot use together. {_ADVICE}")
    return block.nodes[:, : _PYRAMID_CORNERS if block.family == "pyramid" else len(CORNERS[block.family])].astype(int)


def _triangles(faces: Ints) -> list[Ints]:
    """Return (n, 3) triangles as they are, and the two halves of (n, 4) quadrilaterals."""
    if faces.shape[1] == 3:
        return [faces]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _check_flat_boundary(faces: Ints, points: Floats) -> None:
    """Raise BadMesh if a quadrilateral of only one cell is warped, since two triangles would bound another domain."""
    identities = number_rows(np.sort(faces, axis=1))
    positions = points[faces[np.bincount(identities)[identities] == 1]]
    edges = positions[:, 1:] - positions[:, :1]
    if (np.abs(np.linalg.det(edges)) > _FLAT * np.abs(edges).max(axis=(1, 2), initial=0) ** 3).any():
        raise BadMesh(f"has pyramids and warped boundary faces, which parsem cannot use together. {_ADVICE}")


def _on_triangles(group: Group, by_vertices: dict[frozenset[int], list[int]], vertices: set[int]) -> Group:
    """Return a group of faces with each of its quadrilaterals replaced by two triangles."""
    members = []
    for nodes in group.members:
        found = [by_vertices.get(frozenset(vertices.intersection(row))) for row in nodes.tolist()]
        members.append(nodes[[face is None for face in found]])
        members += _triangles(np.array([face for face in found if face], int).reshape(-1, 4))
    return replace(group, members=[each for each in members if len(each)])
