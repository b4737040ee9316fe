"""A potential that is given by its values on a rectangular grid."""

import hashlib
import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Floats, Ints

INTERPOLATIONS = {"constant": 0, "linear": 1, "cubic": 3}  # the polynomial degree along each axis
_CHUNK = 2**14  # points evaluated at a time, so that the temporaries stay in the cache; a tuning choice


@dataclass(frozen=True, eq=False)
class GridField:
    """A `Field` that is one polynomial, of at most `degree` along each axis, in each cell of a rectangular grid.

    It is the tensor-product spline V(x, y) = Σ c_ij B_i(x) B_j(y) that takes the given values. With degree 0 there is
    one value per cell, and a point on an edge belongs to the cell above it. With degree 1 or 3 there is one value per
    vertex; the cubic spline is twice differentiable, with not-a-knot ends. The outermost cells continue beyond the
    grid, since rounding may put a boundary point just outside it.
    """

    values: Floats  # values[i, j, k] belongs to the i-th x, the j-th y and the k-th z
    edges: tuple[Floats, ...]  # per axis, the ascending coordinates that bound the cells
    degree: int  # 0, 1 or 3

    def __post_init__(self) -> None:
        expected = tuple(len(line) - (self.degree == 0) for line in self.edges)
        if self.degree not in INTERPOLATIONS.values() or self.values.shape != expected:
            raise ValueError(f"values of shape {self.values.shape} do not fit these edges at degree {self.degree}")

    @property
    def dimension(self) -> int:
        return len(self.edges)

    @property
    def interpolation(self) -> str:
        return next(name for name, degree in INTERPOLATIONS.items() if degree == self.degree)

    @property
    def bounds(self) -> Floats:
        """The (d, 2) lowest and highest coordinates of the grid."""
        return np.array([line[[0, -1]] for line in self.edges])

    @property
    def text(self) -> str:
        return f"<grid of {' x '.join(map(str, self.values.shape))} values, piecewise {self.interpolation}>"

    @cached_property
    def constant(self) -> float | None:
        return float(self.values.flat[0]) + 0.0 if np.ptp(self.values) == 0 else None

    @cached_property
    def digest(self) -> str:
        """A hash of the values, whatever file or number type they came from."""
        return hashlib.sha256(np.ascontiguousarray(self.values + 0.0, "<f8").tobytes()).hexdigest()[:32]

    def __call__(self, points: Floats) -> Floats:
        """Return the values (...) at points (..., d)."""
        points = np.asarray(points, dtype=float)
        flat = points.reshape(-1, self.dimension)
        values = np.empty(len(flat))
        for start in range(0, len(flat), _CHUNK):
            values[start : start + _CHUNK] = self._evaluate(flat[start : start + _CHUNK])
        return values.reshape(points.shape[:-1])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GridField)
            and (self.degree, self.values.shape, self.digest) == (other.degree, other.values.shape, other.digest)
            and all(map(np.array_equal, self.edges, other.edges))
        )

    def __hash__(self) -> int:
        return hash((self.degree, self.digest))

    def __repr__(self) -> str:
        return f"GridField({self.text})"

    @cached_property
    def _spline(self) -> tuple[Floats, list[Floats], list[int]]:
        """The B-spline coefficients c, and per axis the knots and the degree."""
        if self.degree < 3:
            knots = [np.pad(line, self.degree, mode="edge") for line in self.edges]
            return np.ascontiguousarray(self.values), knots, [self.degree] * self.dimension
        from scipy.interpolate import make_interp_spline  # slow to import

        coefficients, knots, degrees = self.values, [], []
        for axis, line in enumerate(self.edges):
            # Two or three points determine only a line or a parabola.
            spline = make_interp_spline(line, coefficients, k=min(3, len(line) - 1), axis=axis)
            coefficients = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
            degrees.append(spline.k)
        return np.ascontiguousarray(coefficients), knots, degrees

    def _evaluate(self, points: Floats) -> Floats:
        """Sum, at each of the points (n, d), the (degree + 1)^d terms of the spline that are not zero there."""
        coefficients, knots, degrees = self._spline
        firsts, bases = zip(*map(_nonzero_b_splines, knots, degrees, points.T), strict=True)
        corner = np.ravel_multi_index(firsts, coefficients.shape)
        total = np.zeros(len(points))
        for offsets in itertools.product(*(range(degree + 1) for degree in degrees)):
            term = coefficients.take(corner + np.ravel_multi_index(offsets, coefficients.shape))
            for basis, offset in zip(bases, offsets, strict=True):
                term = term * basis[offset]
            total += term
        return total


def _nonzero_b_splines(knots: Floats, degree: int, positions: Floats) -> tuple[Ints, list[Floats]]:
    """Return the index of the first B-spline that is not zero at each position, and the values of all degree + 1.

    This is the Cox-de Boor recursion: each B-spline of one degree is shared between two of the next.
    """
    span = np.clip(np.searchsorted(knots, positions, side="right") - 1, degree, len(knots) - degree - 2)
    basis = [np.ones(len(positions))]
    for order in range(1, degree + 1):
        raised = [np.zeros(len(positions))]
        for place, lower in enumerate(basis):
            left, right = knots[span + place + 1 - order], knots[span + place + 1]
            share = lower / (right - left)
            raised[-1] += share * (right - positions)
            raised.append(share * (positions - left))
        basis = raised
    return span - degree, basis
