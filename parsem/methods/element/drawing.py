"""A mesh and its eigenfunctions as users see them: over the whole domain, with the mirrors undone."""

from collections.abc import Sequence

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.mesh import topology
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.interface import Eigenfunction, Outline
from parsem.numerics import lobatto


def outline(mesh: Mesh) -> Outline:
    patches, positions = mesh.patches, mesh.sample_positions + mesh.patches.origin
    lines, labels, keys = [], [], []
    for axis in range(mesh.dimension):
        others = np.delete(np.arange(mesh.dimension), axis)
        along, edge_keys = np.moveaxis(positions, axis + 1, -2), topology.edge_keys(mesh.cells, axis)
        for sides in np.ndindex(*[2] * len(others)):
            faces = mesh.faces[:, others, sides]
            lines.append(along[(slice(None), *(-side for side in sides))])
            labels.append(np.where(faces < len(patches.parts), faces, INTERIOR).max(axis=1))
            keys.append(edge_keys[(slice(None), *sides)])
    edges, parts = np.concatenate(lines), np.concatenate(labels)
    order = np.argsort(-parts, kind="stable")
    distinct = order[np.unique(np.concatenate(keys)[order], return_index=True)[1]]
    if mesh.dimension == 3:
        distinct = distinct[parts[distinct] != INTERIOR]
    edges, parts = edges[distinct], parts[distinct]
    for mirror in patches.mirrors:
        swapped = np.array([*(patches.parts.index(mirror.image_of(part)) for part in patches.parts), INTERIOR])
        edges, parts = np.concatenate([edges, mirror.reflect(edges)]), np.concatenate([parts, swapped[parts]])
    return Outline(edges, parts)


def eigenfunction(mesh: Mesh, values: Sequence[Floats], parities: Sequence[int]) -> Eigenfunction:
    """From values on every element's nodes, with unit norm on the meshed part."""
    degrees, points, samples = [], [], []
    for index, nodal in enumerate(values):
        # The stored positions are a polynomial too, and a low degree would not follow a curved wall.
        bent = max(mesh.maps[mesh.patch[index]].degrees) > 1
        degree = np.maximum(mesh.degrees[index], 12 if bent else 2)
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
