"""A mesh of elements, each a multilinear piece of a patch's reference cube."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.domain import Patches
from parsem.numerics import lobatto


class PatchMap:
    """A patch's map and its Jacobian, at scattered points."""

    def __init__(self, nodes: Floats) -> None:
        self.dimension = nodes.shape[-1]
        self.degrees = [size - 1 for size in nodes.shape[:-1]]
        slopes = [lobatto.along(lobatto.derivative(q), nodes, axis) for axis, q in enumerate(self.degrees)]
        series = np.stack([nodes, *slopes], axis=-1)
        for axis, degree in enumerate(self.degrees):
            series = lobatto.along(lobatto.to_legendre(degree), series, axis)
        self._series = series

    def __call__(self, reference: Floats) -> tuple[Floats, Floats]:
        flat = reference.reshape(-1, self.dimension)
        result = np.empty((len(flat), self.dimension, self.dimension + 1))
        step = max(1, 2_000_000 * len(self._series) // self._series.size)
        for start in range(0, len(flat), step):
            result[start : start + step] = self._evaluate(flat[start : start + step])
        result = result.reshape(*reference.shape, -1)
        return result[..., 0], result[..., 1:]

    def _evaluate(self, points: Floats) -> Floats:
        bases = [legvander(points[:, axis], degree) for axis, degree in enumerate(self.degrees)]
        values = bases[0] @ self._series.reshape(len(self._series), -1)
        for basis in bases[1:]:
            values = np.einsum("nq,nqr->nr", basis, values.reshape(*basis.shape, -1))
        return values.reshape(len(points), self.dimension, -1)


def blend(corners: Floats, points: Sequence[Floats], slope_axis: int | None = None) -> Floats:
    """Multilinear interpolation of (E, 2, ..., 2, d) corners on a tensor grid, or its derivative along an axis."""
    for axis, x in enumerate(points):
        if axis == slope_axis:
            corners = np.repeat(np.diff(corners, axis=axis + 1) / 2, len(x), axis=axis + 1)
        else:
            corners = lobatto.along(np.stack([(1 - x) / 2, (1 + x) / 2], axis=1), corners, axis + 1)
    return corners


@dataclass(frozen=True)
class Mesh:
    patches: Patches
    maps: tuple[PatchMap, ...]
    cells: Ints  # (E, 2, ..., 2): vertex numbers
    patch: Ints  # (E,)
    corners: Floats  # (E, 2, ..., 2, d): in the patch's reference cube
    faces: Ints  # (E, d, 2): labelled as in `Patches`
    degrees: Ints  # (E, d): equal along each chord

    @classmethod
    def of(cls, patches: Patches, degree: int) -> "Mesh":
        """One element a patch."""
        count, dimension = len(patches.cells), patches.dimension
        cube = np.stack(np.meshgrid(*[[-1.0, 1.0]] * dimension, indexing="ij"), axis=-1)
        return cls(
            patches,
            tuple(PatchMap(nodes) for nodes in patches.nodes),
            patches.cells,
            np.arange(count),
            np.broadcast_to(cube, (count, *cube.shape)),
            patches.faces,
            np.full((count, dimension), degree),
        )

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dimension(self) -> int:
        return self.patches.dimension

    @property
    def approximate_nodes(self) -> int:
        """The number of nodes, less about half of those on the boundary."""
        return int(self.degrees.prod(axis=1).sum())

    def locate(self, elements: Ints, points: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Positions less the origin (E, *grid, d) and Jacobians (E, *grid, d, axis) on a tensor grid."""
        corners, patch = self.corners[elements], self.patch[elements]
        reference = blend(corners, points)
        position, jacobian = np.empty_like(reference), np.empty((*reference.shape, self.dimension))
        order = np.argsort(patch, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(patch[order])) + 1):
            position[members], jacobian[members] = self.maps[patch[members[0]]](reference[members])
        # The chain rule, since differences of positions would lose the digits of a tiny element.
        inner = np.stack([blend(corners, points, axis) for axis in range(self.dimension)], axis=-1)
        return position, jacobian @ inner

    @cached_property
    def survey(self) -> tuple[Floats, Floats]:
        """Positions and Jacobians of all elements on a small Lobatto grid, for sizes and shapes."""
        return self.locate(np.arange(len(self)), [lobatto.nodes(8 if self.dimension == 2 else 6)] * self.dimension)

    @cached_property
    def lengths(self) -> Floats:
        """(E, d): the longest line along each axis, lengthened where it is parametrised unevenly."""
        speeds = np.linalg.norm(self.survey[1], axis=-2)
        weights = lobatto.weights(speeds.shape[1] - 1) / 2
        lengths = []
        for axis in range(self.dimension):
            speed = np.moveaxis(speeds[..., axis], axis + 1, -1)
            lengths.append((speed @ weights + speed.max(axis=-1)).reshape(len(self), -1).max(axis=1))
        return np.stack(lengths, axis=1)

    @cached_property
    def boxes(self) -> Bools:
        """The elements that are rectangles or boxes."""
        jacobians = self.survey[1].reshape(len(self), -1, self.dimension, self.dimension)
        skew = 1 - np.linalg.det(jacobians[:, 0]) / np.linalg.norm(jacobians[:, 0], axis=1).prod(axis=1)
        return (skew < 1e-12) & (np.ptp(jacobians, axis=1).max(axis=(1, 2)) < 1e-9 * self.lengths.max(axis=1))

    @cached_property
    def bends(self) -> Floats:
        """(E, d): the largest change of the tangent along a line, relative to the longest line's tangent."""
        bends = []
        for axis in range(self.dimension):
            steps = np.linalg.norm(np.diff(self.survey[1][..., axis], axis=axis + 1), axis=-1)
            bends.append(steps.sum(axis=axis + 1).reshape(len(self), -1).max(axis=1))
        return 2 * np.stack(bends, axis=1) / self.lengths
