"""Mesh files of triangles and tetrahedra on unions of cubes, and the spectrum of the unit cube."""

import itertools

import meshio
import numpy as np


def box_spectrum(dimension, count, dirichlet=False, sides=None):
    """Return the lowest eigenvalues of a box with the Neumann or the Dirichlet condition."""
    modes = np.array(list(itertools.product(range(dirichlet, 30), repeat=dimension)))
    return np.pi**2 * np.sort(((modes / (sides or 1)) ** 2).sum(axis=1))[:count]


def grid_mesh(dimension, steps, keep=None, jitter=0.0):
    """Return points and simplices on the unit cube, each of its steps^d cubes cut into d! simplices.

    `keep(centre)` chooses the cubes. `jitter` moves the inner points by up to that fraction of a step.
    """
    shape, cells = [steps + 1] * dimension, []
    for cube in np.ndindex(*[steps] * dimension):
        if keep is None or keep((np.array(cube) + 0.5) / steps):
            signs = np.where(2 * np.array(cube) >= steps, 1, -1)  # the diagonals point away from the middle
            for axes in itertools.permutations(range(dimension)):
                path = np.cumsum([np.array(cube) + (signs < 0), *(signs * np.eye(dimension, dtype=int))[list(axes)]], 0)
                cells.append(np.ravel_multi_index(path.T, shape))
    points = np.array(list(np.ndindex(*shape)), float)
    random = np.random.default_rng(1)
    points += jitter * random.uniform(-1, 1, points.shape) * ((points > 0) & (points < steps))
    shuffled = random.permutation(len(points))
    return points[np.argsort(shuffled)] / steps, random.permuted(shuffled[np.array(cells)], axis=1)


def write(path, points, cells, bend=None):
    """Write a mesh as VTU, and return its name. With `bend`, the cells are quadratic, and it moves all their nodes."""
    dimension, kind = points.shape[1], "tetra" if points.shape[1] == 3 else "triangle"
    if bend is not None:
        pairs = np.sort(cells[:, [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]][: 3 * dimension - 3]], axis=2)
        edges, numbers = np.unique(pairs.reshape(-1, 2), axis=0, return_inverse=True)
        cells = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
        points, kind = bend(np.vstack([points, points[edges].mean(axis=1)])), kind + str(cells.shape[1])
    meshio.write(path, meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - dimension))), [(kind, cells)]))
    return str(path)


def without_corner(centre):
    """Keep the L-shape, or the Fichera corner."""
    return not (centre > 0.5).all()
