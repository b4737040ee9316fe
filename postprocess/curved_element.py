"""The curved elements of a stored eigenfunction: their maps from the reference cube, and the function on them.

The file gives positions and values at a tensor grid of Gauss-Lobatto nodes in the reference cube [-1, 1]^d. Both are
converted to Legendre series. A series is an array of shape (p_1 + 1, ..., p_d + 1, components).
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from postprocess.arrays import Floats, Ints

# Safety factors over rounding. They guard the inversion of the map against noise in the stored positions.
POSITION_ROUNDING = 16 * np.finfo(float).eps  # the error of a stored position, relative to the largest coordinate
NEGLIGIBLE_COEFFICIENT = 1e-13  # of the map's series, relative to the element's size
# Newton's method stops at a step this short (in reference coordinates), at a residual this small (relative to the
# element's size), or after this many steps. The first two are at rounding level; the last is a safety limit.
SHORTEST_STEP = 1e-13
SMALLEST_RESIDUAL = 1e-15
MOST_NEWTON_STEPS = 30
SINGULAR_RETREAT = 1e-6  # a heuristic step towards the centre, from a point where the Jacobian is singular
CHUNK_ENTRIES = 2_000_000  # the size of the temporary arrays in an evaluation; it affects only memory


class CurvedElement:
    """The polynomial map x(ξ) of an element, and the polynomial u(ξ) on it, for ξ in [-1, 1]^d.

    The map is held relative to the element's centre, so that a tiny element far from the origin keeps its digits.

    Attributes:
        degrees: (d,) The polynomial degree along each reference axis.
        centre, extent: (d,) The centre and the side lengths of the bounding box of the nodes.
    """

    def __init__(self, degrees: Ints, points: Floats, values: Floats) -> None:
        """Take the positions (nodes, d) and the values (nodes,) at the nodes, with the last axis running fastest."""
        self.degrees, self.dimension = degrees, len(degrees)
        self.centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self.extent = np.ptp(points, axis=0)
        to_series = [_nodal_to_legendre(int(degree)) for degree in degrees]
        self._function = _apply_per_axis(values.reshape(*degrees + 1, 1), to_series)
        full_map = _apply_per_axis((points - self.centre).reshape(*degrees + 1, -1), to_series)
        # The map needs far fewer terms than the function, and the rest are noise that would upset Newton's method.
        noise = POSITION_ROUNDING * np.abs(points).max() + NEGLIGIBLE_COEFFICIENT * self.extent.max()
        map_degrees = np.argwhere(np.abs(full_map).max(axis=-1) > noise).max(axis=0, initial=1)
        self._map = full_map[tuple(slice(degree + 1) for degree in map_degrees)]

    def values_at(self, reference: Floats) -> Floats:
        """Return u (points,) at reference points (points, d)."""
        return _evaluate_at(self._function, reference)[:, 0]

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """Solve x(ξ) = point for each of the points (points, d), by Newton's method confined to the reference cube.

        Return the best ξ (points, d) and the distances |x(ξ) - point| (points,). A distance is at rounding level if
        the point is in the element.
        """
        targets = points - self.centre
        iterates = self._starting_guesses(targets)
        best, distances = iterates.copy(), np.full(len(points), np.inf)
        active = np.arange(len(points))
        for _ in range(MOST_NEWTON_STEPS):
            evaluated = _evaluate_at(self._map_and_derivatives, iterates).reshape(len(active), -1, self.dimension)
            residuals, jacobians = targets[active] - evaluated[:, 0], evaluated[:, 1:].transpose(0, 2, 1)
            norms = np.linalg.norm(residuals, axis=1)
            closer = norms < distances[active]
            best[active[closer]], distances[active[closer]] = iterates[closer], norms[closer]

            singular = np.linalg.det(jacobians) == 0  # on an edge that has collapsed to a point
            jacobians[singular], residuals[singular] = np.eye(self.dimension), 0
            steps = np.linalg.solve(jacobians, residuals[..., None])[..., 0].clip(-1, 1)
            moved = np.clip(iterates + steps, -1, 1)
            moved[singular] *= 1 - SINGULAR_RETREAT

            still_moving = np.abs(moved - iterates).max(axis=1) > SHORTEST_STEP
            unconverged = still_moving & (norms > SMALLEST_RESIDUAL * self.extent.max())
            active, iterates = active[unconverged], moved[unconverged]
            if not len(active):
                break
        return best, distances

    def _starting_guesses(self, targets: Floats) -> Floats:
        """Return, for each target, the point of a Chebyshev grid whose image is nearest to it.

        The grid is strictly inside the cube, where the Jacobian is regular even if an edge has collapsed.
        """
        from scipy.spatial import KDTree

        axes = [np.cos(np.pi * (np.arange(size + 2) + 0.5) / (size + 2)) for size in self._map.shape[:-1]]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, self.dimension)
        images = _evaluate_on_grid(self._map, axes).reshape(grid.shape)
        return grid[KDTree(images).query(targets)[1]]

    @cached_property
    def _map_and_derivatives(self) -> Floats:
        """One series with the (d + 1)·d components x, ∂x/∂ξ_1, ..., ∂x/∂ξ_d."""
        derivatives = [np.zeros_like(self._map) for _ in self.degrees]
        for axis, derivative in enumerate(derivatives):
            derivative[(slice(None),) * axis + (slice(-1),)] = legendre.legder(self._map, axis=axis)
        return np.concatenate([self._map, *derivatives], axis=-1)


def resample(degrees: Ints, points: Floats, values: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Interpolate many elements of the same degrees (d,) to uniform reference grids with `counts` (d,) cells per axis.

    Take the positions (elements, nodes, d) and the values (elements, nodes), and return them on the grids. Where an
    element's map reverses orientation, its first axis is reversed, so that all the cells are positively oriented.
    """
    dimension = len(degrees)
    origins = points[:, :1]  # subtracted, so that a tiny element far from the origin keeps its digits
    fields = np.concatenate([points - origins, values[..., None]], axis=-1)
    nodal = np.moveaxis(fields, 0, 1).reshape(*degrees + 1, len(points), dimension + 1)
    series = _apply_per_axis(nodal, [_nodal_to_legendre(int(degree)) for degree in degrees])

    centre = [np.zeros(1)] * dimension
    derivatives = [_evaluate_on_grid(legendre.legder(series, axis=axis), centre) for axis in range(dimension)]
    jacobians = np.stack([derivative.reshape(len(points), -1)[:, :dimension] for derivative in derivatives], axis=1)
    is_mirrored = np.linalg.det(jacobians) < 0

    sampled = _evaluate_on_grid(series, [np.linspace(-1, 1, count + 1) for count in counts])
    sampled = np.moveaxis(sampled, dimension, 0)
    sampled[is_mirrored] = sampled[is_mirrored, ::-1]
    sampled = sampled.reshape(len(points), -1, dimension + 1)
    return origins + sampled[..., :dimension], sampled[..., dimension]


