"""Geometric grading of a hexahedral mesh towards lines and vertices, by conforming layers.

A layer is cut round a *group* of the mesh's vertices: one vertex, or those along a line. The group must meet each
element in one vertex, one edge or not at all. An element that it meets shrinks towards that vertex or edge, and one new
element joins the small copy to each face that the copy has left. So a vertex gives three new elements, and an edge
gives two that are as long as the edge, which makes the grading anisotropic. Across an edge, the picture is that of
`subdivision.add_layer`.

The new elements form one strip, which wraps the group and goes no further. Its degree is that across the layer, and may
be low in the inner layers. Along the layer, the elements keep the degrees of their parents.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Ints
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import REFERENCE_ROUNDING, Child, interpolate, mesh_of, split_at

# The least thickness of an element, in its patch's reference cube. The slowest term, r^(1/4) at a slit with mixed
# conditions, then leaves an energy of about the least tolerance.
THINNEST_LAYER = 1e-22


@dataclass(frozen=True)
class Layers:
    """The layers to cut round one group of vertices."""

    vertices: Ints
    degrees: Sequence[int]  # across each layer, the outermost first


def has_layers(mesh: Mesh) -> bool:
    """Return whether any layer has been cut in a mesh, which alone gives elements an anchor."""
    return bool(mesh.anchors.any())


def axes_along(marked: Bools) -> Bools:
    """Return (E, 3) whether an edge along each axis of each element joins two of its (E, 2, 2, 2) marked vertices."""
    is_along, touching = np.zeros((len(marked), 3), bool), np.unique(np.flatnonzero(marked) // 8)
    for axis in range(3):
        is_along[touching, axis] = marked[touching].all(axis=axis + 1).any(axis=(1, 2))
    return is_along


def ill_fitting(mesh: Mesh, vertices: Ints) -> Bools:
    """Return (E,) whether a group of vertices meets each element in more than one vertex or one edge."""
    marked = np.isin(mesh.cells, vertices)
    return marked.sum(axis=(1, 2, 3)) > 1 + axes_along(marked).any(axis=1)


def split_near_faces(mesh: Mesh, marked: Bools, fraction: float) -> Mesh:
    """Split the strips that end on the (E, 3, 2) marked faces, at a `fraction` below 1/2 of their width from them."""
    cuts = np.array([0, fraction, 1 - fraction, 1])
    is_cut = np.pad(topology.on_same_side(mesh.cells, marked), ((0, 0), (0, 0), (1, 1)), constant_values=True)
    return split_at(mesh, [[cuts[chosen] for chosen in by_axis] for by_axis in is_cut])


def cut_layers(mesh: Mesh, groups: Sequence[Layers], ratio: float) -> Mesh:
    """Cut the layers of all the groups, each `ratio` times as thick as the last, but none below `THINNEST_LAYER`."""
    for layer in range(max((len(group.degrees) for group in groups), default=0)):
        waiting = [group for group in groups if len(group.degrees) > layer]
        while waiting:
            # An element can shrink towards one group at a time, so each pass takes groups that share no element.
            marked, degrees, postponed = np.zeros(mesh.cells.shape, bool), np.zeros(len(mesh), int), []
            is_too_thin = np.ptp(mesh.offsets, axis=(1, 2, 3)).min(axis=1) * ratio < THINNEST_LAYER
            for group in waiting:
                own = np.isin(mesh.cells, group.vertices)
                touching = own.any(axis=(1, 2, 3))
                if degrees[touching].any():
                    postponed.append(group)
                elif not is_too_thin[touching].any():
                    marked |= own
                    degrees[touching] = group.degrees[layer]
            mesh, waiting = _cut_layer(mesh, marked, degrees, ratio), postponed
    return mesh


def _cut_layer(mesh: Mesh, marked: Bools, degrees: Ints, ratio: float) -> Mesh:
    """Shrink each element towards its (E, 2, 2, 2) marked vertices, with the (E,) degree across the new layer."""
    first_new = int(mesh.cells.max()) + 1
    # A new vertex is known by the marked vertex that it is near, and by the old one that it is a copy of.
    numbers: dict[tuple[int, int], int] = {}
    children = []
    for parent in range(len(mesh)):
        element = Child.whole(mesh, parent)
        if not marked[parent].any():
            children.append(element)
            continue
        element, across = _towards_origin(element, marked[parent])
        nearest = np.broadcast_to(element.cell[(slice(1),) * across], element.cell.shape)
        copies = [
            old if old == near else numbers.setdefault((near, old), first_new + len(numbers))
            for near, old in zip(nearest.ravel().tolist(), element.cell.ravel().tolist(), strict=True)
        ]
        children += _divide(element, np.reshape(copies, (2, 2, 2)), across, int(degrees[parent]), ratio)
    return mesh_of(mesh, children)


def _towards_origin(element: Child, marked: Bools) -> tuple[Child, int]:
    """Turn an element so that its marked vertex is (0, 0, 0), or its marked edge is (0, 0, ·), and anchor it there.

    Also return the number of axes that lead away from the marked vertices, which is 3 or 2.
    """
    indices = np.argwhere(marked)
    is_along = indices[0] != indices[-1]
    flips = (indices[0] == 1) & ~is_along
    element = _reoriented(element, flips, np.argsort(is_along, kind="stable"), is_along.any())
    origin = element.offsets[0, 0, 0]
    anchor = element.anchor + origin
    # An anchor on a face of the patch is put there exactly, so that the offsets alone give the distance from that face.
    anchor = np.where(1 - np.abs(anchor) < REFERENCE_ROUNDING, np.sign(anchor), anchor)
    return element._replace(anchor=anchor, offsets=element.offsets - origin), 3 - int(is_along.sum())


def _divide(element: Child, copies: Ints, across: int, degree: int, ratio: float) -> Iterator[Child]:
    """Yield the small copy of an element, whose vertices are numbered `copies`, and the new elements round it.

    The element shrinks along its first `across` axes. Each new element has the axis across the layer first, so that
    congruent ones have equal matrices.
    """
    offsets = interpolate(element.offsets, [np.array([0, ratio if axis < across else 1]) for axis in range(3)])
    inner_faces = element.faces.copy()
    inner_faces[:across, 1] = INTERIOR
    yield element._replace(cell=copies, offsets=offsets, faces=inner_faces)
    for axis in range(across):
        faces, degrees = inner_faces.copy(), element.degrees.copy()
        faces[axis], degrees[axis] = (INTERIOR, element.faces[axis, 1]), degree
        joining = element._replace(
            cell=np.stack([copies.take(1, axis), element.cell.take(1, axis)], axis),
            offsets=np.stack([offsets.take(1, axis), element.offsets.take(1, axis)], axis),
            faces=faces,
            degrees=degrees,
        )
        order = np.array([axis, *(other for other in range(3) if other != axis)])
        yield _reoriented(joining, np.zeros(3, bool), order, across == 2)


def _reoriented(element: Child, flips: Bools, order: Ints, may_flip_last: bool) -> Child:
    """Reverse an element's axes where `flips` says so, and then put them in the given order.

    If that would invert the element, the last axis is reversed too if it may be, or else the last two are swapped.
    """
    flips, order = flips.copy(), order.copy()
    if (flips.sum() + ((order[1] - order[0]) % 3 == 2)) % 2:
        if may_flip_last:
            flips[order[2]] ^= True
        else:
            order[1:] = order[2], order[1]
    flipped = tuple(np.flatnonzero(flips).tolist())
    return element._replace(
        cell=np.flip(element.cell, flipped).transpose(order),
        offsets=np.flip(element.offsets, flipped).transpose(*order, 3),
        faces=np.where(flips[:, None], element.faces[:, ::-1], element.faces)[order],
        degrees=element.degrees[order],
    )
