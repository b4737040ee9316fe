"""Coordinates for a mesh: a flat one in space is turned into the plane, and a distant one gets an origin nearby."""

import warnings

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.files.mesh_file import BadMesh, MeshFile

# A mesh is flat if it leaves a plane by no more than this fraction of its size, and nearly flat up to the second
# fraction of its coordinates, which is the rounding in a file of six decimals or of single precision.
FLAT, _NEARLY_FLAT = 1e-10, 2e-6
_MOST_WARP = 1e-4  # of its size; a safety limit for a small mesh far from the origin
_FAR = 4  # a mesh more than this many times its size away from zero is kept relative to one of its nodes


def used_points(file: MeshFile) -> Floats:
    """Return the nodes of the cells of full dimension, each once, starting with the first node of the first cell."""
    nodes = np.concatenate([block.nodes.ravel() for block in file.full_blocks])
    if nodes.min() < 0 or nodes.max() >= len(file.points):
        raise BadMesh("is damaged: a cell names a node that the file does not have. Save it again")
    points = file.points[np.concatenate([nodes[:1], np.flatnonzero(np.bincount(nodes))])]
    if not np.isfinite(points).all() or points.shape[1] < file.dimension:
        raise BadMesh("is damaged: a node's coordinates are missing or not finite. Save it again")
    return points


def plane_axes(points: Floats) -> Floats | None:
    """Return orthonormal axes (2, 3) of the plane that contains some points (n, 3), or None if there is no such plane.

    In a coordinate plane they are its two coordinate axes, in order. In any other plane they are the projection of
    the x axis, and the direction perpendicular to that in which y grows, or else z.
    """
    extents = np.ptp(points, axis=0)
    slack = min(_NEARLY_FLAT * max(extents.max(), np.abs(points).max()), _MOST_WARP * extents.max())
    for normal_axis in (2, 1, 0):
        if extents[normal_axis] <= FLAT * extents.max():
            return np.delete(np.eye(3), normal_axis, axis=0)
    offsets = points - points.mean(axis=0)
    normal = np.linalg.svd(offsets, full_matrices=False)[2][-1]
    if np.abs(offsets @ normal).max() > slack:
        return None
    axes: list[Floats] = []
    for axis in np.eye(3):  # Gram-Schmidt, leaving out an axis of which only rounding remains
        for known in (normal, *axes, normal, *axes):
            axis = axis - (axis @ known) * known
        if np.linalg.norm(axis) > _MOST_WARP:
            axes.append(axis / np.linalg.norm(axis))
    return np.array(axes[:2])


def domain_coordinates(file: MeshFile, announce_axes: bool) -> tuple[Floats, Floats]:
    """Return the file's points (nodes, d) relative to an origin, and that origin (d,).

    With `announce_axes`, warn if x and y are not the file's own, since a formula in them would be misplaced.
    """
    used, points, dimension = used_points(file), file.points, file.dimension
    size = np.ptp(used, axis=0).max()
    if used.shape[1] > dimension:
        axes = plane_axes(used)
        if axes is None:
            raise BadMesh(
                "is a curved surface in 3D, and parsem solves in plane domains and in solids. For the solid inside, "
                "mesh its volume, and put that in a physical group if there are any; or save a closed surface as STL"
            )
        warp = np.ptp(used @ np.cross(*axes))
        if warp > FLAT * size:
            warnings.warn(f"the mesh leaves its plane by {warp:.1g}, and was projected onto it", stacklevel=2)
        if announce_axes and np.abs(axes - np.eye(3)[:2]).max() > _MOST_WARP:
            x, y = ("(" + ", ".join(f"{value:.6g}" for value in axis.round(12) + 0.0) + ")" for axis in axes)
            warnings.warn(
                f"the mesh is not parallel to the plane z = 0: in formulas, x is along {x} and y along {y}",
                stacklevel=2,
            )
        used, points = used @ axes.T, np.nan_to_num(points) @ axes.T
    origin = np.where(np.abs(used[0]) > _FAR * size, used[0], 0.0)
    return points - origin, origin
