"""The two ways to cut a mesh that keep it conforming: along chords, and in rings round a vertex."""

import itertools
from dataclasses import replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.mesh import topology
from parsem.methods.element.mesh.mesh import Mesh, blend


def _lattices(mesh: Mesh, counts: Ints) -> list[Ints]:
    """Vertex numbers on a lattice in each element. The old vertices keep theirs."""
    keys = [topology.lattice_keys(cell, count) for cell, count in zip(mesh.cells, counts, strict=True)]
    offset = mesh.cells.max() + 1
    lattices = [numbers + offset for numbers in topology.number(keys)]
    for lattice, cell, count in zip(lattices, mesh.cells, counts, strict=True):
        lattice[tuple(slice(None, None, n) for n in count)] = cell
    return lattices


def _rebuild(mesh: Mesh, children: list[tuple[int, Ints, Floats, Ints, Ints]]) -> Mesh:
    parents, cells, corners, faces, degrees = (np.array(column) for column in zip(*children, strict=True))
    degrees = topology.largest_on_strip(cells, degrees)
    return replace(mesh, cells=cells, patch=mesh.patch[parents], corners=corners, faces=faces, degrees=degrees)


def split(mesh: Mesh, pieces: Ints) -> Mesh:
    """Cut each element into at least pieces[e, axis] equal parts. Children keep their parent's degrees."""
    pieces = topology.largest_on_strip(mesh.cells, pieces)
    children = []
    for parent, (lattice, counts) in enumerate(zip(_lattices(mesh, pieces), pieces, strict=True)):
        grid = blend(mesh.corners[parent : parent + 1], [np.linspace(-1, 1, n + 1) for n in counts])[0]
        for place in itertools.product(*map(range, counts)):
            window = tuple(slice(i, i + 2) for i in place)
            outer = [(i == 0, i == n - 1) for i, n in zip(place, counts, strict=True)]
            faces = np.where(outer, mesh.faces[parent], INTERIOR)
            children.append((parent, lattice[window], grid[window], faces, mesh.degrees[parent]))
    return _rebuild(mesh, children)


def grade(mesh: Mesh, vertices: Ints, ratio: float) -> Mesh:
    """Add one ring round each vertex of a plane mesh: each element there becomes a small copy and two trapezoids."""
    waiting = set(vertices.tolist())
    while waiting:
        # One pass takes vertices that share no element.
        chosen, busy = [], np.zeros(len(mesh), bool)
        for vertex in sorted(waiting):
            touching = (mesh.cells == vertex).any(axis=(1, 2))
            if not (touching & busy).any():
                chosen.append(vertex)
                busy |= touching
        mesh = _ring(mesh, np.isin(mesh.cells, chosen), ratio)
        waiting -= set(chosen)
    return mesh


def _ring(mesh: Mesh, marked: Ints, ratio: float) -> Mesh:
    children = []
    for parent, lattice in enumerate(_lattices(mesh, np.full_like(mesh.degrees, 2))):
        corners, faces, degrees = mesh.corners[parent], mesh.faces[parent], mesh.degrees[parent]
        if not marked[parent].any():
            children.append((parent, mesh.cells[parent], corners, faces, degrees))
            continue
        # Turn the element about its centre until the marked vertex is its corner (0, 0).
        i, j = np.argwhere(marked[parent])[0]
        flips = tuple(axis for axis, side in enumerate((i, j)) if side)
        lattice, corners = np.flip(lattice, flips), np.flip(corners, flips)
        faces = np.array([faces[0, [i, 1 - i]], faces[1, [j, 1 - j]]])
        if i != j:
            lattice, corners, faces, degrees = lattice.T, corners.swapaxes(0, 1), faces[::-1], degrees[::-1]
        grid = blend(corners[None], [np.array([-1, 2 * ratio - 1, 1])] * 2)[0]
        (left, right), (bottom, top) = faces
        radial = degrees.max()
        for rows, columns, child_faces, child_degrees in (
            ([[0, 0], [1, 1]], [[0, 1], [0, 1]], [[left, INTERIOR], [bottom, INTERIOR]], degrees),
            ([[1, 1], [2, 2]], [[0, 1], [0, 2]], [[INTERIOR, right], [bottom, INTERIOR]], [radial, degrees[1]]),
            ([[0, 0], [1, 2]], [[1, 2], [1, 2]], [[left, INTERIOR], [INTERIOR, top]], [degrees[0], radial]),
        ):
            place = (np.array(rows), np.array(columns))
            children.append((parent, lattice[place], grid[place], np.array(child_faces), np.array(child_degrees)))
    return _rebuild(mesh, children)