@cache
def _nodal_to_legendre(degree: int) -> Floats:
    """Return the matrix that takes values at the Gauss-Lobatto nodes to Legendre coefficients."""
    from scipy.special import roots_gegenbauer

    inner_nodes = roots_gegenbauer(degree - 1, 1.5)[0] if degree > 1 else []
    return np.linalg.inv(legendre.legvander(np.r_[-1, inner_nodes, 1], degree))


def _apply_per_axis(array: Floats, matrices: Sequence[Floats]) -> Floats:
    """Apply the first matrix along the first axis of an array, the second along the second, and so on."""
    for axis, matrix in enumerate(matrices):
        array = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _evaluate_on_grid(series: Floats, axes: Sequence[Floats]) -> Floats:
    """Evaluate a series on a tensor grid. The result has shape (len(axes[0]), ..., components)."""
    bases = [legendre.legvander(x, size - 1) for x, size in zip(axes, series.shape, strict=False)]
    return _apply_per_axis(series, bases)


def _evaluate_at(series: Floats, reference: Floats) -> Floats:
    """Evaluate a series at scattered reference points (points, d), one axis at a time. Return (points, components)."""
    chunk_size = 1 + CHUNK_ENTRIES // max(series[0].size, len(series))
    result = np.empty((len(reference), series.shape[-1]))
    for start in range(0, len(reference), chunk_size):
        chunk = reference[start : start + chunk_size]
        partial_sums = legendre.legvander(chunk[:, 0], len(series) - 1) @ series.reshape(len(series), -1)
        for axis, size in enumerate(series.shape[1:-1], start=1):
            basis = legendre.legvander(chunk[:, axis], size - 1)
            partial_sums = (basis[:, None, :] @ partial_sums.reshape(len(chunk), size, -1))[:, 0]
        result[start : start + chunk_size] = partial_sums
    return result
