"""The coordinates in which a simple shape separates, and the conditions at their ends."""

import math
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Domain
from parsem.problem.model import DIRICHLET, Problem

SHAPES = ("interval", "rectangle", "box", "disk", "annulus", "ball", "cylinder")
EPS = float(np.finfo(float).eps)

Ends = tuple[float, float]  # the Robin coefficients at the low and the high end; 0 at the origin


@dataclass(frozen=True)
class Coordinate:
    """A Cartesian coordinate, or the radius in two or three of them."""

    axes: tuple[int, ...]
    low: float
    high: float
    parts: tuple[str | None, str]  # the boundary at each end; None at the origin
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
        return self.high if side else self.low

    def angular(self, orders: Ints) -> Floats:
        """The eigenvalue of each angular order on the unit circle or sphere."""
        return orders * (orders + self.dimension - 2.0)

    def multiplicity(self, orders: Ints) -> Ints:
        return 2 * orders + 1 if self.dimension == 3 else np.minimum(orders, 1) + 1

    def at(self, nodes: Floats) -> Floats:
        """The positions of reference points in [-1, 1]."""
        return self.low + self.length * (nodes + 1) / 2

    def ends(self, problem: Problem, sigma: float) -> Ends:
        def coefficient(side: int) -> float:
            part = self.parts[side]
            condition = 0.0 if part is None else problem.condition(part, sigma)
            if callable(condition):
                known = condition.constant
                condition = float(condition(np.array([[self.end(side)]]))[0]) if known is None else known
            return DIRICHLET if condition * self.length > 1e100 else condition

        return coefficient(0), coefficient(1)


def coordinates(domain: Domain) -> tuple[Coordinate, ...]:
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


def value_and_slope(coefficient: float) -> tuple[float, float]:
    """The value and inward slope of a function that meets a boundary condition."""
    return (0.0, 1.0) if math.isinf(coefficient) else (1.0, coefficient)


def rounding(coordinate: Coordinate) -> float:
    """The relative error of an exact root. In a thin annulus the functions at the two walls nearly cancel."""
    if not coordinate.is_radius:
        return 4 * EPS
    return 32 * EPS * (1 if coordinate.has_origin else max(2, coordinate.high / coordinate.length / 4))
