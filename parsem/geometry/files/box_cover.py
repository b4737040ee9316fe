"""Cover a solid by boxes, if its boundary consists of planar faces at right angles to each other.

The planes of the faces, and the borders between boundary parts, define a rectilinear grid. The solid is a union of
cells of that grid, however many cells the file has. The grid may have any orientation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.blocks import grid
from parsem.geometry.domain import INTERIOR, Mirror, Patches
from parsem.geometry.files.boundary_parts import BoundaryParts
from parsem.geometry.files.cell_mesh import NO_VERTEX, CellMesh, number_rows

_MOST_GRID_CELLS = 1_000_000  # bounds the memory of the search; no solver could use so many boxes
_BATCH = 2_000_000  # pairs of a facet and a point


@dataclass(frozen=True)
class BoxMesher:
    """A union of cells of a rectilinear grid, with n0 × n1 × n2 cells in all."""

    axes: Floats  # (3, 3): the grid's directions, as the rows of a rotation
    planes: tuple[Floats, ...]  # for each axis, the n + 1 coordinates of the grid's planes
    is_inside: Bools  # (n0, n1, n2)
    faces: tuple[Ints, ...]  # for each axis, the labels of the grid's faces across it: one more along that axis
    origin: Floats
    parts: tuple[str, ...]

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        cover = self
        for label, mirror in enumerate(mirrors, start=len(self.parts)):
            cover = cover._upper_half(int(np.argmax(self.axes @ mirror.normal)), label)
        boxes = np.argwhere(cover.is_inside)
        corners = boxes[:, None, None, None] + grid([np.arange(2)] * 3)  # (P, 2, 2, 2, 3) indices of planes
        cells = number_rows(corners.reshape(-1, 3)).reshape(-1, 2, 2, 2)
        nodes = np.stack([planes[corners[..., axis]] for axis, planes in enumerate(cover.planes)], axis=-1) @ self.axes
        faces = np.zeros((len(boxes), 3, 2), int)
        for axis, side in np.ndindex(3, 2):
            faces[:, axis, side] = cover.faces[axis][tuple((boxes + side * np.eye(3, dtype=int)[axis]).T)]
        return Patches(cells, tuple(nodes), faces, self.origin, self.parts, tuple(mirrors))

    def find_mirrors(self, slack: float) -> tuple[Mirror, ...]:
        """Return the middle planes of the grid that map it to itself within `slack`, and parts to whole parts."""
        mirrors = []
        for axis, planes in enumerate(self.planes):
            pairs = {
                (label, image)
                for labels in self.faces
                for label, image in zip(labels.ravel().tolist(), np.flip(labels, axis).ravel().tolist(), strict=True)
            }
            images = dict(pairs)
            is_symmetric = np.array_equal(self.is_inside, np.flip(self.is_inside, axis))
            if is_symmetric and len(images) == len(pairs) and np.ptp(planes + planes[::-1]) <= slack:
                point = self.origin + (planes[0] + planes[-1]) / 2 * self.axes[axis]
                swaps = tuple((self.parts[a], self.parts[b]) for a, b in sorted(pairs) if a < b)
                mirrors.append(Mirror(tuple(point.tolist()), tuple(self.axes[axis].tolist()), swaps))
        return tuple(mirrors)

    def _upper_half(self, axis: int, label: int) -> "BoxMesher":
        """Return the half beyond the middle plane across an axis, with `label` on that plane."""
        first = self.is_inside.shape[axis] // 2  # an odd middle layer is kept, and halved by moving its first plane
        upper = (*[slice(None)] * axis, slice(first, None))
        planes, faces = list(self.planes), [labels[upper].copy() for labels in self.faces]
        planes[axis] = np.concatenate([[(planes[axis][0] + planes[axis][-1]) / 2], planes[axis][first + 1 :]])
        np.moveaxis(faces[axis], axis, 0)[0] = label
        return replace(self, planes=tuple(planes), is_inside=self.is_inside[upper], faces=tuple(faces))


def box_cover(mesh: CellMesh, parts: BoundaryParts, slack: float) -> BoxMesher | None:
    """Return the cover of a solid by boxes, or None if its boundary is not within `slack` of any."""
    vertices = mesh.boundary.vertices
    vertices = np.where(vertices == NO_VERTEX, vertices[:, :1], vertices)  # a triangle repeats its first corner
    corners = mesh.points[vertices]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    axes = _grid_axes(normals)
    facet_axes = np.abs(normals @ axes.T).argmax(axis=1)
    for selection, points in mesh.facet_points(mesh.boundary, mesh.order):
        if np.ptp(np.einsum("fnx,fx->fn", points, axes[facet_axes[selection]]), axis=1).max() > slack:
            return None
    coordinates = mesh.points @ axes.T
    planes = _grid_planes(coordinates, vertices, 3 * parts.labels + facet_axes, slack)
    if planes is None or math.prod(map(len, planes)) > _MOST_GRID_CELLS:
        return None
    faces = tuple(
        _face_labels(planes, axis, coordinates[vertices[facet_axes == axis]], parts.labels[facet_axes == axis], slack)
        for axis in range(3)
    )
    # A cell is inside if a ray along an axis has crossed the boundary an odd number of times. All axes must agree.
    by_axis = [np.delete(np.cumsum(faces[axis] != INTERIOR, axis) % 2 == 1, -1, axis) for axis in range(3)]
    cover = BoxMesher(axes, planes, by_axis[0], faces, mesh.origin, parts.names)
    is_consistent = all(np.array_equal(by_axis[0], other) for other in by_axis[1:])
    return cover if is_consistent and _has_measures_of(cover, mesh, parts, slack) else None


def _grid_axes(normals: Floats) -> Floats:
    """Return the rotation whose rows best match the directions of the facets' normals (F, 3), weighted by area."""
    areas = np.linalg.norm(normals, axis=1)
    if (np.sort(np.abs(normals), axis=1)[:, 1] <= 1e-13 * areas).all():
        return np.eye(3)
    first = normals[areas.argmax()] / areas.max()
    across = normals - np.outer(normals @ first, first)
    second = across[np.linalg.norm(across, axis=1).argmax()]
    rough = np.array([first, second / np.linalg.norm(second), np.cross(first, second) / np.linalg.norm(second)])
    components = normals @ rough.T
    sums = (np.sign(components) * (np.abs(components) > areas[:, None] / 2)).T @ normals
    left, _, right = np.linalg.svd(sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300))
    return left @ right


