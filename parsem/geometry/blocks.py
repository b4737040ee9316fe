"""From exact maps of the reference cube to polynomial patches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR, Mirror, Patches
from parsem.numerics import lobatto

Map = Callable[[Floats], Floats]  # from reference points (..., d) to positions (..., d)

HIGHEST_DEGREE = 64


class UnresolvedCurve(Exception):
    """No polynomial of a usable degree matches the map."""


def grid(axes: Sequence[Floats]) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


@cache
def _chebyshev(degree: int) -> tuple[Floats, Floats]:
    """Points, and the matrix from values there to coefficients; this one adds no rounding of its own."""
    steps = np.outer(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1) % (4 * degree + 4)
    cosines = np.cos(np.pi * steps / (2 * degree + 2))
    return cosines[1], 2 / (degree + 1) * cosines


def resolving_degree(line: Callable[[Floats], Floats], scale: float) -> int:
    """The degree at which a function on [-1, 1] is matched to the rounding in values of size `scale`."""
    points, transform = _chebyshev(HIGHEST_DEGREE + 12)
    sizes = np.abs(transform @ line(points).reshape(len(points), -1)).max(axis=1)
    degree = int(np.flatnonzero(sizes > 2e-15 * scale).max(initial=1))
    if degree > HIGHEST_DEGREE:
        raise UnresolvedCurve
    return degree


def jacobians(nodes: Floats, points: Sequence[Floats]) -> Floats:
    """The derivatives (..., coordinate, axis) of one patch on a tensor grid of reference points."""
    nodes = nodes - nodes[(0,) * len(points)]
    slopes = [lobatto.along(lobatto.derivative(nodes.shape[axis] - 1), nodes, axis) for axis in range(len(points))]
    return np.stack([lobatto.resample(slope, points) for slope in slopes], axis=-1)


def corners(nodes: Floats) -> Floats:
    return nodes[np.ix_(*[[0, -1]] * (nodes.ndim - 1))]


def number_points(points: Floats) -> Ints:
    """One number for each set of coinciding points, among a few."""
    flat = points.reshape(-1, points.shape[-1])
    same = (np.abs(flat[:, None] - flat) <= 1e-14 * np.abs(flat).max(axis=0)).all(axis=-1)
    return np.unique(same.argmax(axis=1), return_inverse=True)[1].reshape(points.shape[:-1])


@dataclass(frozen=True)
class Block:
    map: Map
    faces: Ints  # (d, 2), as in Patches

    def nodes(self) -> Floats:
        dimension = len(self.faces)
        few = np.array([-1, -0.4, 0.1, 1])
        scale = float(np.abs(self.map(grid([few] * dimension))).max())

        def degree(axis: int) -> int:
            def lines(x: Floats) -> Floats:
                return np.moveaxis(self.map(grid([x if a == axis else few for a in range(dimension)])), axis, 0)

            return resolving_degree(lines, scale)

        return self.map(grid([lobatto.nodes(degree(axis)) for axis in range(dimension)]))

    def kept(self, normal: Floats, label: int) -> "Block | None":
        """What lies on the positive side of a plane through zero, which is a face, a middle plane or clear of it."""
        dimension = len(self.faces)
        heights = self.map(grid([np.array([-1.0, 0, 1])] * dimension)) @ normal
        noise = 1e-14 * np.abs(heights).max()
        if heights.max() <= noise:
            return None
        faces = self.faces.copy()
        for axis, layer in np.ndindex(dimension, 3):
            if np.abs(heights.take(layer, axis)).max() > noise:
                continue
            if layer != 1:
                faces[axis, layer // 2] = label
                break
            upper = heights.take(2, axis).sum() > 0
            faces[axis, 0 if upper else 1] = label
            return Block(_half(self.map, np.eye(dimension)[axis], 1 if upper else -1), faces)
        return Block(self.map, faces)


def _half(whole: Map, axis: Floats, sign: int) -> Map:
    return lambda xi: whole(xi * (1 - axis / 2) + sign * axis / 2)


def interior_faces(dimension: int) -> Ints:
    return np.full((dimension, 2), INTERIOR)


@dataclass(frozen=True)
class BlockMesher:
    """Patches from a fixed set of blocks, whose mirrors all pass through `origin`."""

    blocks: Callable[[], Sequence[Block]]
    parts: tuple[str, ...]
    origin: tuple[float, ...]

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        blocks = self.blocks()
        for label, mirror in enumerate(mirrors, start=len(self.parts)):
            blocks = [half for block in blocks if (half := block.kept(np.array(mirror.normal), label))]
        nodes = tuple(block.nodes() for block in blocks)
        cells = number_points(np.array([corners(patch) for patch in nodes]))
        faces = np.array([block.faces for block in blocks])
        return Patches(cells, nodes, faces, np.array(self.origin), self.parts, tuple(mirrors))
