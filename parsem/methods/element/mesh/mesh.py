"""A mesh of elements, each the image of a multilinear piece of a patch's reference cube.

An element's map is the composition x = F(G(ξ)). G is multilinear, from the element's cube [−1, 1]^d into the patch's
cube, and F is the patch's polynomial map. So subdivision changes G alone, and never approximates the boundary again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.domain import Patches
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import NodalRule, Rules, nodal_rule

# By dimension, the degree of the Lobatto grid on which elements are measured. A tuning choice; it is even, so that the
# grid holds the centre.
SAMPLE_DEGREE = {2: 8, 3: 6}
# The number of doubles in the largest temporary array of a `PatchMap`. It bounds the memory, and changes no result.
CHUNK_SIZE = 2_000_000
# An element is a box if its axes are orthogonal, and its Jacobian is constant, to these relative tolerances. They allow
# for rounding, and only the cost model and the division of elements among ranks depend on them.
BOX_SKEW = 1e-12
BOX_VARIATION = 1e-9


class PatchMap:
    """A patch's polynomial map F and its Jacobian, evaluated at scattered points from their Legendre series."""

    def __init__(self, nodes: Floats) -> None:
        """`nodes` holds the positions (*grid, d) at the patch's Lobatto nodes."""
        self.dimension = nodes.shape[-1]
        self.degrees = [size - 1 for size in nodes.shape[:-1]]
        # Differences from one node keep the digits of a small patch's derivatives.
        local = nodes - nodes[(0,) * self.dimension]
        slopes = [lobatto.along(lobatto.derivative(q), local, axis) for axis, q in enumerate(self.degrees)]
        series = np.stack([nodes, *slopes], axis=-1)
        for axis, degree in enumerate(self.degrees):
            series = lobatto.along(lobatto.to_legendre(degree), series, axis)
        self._series = series  # (*orders, d, 1 + d): F, then its derivative along each axis

    def __call__(self, reference: Floats) -> tuple[Floats, Floats]:
        """Return the positions (..., d) and Jacobians (..., d, axis) at reference points (..., d)."""
        result = _sum_series(self._series, reference)
        return result[..., 0], result[..., 1:]

    def positions(self, reference: Floats) -> Floats:
        """Return the positions alone, which is faster."""
        return _sum_series(self._series[..., 0], reference)


