"""A stored eigenfunction, which can be evaluated at any point, drawn, and exported to VTU."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Floats, Ints
from postprocess.curved_element import POSITION_ROUNDING, CurvedElement, resample
from postprocess.errors import InputError
from postprocess.writing import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Safety factors, which keep a point on an element's edge from being taken for one outside the domain. A point belongs
# to an element if it is within EDGE_TOLERANCE times its size, plus EDGE_ROUNDING times the rounding of a position.
EDGE_TOLERANCE = 1e-9
EDGE_ROUNDING = 4
SEARCH_HALF_WIDTH = 0.6  # of the nodes' bounding box; more than 1/2, since a curved edge bulges beyond its nodes
# For dimensions 1, 2 and 3: meshio's name of the straight cell, and its corners in VTK's order.
VTK_CELLS: list[tuple[str, list[tuple[int, ...]]]] = [
    ("line", [(0,), (1,)]),
    ("quad", [(0, 0), (1, 0), (1, 1), (0, 1)]),
    ("hexahedron", [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]),
]


@dataclass(frozen=True)
class Eigenfunction:
    """An eigenfunction of unit L² norm: a polynomial on each of the curved elements that cover the domain.

    `Run.eigenfunction` returns it. Call it to evaluate it. Its error is about the square root of its eigenvalue's.

    Attributes
    ----------
    index : int
        The index of its eigenvalue, from 1.
    eigenvalue : float
        Its eigenvalue.
    degrees : ndarray of int, shape (elements, d)
        The polynomial degrees of each element.
    points : ndarray, shape (nodes, d)
        The tensor grid of Gauss-Lobatto nodes of each element in turn, with the last axis running fastest.
    values : ndarray, shape (nodes,)
        The function at those nodes.

    Examples
    --------
    >>> import postprocess
    >>> u = postprocess.load_run("runs/disk").eigenfunction(1, sigma=0)  # the constant 1/√π
    >>> abs(u([[0.3, 0.4], [2.0, 0.0]])).round(4)
    array([0.5642,    nan])
    >>> u([0.0, 0.1, 0.2], [[0.0], [0.5]]).shape  # x and y broadcast to a grid
    (2, 3)
    >>> u.write_vtu("u1.vtu")
    >>> u.plot().figure.savefig("u1.png")
    """

    index: int
    eigenvalue: float
    degrees: Ints = field(repr=False)
    points: Floats = field(repr=False)
    values: Floats = field(repr=False)

    @property
    def dimension(self) -> int:
        """The dimension d of the domain."""
        return self.degrees.shape[1]

    def __call__(self, *coordinates: ArrayLike) -> Floats:
        """Evaluate the function.

        Parameters
        ----------
        *coordinates : array_like
            One array of points, of shape (..., d); or d arrays x, y, z that broadcast to one shape (...).

        Returns
        -------
        ndarray, shape (...)
            The values. They are NaN outside the domain.
        """
        given = self._as_points(coordinates)
        points = given.reshape(-1, self.dimension)
        values = np.full(len(points), np.nan)
        distances = np.full(len(points), np.inf)  # from the element that gave the value; 0 if strictly inside it
        centres, half_widths, tolerances = self._search_boxes
        by_x = np.argsort(points[:, 0])
        starts, stops = (np.searchsorted(points[by_x, 0], centres[:, 0] + side * half_widths[:, 0]) for side in (-1, 1))
        for number in np.flatnonzero(stops > starts).tolist():
            # The candidates are the points in the element's box that are not strictly inside an earlier element.
            candidates = by_x[starts[number] : stops[number]]
            in_box = (np.abs(points[candidates] - centres[number]) <= half_widths[number]).all(axis=1)
            candidates = candidates[in_box & (distances[candidates] > 0)]
            if not len(candidates):
                continue
            element = self._element(number)
            reference, residuals = element.locate(points[candidates])
            found = (residuals <= tolerances[number]) & (residuals < distances[candidates])
            candidates, reference = candidates[found], reference[found]
            values[candidates] = element.values_at(reference)
            # A point on the edge of a large element may lie well inside a tiny neighbour, which then takes it over.
            strictly_inside = np.abs(reference).max(axis=1, initial=0) < 1
            distances[candidates] = np.where(strictly_inside, 0, residuals[found])
        return values.reshape(given.shape[:-1])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the function: as a curve in 1D, in colour in 2D, and on a plane section in 3D. Return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default pyplot makes a new figure, which a notebook shows.
        """
        from postprocess.figures.canvas import given_or_new_axes  # Matplotlib is slow to import
        from postprocess.figures.domain_figures import draw_eigenfunction

        axes = given_or_new_axes(ax)
        draw_eigenfunction(axes, self)
        return axes

    def write_vtu(self, path: str | Path, refine: float = 2) -> None:
        """Write the function as an unstructured grid for ParaView, with the point array "u".

        Parameters
        ----------
        path : str or Path
            The file to write. Its name should end in ".vtu".
        refine : float, optional
            The number of straight cells per polynomial degree, along each axis of each element.
        """
        import meshio

        points, values, cell_type, cells = self.tessellate(refine)
        mesh = meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - self.dimension)]), [(cell_type, cells)], {"u": values})
        with replacing(Path(path)) as temporary:
            mesh.write(temporary, file_format="vtu")

    def tessellate(self, refine: float = 1) -> tuple[Floats, Floats, str, Ints]:
        """Sample the function on straight cells: `refine` per polynomial degree, along each axis of each element.

        Return the points (points, d), the values (points,), meshio's name of the cell type, and the numbers of each
        cell's corner points (cells, 2^d).
        """
        cell_type, corners = VTK_CELLS[self.dimension - 1]
        all_points, all_values, cells, offset = [], [], [], 0
        for degrees in np.unique(self.degrees, axis=0):  # the elements of equal degrees are resampled together
            first_nodes = self._node_offsets[:-1][(self.degrees == degrees).all(axis=1)]
            nodes = first_nodes[:, None] + np.arange(np.prod(degrees + 1))
            counts = np.ceil(refine * degrees).astype(int)
            points, values = resample(degrees, self.points[nodes], self.values[nodes], counts)
            all_points.append(points.reshape(-1, self.dimension))
            all_values.append(values.ravel())
            numbers = offset + np.arange(values.size).reshape(len(nodes), *counts + 1)
            blocks = [(slice(None), *map(slice, corner, counts + corner)) for corner in corners]
            corner_numbers = [numbers[block].ravel() for block in blocks]
            cells.append(np.stack(corner_numbers, axis=1))
            offset += numbers.size
        return np.concatenate(all_points), np.concatenate(all_values), cell_type, np.concatenate(cells)

    @cached_property
    def _node_offsets(self) -> Ints:
        """(elements + 1,) The row at which each element starts in `points` and `values`, and last their length."""
        return np.r_[0, np.cumsum(np.prod(self.degrees + 1, axis=1))]

    @cached_property
    def _search_boxes(self) -> tuple[Floats, Floats, Floats]:
        """The centres and half-widths (elements, d) of boxes that contain the elements, and the edge tolerances."""
        low, high = (extreme.reduceat(self.points, self._node_offsets[:-1]) for extreme in (np.minimum, np.maximum))
        rounding = POSITION_ROUNDING * np.maximum(-low, high).max(axis=1)
        tolerances = EDGE_TOLERANCE * (high - low).max(axis=1) + EDGE_ROUNDING * rounding
        return (low + high) / 2, SEARCH_HALF_WIDTH * (high - low) + tolerances[:, None], tolerances

    @cached_property
    def _built_elements(self) -> dict[int, CurvedElement]:
        return {}

    def _element(self, number: int) -> CurvedElement:
        """Return an element. It is built on first use, since a few points touch few of a large mesh's elements."""
        if number not in self._built_elements:
            nodes = slice(*self._node_offsets[number : number + 2])
            self._built_elements[number] = CurvedElement(self.degrees[number], self.points[nodes], self.values[nodes])
        return self._built_elements[number]

    def _as_points(self, coordinates: Sequence[ArrayLike]) -> Floats:
        """Turn either form of the arguments of a call into an array of shape (..., d)."""
        arrays = [np.asarray(array, float) for array in coordinates]
        has_shape_of_points = len(arrays) == 1 and arrays[0].shape[-1:] == (self.dimension,)
        # In 1D an array of shape (1,) is a list of one x, not one point.
        if has_shape_of_points and (self.dimension > 1 or arrays[0].ndim > 1):
            return arrays[0]
        if len(arrays) != self.dimension:
            raise InputError(
                f"Give points of shape (..., {self.dimension}), or {self.dimension} arrays of coordinates."
            )
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)
