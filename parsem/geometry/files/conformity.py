"""Checks that a file's cells are the right way out and fit together."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import KDTree

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.files.cells import Cubes
from parsem.geometry.files.reading import BadMesh
from parsem.numerics import lobatto

_TOUCHING = 1e-4  # in reference coordinates: a hanging node written with few digits still lies this near its edge


@dataclass(frozen=True)
class Faces:
    """The faces of all patches, numbered by patch, then axis, then side."""

    vertices: Ints  # (F, 2^(d-1))
    middles: Floats  # (F, d)
    outer: Bools


def oriented(cubes: Cubes) -> Cubes:
    """With positive Jacobians, whichever way round the file has its cells."""
    dimension, count = cubes.dimension, len(cubes.cells)
    points = np.linspace(-1, 1, 4 * cubes.degree + 1 if cubes.degree > 1 else 2 * dimension - 1)
    signs = np.zeros(count)
    for rows in np.array_split(np.arange(count), 1 + count * len(points) ** dimension // 500_000):
        if len(rows):
            determinants = np.linalg.det(cubes.select(rows).jacobians(points)).reshape(len(rows), -1)
            floor = 1e-10 * np.abs(determinants).max(axis=1, keepdims=True)
            signs[rows] = (determinants > floor).all(axis=1) * 1 - (determinants < -floor).all(axis=1)
    if not signs.all():
        raise BadMesh(
            f"has an inverted or flattened cell: {cubes.name(int(np.argmin(np.abs(signs))))}. Its Jacobian changes "
            "sign or vanishes. Check the order of its nodes, or optimise the mesh so that every cell is convex"
        )
    cells, nodes = cubes.cells.copy(), cubes.nodes.copy()
    cells[signs < 0], nodes[signs < 0] = cells[signs < 0, ::-1], nodes[signs < 0, ::-1]
    return replace(cubes, cells=cells, nodes=nodes)


def on_faces(values: Floats, dimension: int) -> Floats:
    """From (P, n, ..., n, ...) to (F, n^(d-1), ...)."""
    faces = np.stack([values.take(-side, axis + 1) for axis, side in np.ndindex(dimension, 2)], axis=1)
    return faces.reshape(2 * dimension * len(values), -1, *values.shape[dimension + 1 :])


def matched_faces(cubes: Cubes) -> Faces:
    """Each face must belong to one cell, or to two that lie on opposite sides of it and give it one shape."""
    dimension, per_patch = cubes.dimension, 2 * cubes.dimension
    vertices = on_faces(cubes.cells, dimension)
    _, numbers, counts = np.unique(np.sort(vertices), axis=0, return_inverse=True, return_counts=True)
    numbers = numbers.ravel()
    if counts.max() > 2:
        crowded = np.flatnonzero(numbers == counts.argmax())
        raise BadMesh(
            f"is not conforming: {len(crowded)} cells share one side of {cubes.name(crowded[-1] // per_patch)}. "
            "Remove the cells that overlap"
        )
    shared = np.flatnonzero(counts[numbers] == 2)
    first, second = shared[np.argsort(numbers[shared], kind="stable")].reshape(-1, 2).T
    three, middle = np.array([-1.0, 0, 1]), 3 ** (dimension - 1) // 2
    gradients = np.linalg.inv(on_faces(cubes.jacobians(three), dimension)[:, middle])
    faces = np.arange(len(vertices))
    normals = gradients[faces, faces % per_patch // 2] * (2 * (faces % 2) - 1)[:, None]
    folded = (normals[first] * normals[second]).sum(axis=1) > 0
    if folded.any():
        pair = first[folded][0] // per_patch, second[folded][0] // per_patch
        raise BadMesh(
            f"has an inverted cell: {cubes.name(pair[0])}, and {cubes.name(pair[1])}, are folded over each other. "
            "Move their nodes, or mesh again"
        )
    # Sorted projections do not depend on which way round each cell sees the face.
    shapes = np.sort(on_faces(cubes.nodes, dimension), axis=1)
    sizes = np.ptp(shapes, axis=1).max(axis=1)
    apart = (
        np.abs(shapes[first] - shapes[second]).max(axis=(1, 2), initial=0)
        > 1e-9 * sizes[first] + 1e-11 * np.abs(shapes).max()
    )
    if apart.any():
        pair = first[apart][0] // per_patch, second[apart][0] // per_patch
        raise BadMesh(
            f"is not conforming: {cubes.name(pair[0])}, and {cubes.name(pair[1])}, curve their common side "
            "differently. Give them the same order and the same nodes there"
        )
    return Faces(vertices, on_faces(cubes.at(three), dimension)[:, middle], counts[numbers] == 1)


def check_boundary(cubes: Cubes, faces: Faces, may_be_slit: Bools) -> None:
    """No boundary face may lie against or inside another cell, except where two that `may_be_slit` form a slit."""
    dimension = cubes.dimension
    outer = np.flatnonzero(faces.outer)
    tree = KDTree(faces.middles[outer])
    twins = outer[tree.query_pairs(1e-12 * np.abs(cubes.nodes).max(), output_type="ndarray")]
    suspects = np.ones(len(faces.outer), bool)
    suspects[twins[may_be_slit[twins].all(axis=1)]] = False
    flat = cubes.nodes.reshape(len(cubes.nodes), -1, dimension)
    centers = flat.mean(axis=1)
    near = tree.query_ball_point(centers, 1.1 * np.linalg.norm(flat - centers[:, None], axis=-1).max(axis=1))
    patches = np.repeat(np.arange(len(flat)), list(map(len, near)))
    candidates = outer[np.concatenate(near).astype(int)]
    others = suspects[candidates] & (candidates // (2 * dimension) != patches)
    patches, candidates = patches[others], candidates[others]
    for start in range(0, len(patches), 5000):
        batch = slice(start, start + 5000)
        inside = _contains(cubes.nodes[patches[batch]], faces.middles[candidates[batch]])
        if inside.any():
            patch, face = patches[batch][inside][0], candidates[batch][inside][0]
            raise BadMesh(
                f"is not conforming at {cubes.place(faces.middles[face])}: cells {cubes.sources[patch]} and "
                f"{cubes.sources[face // (2 * dimension)]} touch or overlap there without sharing a whole side. "
                "Remove hanging nodes and merge duplicate ones (in Gmsh: `Coherence Mesh;`); for a slit, give both of "
                "its sides a physical name"
            )


def _contains(nodes: Floats, targets: Floats) -> Bools:
    """Whether each closed patch holds its target, by Newton's method kept to the reference cube."""
    dimension, degree = targets.shape[1], nodes.shape[1] - 1
    reference = np.zeros_like(targets)

    def value(weights: list[Floats]) -> Floats:
        result = nodes
        for weight in weights:
            result = np.einsum("pi,pi...->p...", weight, result)
        return result

    for _ in range(8):
        weights = [legvander(xi, degree) @ lobatto.to_legendre(degree) for xi in reference.T]
        slopes = [
            value([w @ lobatto.derivative(degree) if a == axis else w for a, w in enumerate(weights)])
            for axis in range(dimension)
        ]
        step = np.linalg.solve(np.stack(slopes, axis=-1), (targets - value(weights))[..., None])[..., 0]
        reference = (reference + step).clip(-1, 1)
    return np.abs(step).max(axis=1) < _TOUCHING