def _sum_series(series: Floats, points: Floats) -> Floats:
    """Sum a tensor Legendre series (*orders, ...) at points (..., d), one axis at a time and in chunks."""
    dimension = points.shape[-1]
    flat, step = points.reshape(-1, dimension), max(1, CHUNK_SIZE * len(series) // series.size)
    result = np.empty((len(flat), series[(0,) * dimension].size))
    for start in range(0, len(flat), step):
        bases = [legvander(flat[start : start + step, axis], series.shape[axis] - 1) for axis in range(dimension)]
        values = bases[0] @ series.reshape(len(series), -1)
        for basis in bases[1:]:
            values = np.einsum("nq,nqr->nr", basis, values.reshape(*basis.shape, -1))
        result[start : start + step] = values
    return result.reshape(*points.shape[:-1], *series.shape[dimension:])


def multilinear(vertices: Floats, points: Sequence[Floats], derivative_axis: int | None = None) -> Floats:
    """Interpolate (E, 2, ..., 2, d) vertices on the tensor grid of `points`, or differentiate that along an axis."""
    values = vertices
    for axis, x in enumerate(points):
        if axis == derivative_axis:
            values = np.repeat(np.diff(values, axis=axis + 1) / 2, len(x), axis=axis + 1)
        else:
            values = lobatto.along(np.stack([(1 - x) / 2, (1 + x) / 2], axis=1), values, axis + 1)
    return values


@dataclass(frozen=True)
class Mesh:
    """A conforming mesh of E elements with their degrees. Positions are measured from `patches.origin`."""

    patches: Patches
    maps: tuple[PatchMap, ...]  # one per patch
    cells: Ints  # (E, 2, ..., 2): vertex numbers
    patch: Ints  # (E,): the patch that each element lies in
    # The vertices lie at anchor + offset in the patch's reference cube. The anchor of a tiny element is at its graded
    # corner, so that its offsets keep their digits.
    anchors: Floats  # (E, d)
    offsets: Floats  # (E, 2, ..., 2, d)
    faces: Ints  # (E, d, 2): by axis and side, labelled as in `Patches.faces`
    degrees: Ints  # (E, d): equal throughout each strip
    # (E, d): equal throughout each strip, and 0 on a polynomial one. With None all are, as they must be to subdivide.
    bandwidths: Floats | None = None

    @classmethod
    def of(cls, patches: Patches, degree: int) -> "Mesh":
        """Return the coarse mesh, which has one element of the given degree per patch."""
        count, dimension = len(patches.cells), patches.dimension
        cube = np.stack(np.meshgrid(*[[-1.0, 1.0]] * dimension, indexing="ij"), axis=-1)
        return cls(
            patches=patches,
            maps=tuple(PatchMap(nodes) for nodes in patches.nodes),
            cells=patches.cells,
            patch=np.arange(count),
            anchors=np.zeros((count, dimension)),
            offsets=np.broadcast_to(cube, (count, *cube.shape)),
            faces=patches.faces,
            degrees=np.full((count, dimension), degree),
        )

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dimension(self) -> int:
        return self.patches.dimension

    @property
    def copies(self) -> int:
        """The number of mirror images of the mesh, itself included, that make up the domain."""
        return 2 ** len(self.patches.mirrors)

    @property
    def approximate_nodes(self) -> int:
        """Σ p₁⋯p_d over the elements: the number of nodes, less about half of those on the boundary."""
        return int(self.degrees.prod(axis=1).sum())

    def rules(self, element: int) -> Rules:
        """Return the nodal rule along each axis of an element."""
        bandwidths = np.zeros(self.dimension) if self.bandwidths is None else self.bandwidths[element]
        return tuple(map(nodal_rule, self.degrees[element], bandwidths))

    def distinct_rules(self) -> Iterator[tuple[NodalRule, Bools]]:
        """Yield each rule of the mesh, with (E, d) the elements and axes that have it."""
        bandwidths = np.zeros(self.degrees.shape) if self.bandwidths is None else self.bandwidths
        for degree, bandwidth in sorted(set(zip(self.degrees.flat, bandwidths.flat, strict=True))):
            yield nodal_rule(degree, bandwidth), (self.degrees == degree) & (bandwidths == bandwidth)

    def with_rules(self, degrees: Ints, bandwidths: Floats | None = None) -> "Mesh":
        """Return the same elements with other degrees and bandwidths. What has been measured of them is kept."""
        mesh = replace(self, degrees=degrees, bandwidths=bandwidths)
        vars(mesh).update({name: value for name, value in vars(self).items() if name not in vars(mesh)})
        return mesh

    def at_degree(self, degree: int) -> "Mesh":
        """Return the same elements with polynomials of one degree."""
        return self.with_rules(np.full_like(self.degrees, degree))

    def locate(self, elements: Ints, points: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Return the positions (n, *grid, d) and Jacobians (n, *grid, d, axis) of n elements on a tensor grid."""
        vertices = self.offsets[elements]
        reference = self._in_patches(elements, multilinear(vertices, points))
        positions, outer = np.empty_like(reference), np.empty((*reference.shape, self.dimension))
        for patch_map, members in self._by_patch(elements):
            positions[members], outer[members] = patch_map(reference[members])
        # Use the chain rule, since differences of positions would lose the digits of a tiny element.
        inner = np.stack([multilinear(vertices, points, axis) for axis in range(self.dimension)], axis=-1)
        return positions, outer @ inner

    def grid_positions(self, element: int, points: Sequence[Floats]) -> Floats:
        """Return the positions (*grid, d) of one element on a tensor grid."""
        elements = np.array([element])
        return self.maps[self.patch[element]].positions(
            self._in_patches(elements, multilinear(self.offsets[elements], points))
        )[0]

    def positions_at(self, elements: Ints, reference: Floats) -> Floats:
        """Return the positions (n, ..., d) of n elements, each at its own reference points (n, ..., d)."""
        flat = reference.reshape(len(elements), -1, self.dimension)
        offsets = self.offsets[elements][:, None]
        for axis in range(self.dimension):
            share = ((1 + flat[..., axis]) / 2)[(..., *[None] * (self.dimension - axis))]
            offsets = (1 - share) * offsets[:, :, 0] + share * offsets[:, :, 1]
        positions = self._in_patches(elements, offsets)
        for patch_map, members in self._by_patch(elements):
            positions[members] = patch_map.positions(positions[members])
        return positions.reshape(reference.shape)

    def _in_patches(self, elements: Ints, offsets: Floats) -> Floats:
        return offsets + self.anchors[elements][(slice(None), *[None] * (offsets.ndim - 2))]

    def _by_patch(self, elements: Ints) -> Iterator[tuple[PatchMap, Ints]]:
        """Yield each patch's map, with the places in `elements` of those that lie in it."""
        patch = self.patch[elements]
        order = np.argsort(patch, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(patch[order])) + 1):
            yield self.maps[patch[members[0]]], members

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        return self.locate(np.arange(len(self)), [lobatto.nodes(SAMPLE_DEGREE[self.dimension])] * self.dimension)

    @property
    def sample_positions(self) -> Floats:
        """(E, *grid, d): positions on a small Lobatto grid that is the same for all elements."""
        return self._samples[0]

    @property
    def sample_jacobians(self) -> Floats:
        """(E, *grid, d, axis): the Jacobians at `sample_positions`."""
        return self._samples[1]

    @cached_property
    def lengths(self) -> Floats:
        """(E, d): the element size h along each axis, which is the largest mean|∂x/∂ξ| + max|∂x/∂ξ| of its grid lines.

        For an evenly parametrised line this is its length. An uneven one counts as longer, since its nodes are
        further apart in places.
        """
        speeds = np.linalg.norm(self.sample_jacobians, axis=-2)
        mean_weights = lobatto.weights(speeds.shape[1] - 1) / 2
        lengths = []
        for axis in range(self.dimension):
            speed = np.moveaxis(speeds[..., axis], axis + 1, -1)
            lengths.append((speed @ mean_weights + speed.max(axis=-1)).reshape(len(self), -1).max(axis=1))
        return np.stack(lengths, axis=1)

    @cached_property
    def is_box(self) -> Bools:
        """(E,): whether each element is a rectangle or a rectangular box, with an affine map."""
        jacobians = self.sample_jacobians.reshape(len(self), -1, self.dimension, self.dimension)
        skew = 1 - np.linalg.det(jacobians[:, 0]) / np.linalg.norm(jacobians[:, 0], axis=1).prod(axis=1)
        variation = np.ptp(jacobians, axis=1).max(axis=(1, 2))
        return (skew < BOX_SKEW) & (variation < BOX_VARIATION * self.lengths.max(axis=1))

    @cached_property
    def bends(self) -> Floats:
        """(E, d): the largest total variation of the tangent ∂x/∂ξ along a grid line, divided by h/2.

        It is 0 for a straight, evenly parametrised element, and the angle in radians for a circular arc.
        """
        variations = []
        for axis in range(self.dimension):
            steps = np.linalg.norm(np.diff(self.sample_jacobians[..., axis], axis=axis + 1), axis=-1)
            variations.append(steps.sum(axis=axis + 1).reshape(len(self), -1).max(axis=1))
        return 2 * np.stack(variations, axis=1) / self.lengths
