"""Mesh files of hexahedra on unions of unit cubes, which may be bent, and the spectra of prisms."""

import meshio
import numpy as np

# The vertices of a hexahedron and of a quadrilateral, in Gmsh's order.
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
CUBE = np.array([[*corner, height] for height in (0, 1) for corner in SQUARE])

THICK_L = [(-1, -1, 0), (0, -1, 0), (-1, 0, 0)]
FICHERA = [tuple(cube) for cube in np.array(list(np.ndindex(2, 2, 2)))[:-1] - 1]
# The lowest eigenvalues of the L-shape of three unit squares, by the method of particular solutions.
L_DIRICHLET = np.array([9.6397238440219, 15.197251926454, 2 * np.pi**2, 29.521481114146])


def write_cubes(path, cubes, warp=None, is_marked=None):
    """Write the unit cubes with these lowest corners as a Gmsh file, and return its name.

    `warp` moves the (n, 3) vertices. The boundary faces whose centres satisfy `is_marked` before that form the part 1.
    """
    points, cells = np.unique((np.array(cubes)[:, None] + CUBE).reshape(-1, 3), axis=0, return_inverse=True)
    cells = cells.reshape(-1, 8)
    blocks, marked = [("hexahedron", cells)], []
    for cube, cell in zip(np.array(cubes), cells, strict=True):
        for axis, side in np.ndindex(3, 2) if is_marked else ():
            outward = (2 * side - 1) * np.eye(3, dtype=int)[axis]
            if tuple(cube + outward) not in cubes and is_marked(cube + 0.5 + outward / 2):
                corners = np.insert(SQUARE, axis, side, axis=1)
                marked.append(cell[(corners[:, None] == CUBE).all(axis=2).argmax(axis=1)])
    if marked:
        blocks.append(("quad", np.array(marked)))
    tags = [np.ones(len(block), int) for _, block in blocks]
    points = points.astype(float) if warp is None else warp(points.astype(float))
    mesh = meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    meshio.write(path, mesh, file_format="gmsh22", binary=False)
    return str(path)


def prism_spectrum(section, height, count, dirichlet):
    """Return the lowest eigenvalues of a prism from those of its cross-section, with Neumann or Dirichlet ends."""
    return np.sort(np.add.outer(section, (np.pi / height * np.arange(dirichlet, count + 1)) ** 2).ravel())[:count]
