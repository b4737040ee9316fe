"""The two kinds of h-refinement that keep a mesh conforming: splitting strips, and geometric grading at a vertex."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.mesh.mesh import Mesh

# The least size of an element, in its patch's reference square. The slowest term, r^(1/4) at a slit with mixed
# conditions, then leaves an energy below the least tolerance.
SMALLEST_LAYER = 1e-28
# Reference coordinates that differ by less than this are equal but for rounding. It allows for ten rounding errors.
REFERENCE_ROUNDING = 2e-15


class Child(NamedTuple):
    """One element of a refined mesh. The fields after `parent` are one row of those of `Mesh`."""

    parent: int
    cell: Ints
    anchor: Floats
    offsets: Floats
    faces: Ints
    degrees: Ints

    @classmethod
    def whole(cls, mesh: Mesh, parent: int) -> "Child":
        """Return an element of a mesh, undivided."""
        rows = (mesh.cells, mesh.anchors, mesh.offsets, mesh.faces, mesh.degrees)
        return cls(parent, *(row[parent] for row in rows))


def interpolate(vertices: Floats, fractions: Sequence[Floats]) -> Floats:
    """Interpolate one element's (2, ..., 2, d) vertices on a tensor grid of fractions from 0 to 1.

    The vertices are reproduced exactly, and so is a coordinate that two of them share. Points on a face of the patch
    therefore stay on it, however thin the layers that are later cut there.
    """
    for axis, fraction in enumerate(fractions):
        start, end = np.split(vertices, 2, axis)
        share = fraction.reshape(-1, *[1] * (vertices.ndim - axis - 1))
        vertices = np.where(share == 1, end, start + share * (end - start))
    return vertices


def split(mesh: Mesh, pieces: Ints) -> Mesh:
    """Split each element e into at least pieces[e, axis] equal parts along each axis, which keep its degrees."""
    pieces = topology.largest_on_strip(mesh.cells, pieces)
    return split_at(mesh, [[np.linspace(0, 1, n + 1) for n in counts] for counts in pieces])


def split_with_short_ends(mesh: Mesh, pieces: Ints, short_ends: Floats) -> Mesh:
    """Cut the (E, d, 2) fractions `short_ends` off the two ends of each axis, and split the rest into equal pieces.

    Both must agree along each strip. A fraction of 0 cuts nothing off.
    """

    def fractions(count: int, start: float, end: float) -> Floats:
        return np.unique(np.concatenate([[0, 1], np.linspace(start, 1 - end, count + 1)]))

    rows = zip(pieces, short_ends, strict=True)
    return split_at(mesh, [[fractions(n, *ends) for n, ends in zip(*row, strict=True)] for row in rows])


def split_at(mesh: Mesh, fractions: Sequence[Sequence[Floats]]) -> Mesh:
    """Split each element e at fractions[e][axis] of each axis, which run from 0 to 1 and agree along each strip."""
    pieces = np.array([[len(each) - 1 for each in by_axis] for by_axis in fractions])
    children = []
    for parent, (lattice, counts) in enumerate(zip(_vertex_lattices(mesh, pieces), pieces, strict=True)):
        grid = interpolate(mesh.offsets[parent], fractions[parent])
        for index in itertools.product(*map(range, counts)):
            vertices = tuple(slice(i, i + 2) for i in index)
            on_parent_face = [(i == 0, i == n - 1) for i, n in zip(index, counts, strict=True)]
            faces = np.where(on_parent_face, mesh.faces[parent], INTERIOR)
            children.append(
                Child(parent, lattice[vertices], mesh.anchors[parent], grid[vertices], faces, mesh.degrees[parent])
            )
    return mesh_of(mesh, children)


def grade(mesh: Mesh, layers: Mapping[int, int], ratio: float) -> Mesh:
    """Grade a plane mesh geometrically, with layers[v] layers round each vertex v, each `ratio` times the last in size.

    A vertex gets fewer layers if its elements would fall below `SMALLEST_LAYER`.
    """
    for layer in range(max(layers.values(), default=0)):
        sizes = np.ptp(mesh.offsets, axis=(1, 2)).min(axis=1)
        too_small = mesh.cells[sizes * ratio < SMALLEST_LAYER]
        wanted = [vertex for vertex, count in layers.items() if count > layer]
        mesh = add_layer(mesh, np.setdiff1d(wanted, too_small), ratio)
    return mesh


def add_layer(mesh: Mesh, vertices: Ints, ratio: float) -> Mesh:
    """Add one layer round each of the vertices: every element there becomes a small copy and two trapezoids."""
    waiting = set(vertices.tolist())
    while waiting:
        # An element can be divided at one vertex at a time, so each pass takes vertices that share no element.
        chosen, taken = [], np.zeros(len(mesh), bool)
        for vertex in sorted(waiting):
            touching = (mesh.cells == vertex).any(axis=(1, 2))
            if not (touching & taken).any():
                chosen.append(vertex)
                taken |= touching
        marked = np.isin(mesh.cells, chosen)
        lattices = _vertex_lattices(mesh, np.full_like(mesh.degrees, 2))
        children = [
            _divide_at_vertex(mesh, parent, marked[parent], lattices[parent], ratio) for parent in range(len(mesh))
        ]
        mesh = mesh_of(mesh, list(itertools.chain.from_iterable(children)))
        waiting -= set(chosen)
    return mesh


def _divide_at_vertex(mesh: Mesh, parent: int, marked: Bools, lattice: Ints, ratio: float) -> Iterator[Child]:
    """Yield the three children of an element with a `marked` vertex, or the element itself if it has none.

    `lattice` holds 3 × 3 vertex numbers. With the marked vertex at (0, 0), the children are

        (0,2) ------------- (2,2)
          |     upper     /   |
        (0,1) ------ (1,1)    |
          |   small    | right|
        (0,0) ------ (1,0) - (2,0)
    """
    vertices, faces, degrees = mesh.offsets[parent], mesh.faces[parent], mesh.degrees[parent]
    if not marked.any():
        yield Child.whole(mesh, parent)
        return
    # Flip the marked vertex to (0, 0). A single flip reverses the orientation, and a transposition restores it.
    i, j = np.argwhere(marked)[0]
    flips = tuple(axis for axis, side in enumerate((i, j)) if side)
    lattice, vertices = np.flip(lattice, flips), np.flip(vertices, flips)
    faces = np.array([faces[0, [i, 1 - i]], faces[1, [j, 1 - j]]])
    if i != j:
        lattice, vertices, faces, degrees = lattice.T, vertices.swapaxes(0, 1), faces[::-1], degrees[::-1]
    anchor = mesh.anchors[parent] + vertices[0, 0]
    grid = interpolate(vertices - vertices[0, 0], [np.array([0, ratio, 1])] * 2)
    (left, right), (bottom, top) = faces
    radial = degrees.max()

    def child(rows: list, columns: list, child_faces: list, child_degrees: list) -> Child:
        index = (np.array(rows), np.array(columns))
        return Child(parent, lattice[index], anchor, grid[index], np.array(child_faces), np.array(child_degrees))

    yield child([[0, 0], [1, 1]], [[0, 1], [0, 1]], [[left, INTERIOR], [bottom, INTERIOR]], list(degrees))
    yield child([[1, 1], [2, 2]], [[0, 1], [0, 2]], [[INTERIOR, right], [bottom, INTERIOR]], [radial, degrees[1]])
    yield child([[0, 0], [1, 2]], [[1, 2], [1, 2]], [[left, INTERIOR], [INTERIOR, top]], [degrees[0], radial])


def _vertex_lattices(mesh: Mesh, counts: Ints) -> list[Ints]:
    """Number new vertices on a lattice of counts[e] steps in each element e. The old vertices keep their numbers."""
    keys = [topology.lattice_keys(cell, count) for cell, count in zip(mesh.cells, counts, strict=True)]
    first_new = mesh.cells.max() + 1
    lattices = [numbers + first_new for numbers in topology.number(keys)]
    for lattice, cell, count in zip(lattices, mesh.cells, counts, strict=True):
        lattice[tuple(slice(None, None, n) for n in count)] = cell
    return lattices


def mesh_of(mesh: Mesh, children: list[Child]) -> Mesh:
    """Return the mesh that the children form, with their degrees raised to agree on each strip."""
    parents, cells, anchors, offsets, faces, degrees = (np.array(column) for column in zip(*children, strict=True))
    degrees = topology.largest_on_strip(cells, degrees)
    return replace(
        mesh, cells=cells, patch=mesh.patch[parents], anchors=anchors, offsets=offsets, faces=faces, degrees=degrees
    )
