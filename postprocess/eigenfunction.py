"""A stored eigenfunction: piecewise polynomial on curved elements, evaluated anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from postprocess.arrays import Floats, Ints
from postprocess.errors import InputError
from postprocess.writing import replacing

ON_THE_EDGE = 1e-9  # of an element's size: a point so near it is inside
NEWTON_STEPS = 30
CHUNK_ENTRIES = 2_000_000
CELL_CORNERS: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
    "quad": [(0, 0), (1, 0), (1, 1), (0, 1)],
    "hexahedron": [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}


@cache
def _to_legendre(degree: int) -> Floats:
    """From values at the Gauss-Lobatto nodes to Legendre coefficients."""
    from scipy.special import roots_gegenbauer

    inner = roots_gegenbauer(degree - 1, 1.5)[0] if degree > 1 else []
    return np.linalg.inv(legendre.legvander(np.r_[-1, inner, 1], degree))


def _transform(array: Floats, matrices: Sequence[Floats]) -> Floats:
    """Apply one matrix to each leading axis."""
    for axis, matrix in enumerate(matrices):
        array = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _on_grid(series: Floats, axes: Sequence[Floats]) -> Floats:
    return _transform(series, [legendre.legvander(x, size - 1) for x, size in zip(axes, series.shape, strict=False)])


def _at(series: Floats, places: Floats) -> Floats:
    """(places, components) of a Legendre series (*degrees + 1, components) at reference points."""
    step = 1 + CHUNK_ENTRIES // max(series[0].size, len(series))
    result = np.empty((len(places), series.shape[-1]))
    for start in range(0, len(places), step):
        chunk = places[start : start + step]
        partial = legendre.legvander(chunk[:, 0], len(series) - 1) @ series.reshape(len(series), -1)
        for axis, size in enumerate(series.shape[1:-1], start=1):
            basis = legendre.legvander(chunk[:, axis], size - 1)
            partial = (basis[:, None, :] @ partial.reshape(len(chunk), size, -1))[:, 0]
        result[start : start + step] = partial
    return result


class _Element:
    """Positions are kept about the element's centre, so that a tiny element keeps its digits."""

    def __init__(self, degrees: Ints, points: Floats, values: Floats) -> None:
        self.degrees, self.dimension = degrees, len(degrees)
        to_series = [_to_legendre(int(degree)) for degree in degrees]
        self.centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self.extent = np.ptp(points, axis=0)
        self.rounding = 16 * np.finfo(float).eps * np.abs(points).max()
        self.values = _transform(values.reshape(*degrees + 1, 1), to_series)
        shape = _transform((points - self.centre).reshape(*degrees + 1, -1), to_series)
        # A map needs far fewer terms than the function, and the rest are noise that would upset Newton's method.
        kept = np.argwhere(np.abs(shape).max(axis=-1) > self.rounding + 1e-13 * self.extent.max())
        self.shape = shape[tuple(slice(last + 1) for last in kept.max(axis=0, initial=1))]

    @cached_property
    def _shape_and_slopes(self) -> Floats:
        slopes = [np.zeros_like(self.shape) for _ in self.degrees]
        for axis, slope in enumerate(slopes):
            slope[(slice(None),) * axis + (slice(-1),)] = legendre.legder(self.shape, axis=axis)
        return np.concatenate([self.shape, *slopes], axis=-1)

    @property
    def mirrored(self) -> bool:
        middle = _at(self._shape_and_slopes, np.zeros((1, self.dimension)))
        return np.linalg.det(middle.reshape(-1, self.dimension)[1:]) < 0

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """Reference coordinates in [-1, 1]^d, and the distance left from there to each point."""
        from scipy.spatial import KDTree

        targets = points - self.centre
        # Starts lie inside, where the Jacobian is regular even if an edge has collapsed to a point.
        axes = [np.cos(np.pi * (np.arange(size + 2) + 0.5) / (size + 2)) for size in self.shape.shape[:-1]]
        starts = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, self.dimension)
        places = starts[KDTree(_on_grid(self.shape, axes).reshape(starts.shape)).query(targets)[1]]
        best, distances = places.copy(), np.full(len(points), np.inf)
        active = np.arange(len(points))
        for _ in range(NEWTON_STEPS):
            found = _at(self._shape_and_slopes, places).reshape(len(active), -1, self.dimension)
            misses, jacobians = targets[active] - found[:, 0], found[:, 1:].transpose(0, 2, 1)
            lengths = np.linalg.norm(misses, axis=1)
            closer = lengths < distances[active]
            best[active[closer]], distances[active[closer]] = places[closer], lengths[closer]
            collapsed = np.linalg.det(jacobians) == 0
            jacobians[collapsed], misses[collapsed] = np.eye(self.dimension), 0
            moved = np.clip(places + np.linalg.solve(jacobians, misses[..., None])[..., 0].clip(-1, 1), -1, 1)
            moved[collapsed] *= 1 - 1e-6
            going = (np.abs(moved - places).max(axis=1) > 1e-13) & (lengths > 1e-15 * self.extent.max())
            active, places = active[going], moved[going]
            if not len(active):
                break
        return best, distances