def _grid_planes(coordinates: Floats, vertices: Ints, classes: Ints, slack: float) -> tuple[Floats, ...] | None:
    """Return the planes that contain the edges between facets of different classes.

    None if such an edge is not along an axis, or if the boundary touches itself along an edge.
    """
    edges = np.sort(np.stack([vertices, np.roll(vertices, -1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
    is_edge = edges[:, 0] != edges[:, 1]
    edges, classes = edges[is_edge], classes.repeat(4)[is_edge]
    numbers = number_rows(edges)
    if (np.bincount(numbers) != 2).any():
        return None
    one, other = np.argsort(numbers, kind="stable").reshape(-1, 2).T
    ends = coordinates[edges[one[classes[one] != classes[other]]]]  # (borders, 2, 3)
    is_constant = np.abs(ends[:, 0] - ends[:, 1]) <= slack
    if not len(ends) or (is_constant.sum(axis=1) != 2).any():
        return None
    planes = []
    for axis in range(3):
        values = np.sort(ends[is_constant[:, axis], :, axis].ravel())
        clusters = np.split(values, np.flatnonzero(np.diff(values) > slack) + 1)
        if len(clusters) < 2 or max(map(np.ptp, clusters)) > slack:
            return None
        planes.append(np.array([np.median(cluster) for cluster in clusters]))
    return tuple(planes)


def _face_labels(planes: tuple[Floats, ...], axis: int, corners: Floats, labels: Ints, slack: float) -> Ints:
    """Label the grid's faces across an axis, each by the facet (f, 4, 3) that contains its centre, if any."""
    others = [other for other in range(3) if other != axis]
    centers = grid([(planes[other][1:] + planes[other][:-1]) / 2 for other in others]) @ [1, 1j]
    faces = np.full((len(planes[axis]), centers.size), INTERIOR)
    layers = np.abs(corners[:, :1, axis] - planes[axis]).argmin(axis=1)
    polygons = corners[..., others] @ [1, 1j]
    size = max(1, _BATCH // centers.size)
    for start in range(0, len(polygons), size):
        batch = polygons[start : start + size, :, None]
        edges = np.roll(batch, -1, axis=1) - batch
        heights, margins = (edges.conj() * (centers.ravel() - batch)).imag, slack * np.abs(edges)
        facets, points = np.nonzero((heights >= -margins).all(axis=1) | (heights <= margins).all(axis=1))
        faces[layers[start + facets], points] = labels[start + facets]
    return np.moveaxis(faces.reshape(-1, *centers.shape), 0, axis)


def _has_measures_of(cover: BoxMesher, mesh: CellMesh, parts: BoundaryParts, slack: float) -> bool:
    """Check the boxes against the mesh: their volume, and the area of each part. A slit, for one, fails this."""
    widths = grid([np.diff(planes) for planes in cover.planes])[cover.is_inside]
    face_areas = np.repeat(widths.prod(axis=1, keepdims=True) / widths, 2, axis=1).ravel()
    labels = cover().faces.ravel()
    areas = np.bincount(labels[labels != INTERIOR], face_areas[labels != INTERIOR], len(parts.names))
    expected = np.bincount(parts.labels, mesh.facet_measures, len(parts.names))
    # Moving faces by the slack changes a volume by slack × area, and an area by slack × length. 10 is a safety factor.
    return bool(
        abs(widths.prod(axis=1).sum() - mesh.volume) <= 10 * slack * expected.sum()
        and np.abs(areas - expected).max() <= 10 * slack * widths.sum()
    )
