"""A mesh's edges and its eigenfunctions in the form in which they are stored: reflected onto the whole domain."""

from collections.abc import Sequence

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.interface import Eigenfunction, Outline
from parsem.numerics import lobatto

# The least degrees at which an eigenfunction is stored. The positions of the nodes are stored as a polynomial of the
# same degree, which must follow a curved boundary. Heuristic choices.
LEAST_CURVED_DEGREE = 12
LEAST_STRAIGHT_DEGREE = 2
# An element below this size, relative to the coordinates, is not stored, since rounding would merge its nodes.
SMALLEST_STORED = 1e-13


def outline(mesh: Mesh) -> Outline:
    """Return each edge of the mesh once, with the boundary part that it lies on. In 3D, only those on the boundary."""
    patches = mesh.patches
    edges, parts, keys = _element_edges(mesh)
    # Of the copies of an edge, the one with the highest label is kept, so a boundary part wins over INTERIOR.
    order = np.argsort(-parts, kind="stable")
    distinct = order[np.unique(keys[order], return_index=True)[1]]
    if mesh.dimension == 3:
        distinct = distinct[parts[distinct] != INTERIOR]
    edges, parts = edges[distinct], parts[distinct]
    for mirror in patches.mirrors:
        # INTERIOR is -1, and so indexes the last entry.
        images = np.array([*(patches.parts.index(mirror.image_of(part)) for part in patches.parts), INTERIOR])
        edges, parts = np.concatenate([edges, mirror.reflect(edges)]), np.concatenate([parts, images[parts]])
    return Outline(edges, parts)


def eigenfunction(mesh: Mesh, values: Sequence[Floats], parities: Sequence[int]) -> Eigenfunction:
    """Return an eigenfunction on the whole domain, from its values on the nodes of every element.

    The values must have unit norm on the meshed part. Each mirror adds an even or an odd copy, by its parity, and
    divides by √2 to keep that norm.
    """
    degrees, points, samples = [], [], []
    smallest = SMALLEST_STORED * np.abs(mesh.sample_positions + mesh.patches.origin).max()
    for index, nodal in enumerate(values):
        if mesh.lengths[index].max() < smallest:
            continue
        is_curved = max(mesh.maps[mesh.patch[index]].degrees) > 1
        degree = np.maximum(mesh.degrees[index], LEAST_CURVED_DEGREE if is_curved else LEAST_STRAIGHT_DEGREE)
        grid = [lobatto.nodes(p) for p in degree]
        degrees.append(degree)
        points.append(mesh.locate(np.array([index]), grid)[0].reshape(-1, mesh.dimension) + mesh.patches.origin)
        samples.append(lobatto.resample(nodal.reshape(mesh.degrees[index] + 1), grid).ravel())
    function = Eigenfunction(np.array(degrees), np.concatenate(points), np.concatenate(samples))
    for mirror, parity in zip(mesh.patches.mirrors, parities, strict=True):
        function = Eigenfunction(
            np.concatenate([function.degrees] * 2),
            np.concatenate([function.points, mirror.reflect(function.points)]),
            np.concatenate([function.values, parity * function.values]) / np.sqrt(2),
        )
    return function


def _element_edges(mesh: Mesh) -> tuple[Floats, Ints, Ints]:
    """Return every edge of every element: its (edges, points, d) positions, its boundary part, and a key.

    The copies of an edge that several elements share have the same key. A mirror counts as INTERIOR.
    """
    positions = mesh.sample_positions + mesh.patches.origin
    lines, parts, keys = [], [], []
    for axis in range(mesh.dimension):
        other_axes = np.delete(np.arange(mesh.dimension), axis)
        along_axis, edge_keys = np.moveaxis(positions, axis + 1, -2), topology.edge_keys(mesh.cells, axis)
        for sides in np.ndindex(*[2] * len(other_axes)):
            labels = mesh.faces[:, other_axes, sides]  # of the faces that meet in this edge
            lines.append(along_axis[(slice(None), *(-side for side in sides))])
            parts.append(np.where(labels < len(mesh.patches.parts), labels, INTERIOR).max(axis=1))
            keys.append(edge_keys[(slice(None), *sides)])
    return np.concatenate(lines), np.concatenate(parts), np.concatenate(keys)
