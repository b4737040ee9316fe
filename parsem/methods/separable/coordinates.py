"""The coordinates in which a simple shape separates, and the boundary conditions at their ends."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Domain
from parsem.problem.model import DIRICHLET, Field, Problem

SHAPES = ("interval", "rectangle", "box", "disk", "annulus", "ball", "cylinder")
EPS = float(np.finfo(float).eps)

# A condition with σL above this is taken as Dirichlet. The two differ by about 1/(σL), and σ² must not overflow.
DIRICHLET_THRESHOLD = 1e100
# Safety factors: the relative rounding error of a root of the equations in sines, and in Bessel functions.
SINE_ROOT_ROUNDING = 4 * EPS
BESSEL_ROOT_ROUNDING = 32 * EPS

RobinPair = tuple[float, float]  # σ at the low and the high end of a coordinate; inf is Dirichlet; 0 at the origin


@dataclass(frozen=True)
class Coordinate:
    """A Cartesian coordinate, or the radius in two or three Cartesian coordinates."""

    axes: tuple[int, ...]  # the Cartesian axes that it spans
    low: float
    high: float
    parts: tuple[str | None, str]  # the part of the boundary at each end; None at the origin
    labels: tuple[str, ...]  # the names of its quantum numbers, the angular ones first

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def is_radius(self) -> bool:
        return self.dimension > 1

    @property
    def has_origin(self) -> bool:
        return self.parts[0] is None

    @property
    def length(self) -> float:
        return self.high - self.low

    def end(self, side: int) -> float:
        """Return the position of the low end (side 0) or the high end (side 1)."""
        return self.high if side else self.low

    def angular_eigenvalue(self, orders: Ints) -> Floats:
        """Return l(l + d − 2), the eigenvalue of the Laplacian on the unit circle or sphere, for each order l."""
        return orders * (orders + self.dimension - 2.0)

    def multiplicity(self, orders: Ints) -> Ints:
        """Return the number of angular functions of each order: 2l + 1 on the sphere; 1, then 2, on the circle."""
        return 2 * orders + 1 if self.dimension == 3 else np.minimum(orders, 1) + 1

    def at(self, nodes: Floats) -> Floats:
        """Return the positions of reference points in [-1, 1]."""
        return self.low + self.length * (nodes + 1) / 2

    def robin_pair(self, problem: Problem, sigma: float) -> RobinPair:
        """Return the Robin coefficients at the two ends, when the parts that take sigma have this value."""

        def coefficient(side: int) -> float:
            part = self.parts[side]
            condition = 0.0 if part is None else self._at_end(problem.condition(part, sigma), side)
            return DIRICHLET if condition * self.length > DIRICHLET_THRESHOLD else condition

        return coefficient(0), coefficient(1)

    def least_robin_pair(self, problem: Problem, sigmas: Iterable[float]) -> RobinPair:
        """Return the most attractive coefficient that each end has for any of the sigmas."""
        low, high = np.min([self.robin_pair(problem, sigma) for sigma in sigmas], axis=0).tolist()
        return low, high

    def robin_slopes(self, problem: Problem, sigma: float) -> Floats:
        """Return (2,) the derivatives of `robin_pair` in σ, which weight the ends' ∫u² in dλ/dσ."""
        slopes = (0.0 if part is None else problem.condition_slope(part, sigma) for part in self.parts)
        return np.array([self._at_end(slope, side) for side, slope in enumerate(slopes)])

    def _at_end(self, value: float | Field, side: int) -> float:
        """Return a number, or the value of a field that is constant or belongs to an interval."""
        if not callable(value):
            return value
        return float(value(np.array([[self.end(side)]]))[0]) if value.constant is None else value.constant


def coordinates(domain: Domain) -> tuple[Coordinate, ...]:
    """Return the coordinates of one of the `SHAPES`. A radius comes first."""
    size = domain.parameters
    if domain.shape == "interval":
        low, high = np.ravel(size["bounds"]).tolist()
        return (Coordinate((0,), low, high, ("left", "right"), ("n",)),)
    if domain.shape in ("rectangle", "box"):
        sides = [("left", "right"), *[("front", "back")] * (domain.dimension - 2), ("bottom", "top")]
        return tuple(
            Coordinate((axis,), float(low), float(high), sides[axis], ("n" + "xyz"[axis],))
            for axis, (low, high) in enumerate(size["bounds"])
        )
    if domain.shape == "annulus":
        inner, outer = size["radii"]
        return (Coordinate((0, 1), float(inner), float(outer), ("inner", "outer"), ("m", "n")),)
    if domain.shape == "ball":
        return (Coordinate((0, 1, 2), 0.0, float(size["radius"]), (None, "wall"), ("l", "m", "n")),)
    disk = Coordinate((0, 1), 0.0, float(size["radius"]), (None, "wall"), ("m", "n"))
    if domain.shape == "disk":
        return (disk,)
    return disk, Coordinate((2,), 0.0, float(size["height"]), ("bottom", "top"), ("nz",))


def value_and_slope(sigma: float) -> tuple[float, float]:
    """Return the value and the inward slope of a function that satisfies ∂u/∂n + σu = 0."""
    return (0.0, 1.0) if math.isinf(sigma) else (1.0, sigma)


def exact_root_rounding(coordinate: Coordinate) -> float:
    """Return the relative rounding error of an eigenvalue from the transcendental equations.

    In a thin annulus the Bessel functions at the two circles nearly cancel, so it grows as radius over width.
    """
    if not coordinate.is_radius:
        return SINE_ROOT_ROUNDING
    return BESSEL_ROOT_ROUNDING * (1 if coordinate.has_origin else max(2, coordinate.high / coordinate.length / 4))
