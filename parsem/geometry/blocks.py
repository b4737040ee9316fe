"""Turn exact maps of the reference cube (blocks) into polynomial patches.

The disk, the ball and the other separable shapes are covered by a few blocks with maps in closed form. Each map is
interpolated at Gauss-Lobatto nodes, at the least degree that matches it to rounding. The module also holds the small
operations on patches that all meshers share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR, Mirror, Patches
from parsem.numerics import lobatto

Map = Callable[[Floats], Floats]  # from reference points (..., d) to positions (..., d)

# The highest degree of a patch's map. A tuning choice: a curve that needs more is cheaper in several patches.
HIGHEST_DEGREE = 64
# Chebyshev coefficients beyond HIGHEST_DEGREE that must be seen to vanish. A safety factor against sparse series.
_EXTRA_COEFFICIENTS = 12
# A Chebyshev coefficient below this fraction of the values is rounding noise: about ten machine epsilons.
_COEFFICIENT_NOISE = 2e-15
# Positions that agree to this fraction of their size are equal: about fifty machine epsilons.
_POSITION_NOISE = 1e-14
# Where a map is sampled across the axis under test. Any asymmetric points that include both ends would do.
_PROBES = np.array([-1, -0.4, 0.1, 1])


class UnresolvedCurve(Exception):
    """No polynomial up to HIGHEST_DEGREE matches a map to rounding."""


def grid(axes: Sequence[Floats]) -> Floats:
    """Return the tensor grid (n1, ..., nd, d) of d arrays of coordinates."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


@cache
def _chebyshev_transform(degree: int) -> tuple[Floats, Floats]:
    """Return the Chebyshev points of the first kind, and the matrix from values there to Chebyshev coefficients.

    The multiples of π are reduced in integers, so that the cosines carry no rounding error of a large argument.
    """
    steps = np.outer(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1) % (4 * degree + 4)
    cosines = np.cos(np.pi * steps / (2 * degree + 2))
    return cosines[1], 2 / (degree + 1) * cosines


def resolving_degree(function: Callable[[Floats], Floats], scale: float) -> int:
    """Return the least degree that matches a function on [-1, 1] to the rounding in values of size `scale`.

    This is the index of its last Chebyshev coefficient above the noise. The function maps (n,) to (n, ...).
    """
    points, transform = _chebyshev_transform(HIGHEST_DEGREE + _EXTRA_COEFFICIENTS)
    magnitudes = np.abs(transform @ function(points).reshape(len(points), -1)).max(axis=1)
    degree = int(np.flatnonzero(magnitudes > _COEFFICIENT_NOISE * scale).max(initial=1))
    if degree > HIGHEST_DEGREE:
        raise UnresolvedCurve
    return degree


def jacobians(nodes: Floats, points: Sequence[Floats]) -> Floats:
    """Return the Jacobian matrices ∂x_i/∂ξ_j, as (n1, ..., nd, i, j), of one patch on a tensor grid of points ξ."""
    nodes = nodes - nodes[(0,) * len(points)]  # a small patch far from the origin would lose digits
    columns = [lobatto.along(lobatto.derivative(nodes.shape[axis] - 1), nodes, axis) for axis in range(len(points))]
    return np.stack([lobatto.resample(column, points) for column in columns], axis=-1)


def corners(nodes: Floats) -> Floats:
    """Return the positions (2, ..., 2, d) of one patch's vertices."""
    return nodes[np.ix_(*[[0, -1]] * (nodes.ndim - 1))]


def number_points(points: Floats) -> Ints:
    """Number points (..., d) from 0, giving one number to those that coincide. The work is quadratic: use it on few."""
    flat = points.reshape(-1, points.shape[-1])
    same = (np.abs(flat[:, None] - flat) <= _POSITION_NOISE * np.abs(flat).max(axis=0)).all(axis=-1)
    return np.unique(same.argmax(axis=1), return_inverse=True)[1].reshape(points.shape[:-1])


def interior_faces(dimension: int) -> Ints:
    """Return the face labels (d, 2) of a patch that does not touch the boundary."""
    return np.full((dimension, 2), INTERIOR)


@dataclass(frozen=True)
class Block:
    """An exact map of the reference cube, with the labels of its faces."""

    map: Map
    faces: Ints  # (d, 2), as in Patches

    def nodes(self) -> Floats:
        """Sample the map at Gauss-Lobatto nodes, of the degree along each axis that matches it to rounding."""
        dimension = len(self.faces)
        scale = float(np.abs(self.map(grid([_PROBES] * dimension))).max())

        def degree(axis: int) -> int:
            def lines(x: Floats) -> Floats:
                return np.moveaxis(self.map(grid([x if a == axis else _PROBES for a in range(dimension)])), axis, 0)

            return resolving_degree(lines, scale)

        return self.map(grid([lobatto.nodes(degree(axis)) for axis in range(dimension)]))

    def positive_part(self, normal: Floats, label: int) -> "Block | None":
        """Return the part of the block with x · normal ≥ 0, if any. A face on the plane gets `label`.

        The plane must contain a face of the block, be one of its middle planes ξ_j = 0, or miss its interior.
        """
        dimension = len(self.faces)
        heights = self.map(grid([np.array([-1.0, 0, 1])] * dimension)) @ normal
        noise = _POSITION_NOISE * np.abs(heights).max()
        if heights.max() <= noise:
            return None
        faces = self.faces.copy()
        for axis, layer in np.ndindex(dimension, 3):
            if np.abs(heights.take(layer, axis)).max() > noise:
                continue
            if layer != 1:  # a face lies on the plane
                faces[axis, layer // 2] = label
                break
            keeps_upper_half = heights.take(2, axis).sum() > 0
            faces[axis, 0 if keeps_upper_half else 1] = label
            return Block(_half_map(self.map, np.eye(dimension)[axis], 1 if keeps_upper_half else -1), faces)
        return Block(self.map, faces)


def _half_map(whole: Map, direction: Floats, sign: int) -> Map:
    """Restrict a map to the half sign * ξ · direction ≥ 0 of the cube, where `direction` is a coordinate vector."""
    return lambda xi: whole(xi * (1 - direction / 2) + sign * direction / 2)


@dataclass(frozen=True)
class BlockMesher:
    """The mesher of a shape with a fixed set of blocks. Its mirrors must all pass through `origin`."""

    blocks: Callable[[], Sequence[Block]]  # positions are relative to `origin`
    parts: tuple[str, ...]
    origin: tuple[float, ...]

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        blocks = self.blocks()
        for label, mirror in enumerate(mirrors, start=len(self.parts)):
            blocks = [half for block in blocks if (half := block.positive_part(np.array(mirror.normal), label))]
        nodes = tuple(block.nodes() for block in blocks)
        cells = number_points(np.array([corners(patch) for patch in nodes]))
        faces = np.array([block.faces for block in blocks])
        return Patches(cells, nodes, faces, np.array(self.origin), self.parts, tuple(mirrors))