@dataclass(frozen=True)
class Eigenfunction:
    """Call it with points (..., d), or with one array of coordinates for each axis. It is NaN outside the domain."""

    index: int
    eigenvalue: float
    degrees: Ints = field(repr=False)  # (elements, d)
    points: Floats = field(repr=False)  # (nodes, d)
    values: Floats = field(repr=False)  # (nodes,)

    @property
    def dimension(self) -> int:
        return self.degrees.shape[1]

    @cached_property
    def _elements(self) -> list[_Element]:
        ends = np.cumsum(np.prod(self.degrees + 1, axis=1))[:-1]
        parts = zip(self.degrees, np.split(self.points, ends), np.split(self.values, ends), strict=True)
        return [_Element(*part) for part in parts]

    def __call__(self, *coordinates: ArrayLike) -> Floats:
        given = self._as_points(coordinates)
        points = given.reshape(-1, self.dimension)
        values = np.full(len(points), np.nan)
        distances = np.full(len(points), np.inf)
        order = np.argsort(points[:, 0])
        abscissae = points[order, 0]
        for element in self._elements:
            slack = ON_THE_EDGE * element.extent.max() + 4 * element.rounding
            reach = 0.6 * element.extent + slack  # a curved edge bulges beyond its nodes
            near = order[slice(*np.searchsorted(abscissae, element.centre[0] + np.array([-1, 1]) * reach[0]))]
            near = near[(distances[near] > 0) & (np.abs(points[near] - element.centre) <= reach).all(axis=1)]
            if not len(near):
                continue
            places, left = element.locate(points[near])
            inside = (left <= slack) & (left < distances[near])
            near, places = near[inside], places[inside]
            values[near] = _at(element.values, places)[:, 0]
            # A point that a large element only grazes may lie well inside a tiny neighbour, which then takes it.
            distances[near] = np.where(np.abs(places).max(axis=1, initial=0) < 1, 0, left[inside])
        return values.reshape(given.shape[:-1])

    def _as_points(self, coordinates: Sequence[ArrayLike]) -> Floats:
        arrays = [np.asarray(array, float) for array in coordinates]
        if (
            len(arrays) == 1
            and arrays[0].shape[-1:] == (self.dimension,)
            and (self.dimension > 1 or arrays[0].ndim > 1)
        ):
            return arrays[0]
        if len(arrays) != self.dimension:
            raise InputError(
                f"Give points of shape (..., {self.dimension}), or {self.dimension} arrays of coordinates."
            )
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)

    def tessellate(self, refine: float = 1) -> tuple[Floats, Floats, str, Ints]:
        """Points, values, the cell type and the straight cells: `refine` of them for each degree along each axis."""
        kind, corners = list(CELL_CORNERS.items())[self.dimension - 1]
        points, values, cells, offset = [], [], [], 0
        for element in self._elements:
            counts = np.ceil(refine * element.degrees).astype(int)
            axes = [np.linspace(-1, 1, count + 1) for count in counts]
            if element.mirrored:
                axes[0] = -axes[0]  # turn its cells the right way out
            points.append(element.centre + _on_grid(element.shape, axes).reshape(-1, self.dimension))
            values.append(_on_grid(element.values, axes).ravel())
            numbers = offset + np.arange(len(values[-1])).reshape(counts + 1)
            shifted = [numbers[tuple(map(slice, corner, counts + corner))].ravel() for corner in corners]
            cells.append(np.stack(shifted, axis=1))
            offset += numbers.size
        return np.concatenate(points), np.concatenate(values), kind, np.concatenate(cells)

    def write_vtu(self, path: str | Path, refine: float = 2) -> None:
        """For ParaView: the point array `u`."""
        import meshio

        points, values, kind, cells = self.tessellate(refine)
        mesh = meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - self.dimension)]), [(kind, cells)], {"u": values})
        with replacing(Path(path)) as draft:
            mesh.write(draft, file_format="vtu")
