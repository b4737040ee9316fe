"""Whether a potential is constant, or a sum of functions of one coordinate each."""

import ast
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.methods.separable import formula
from parsem.methods.separable.coordinates import EPS, Coordinate
from parsem.problem.expression import Expression
from parsem.problem.model import Field

ROUGH, FINE, DENSE = 2**8, 2**14, 2**21  # samples: to reject at once, for a tame formula, for a Python function


@dataclass(frozen=True)
class PotentialTerm:
    """The potential along one coordinate's line through an anchor, less a constant."""

    potential: Field
    coordinate: Coordinate
    anchor: tuple[float, ...]
    offset: float = 0.0

    def points(self, positions: Floats) -> Floats:
        points = np.empty((*np.shape(positions), len(self.anchor)))
        points[...] = self.anchor
        points[..., self.coordinate.axes[0]] = positions
        return points

    def __call__(self, positions: Floats) -> Floats:
        return finite_values(self.potential, self.points(positions)) - self.offset


def finite_values(potential: Field, points: Floats) -> Floats:
    values = potential(points)
    if not np.isfinite(values).all():
        point = ", ".join(f"{x:.6g}" for x in points[~np.isfinite(values)][0])
        raise InputError(f"potential = {potential.text} is not finite at ({point}). It must be so on the whole domain.")
    return values


def scattered(low: float, high: float, count: int) -> Floats:
    """Ascending, evenly spread points inside an interval, with no period that a function could share."""
    steps = np.arange(count)
    return low + (high - low) * (steps + 0.1 + 0.8 * (np.sqrt(2) * (steps + 1) ** 2 % 1)) / count


class Separation:
    """A formula is judged by its structure. A Python function can only be sampled, densely."""

    def __init__(self, potential: Field, coordinates: Sequence[Coordinate]) -> None:
        self.potential, self.coordinates = potential, coordinates
        self._dimension = sum(coordinate.dimension for coordinate in coordinates)
        self._floor = 1 / sum((each.length if not each.is_radius else 2 * each.high) ** 2 for each in coordinates)

    @cached_property
    def terms(self) -> tuple[PotentialTerm, ...]:
        """Their sum is the potential if it separates. They meet where it is small, so that they lose few digits."""
        positions, points = self._grid(ROUGH)
        values = finite_values(self.potential, points)
        anchor = np.zeros(self._dimension)
        nearest = np.unravel_index(np.argmin(np.abs(values)), values.shape)
        for coordinate, line, place in zip(self.coordinates, positions, nearest, strict=False):
            anchor[coordinate.axes[0]] = line[place]
        offset = float(finite_values(self.potential, anchor[None])[0]) * (1 - 1 / len(self.coordinates))
        return tuple(PotentialTerm(self.potential, each, tuple(anchor.tolist()), offset) for each in self.coordinates)

    @cached_property
    def constant(self) -> tuple[float, float] | None:
        """Its value, and how far it was seen to stray from it."""
        if self.potential.constant is not None:
            return self.potential.constant, 0.0
        if self._spread(self.potential, None, ROUGH) is None:
            return None
        if isinstance(self.potential, Expression) and not self._proves(formula.parse(self.potential), None):
            return None
        spread = self._spread(self.potential, None, FINE if isinstance(self.potential, Expression) else DENSE)
        return None if spread is None else (float(np.median(self.potential(self._grid(ROUGH)[1]))), spread)

    @property
    def separates(self) -> bool:
        """Whether the potential is the sum of its `terms`."""
        return self.defect is not None

    @cached_property
    def defect(self) -> float | None:
        """The largest difference seen between the potential and the sum of the terms; None if it does not separate."""
        if self.potential.constant is not None or self._dimension == 1:
            return 0.0
        if self._difference(ROUGH) is None:
            return None
        if not isinstance(self.potential, Expression):
            return self._difference(DENSE)
        unproven = [
            term
            for term in formula.terms(formula.parse(self.potential))
            if not any(self._proves(term, coordinate) for coordinate in self.coordinates)
        ]
        if not unproven:
            return 0.0
        points = self._grid(FINE)[1]
        return self._difference(FINE) if all(formula.is_tame(term, points) for term in unproven) else None

    def _proves(self, root: ast.expr, coordinate: Coordinate | None) -> bool:
        """Whether a formula depends on one coordinate alone, or on none."""
        own = set()
        if coordinate is not None and not coordinate.is_radius:
            own.add("xyz"[coordinate.axes[0]])
        if coordinate is not None and coordinate.dimension == self._dimension:
            own.add("r")
        pending = [root]
        while pending:
            node = pending.pop()
            if formula.names(node) <= own:
                continue
            try:
                if not formula.is_tame(node, self._grid(ROUGH)[1]):
                    pending += formula.operands(node)
                elif self._spread(formula.field(node), coordinate, FINE) is None:
                    return False
            except (RecursionError, InputError):  # too long or too deep to be written out again
                return False
        return True

    def _spread(self, field: Field, coordinate: Coordinate | None, count: int) -> float | None:
        """How much a function varies while one coordinate, or none, is held; None if by more than rounding."""
        values = field(self._grid(count)[1])
        held = () if coordinate is None else (self.coordinates.index(coordinate),)
        spread = float(np.ptp(values, axis=tuple(set(range(values.ndim)) - set(held))).max())
        least = 8 * EPS * self._floor if field is self.potential else 0
        return spread if spread <= max(64 * EPS * np.abs(values).max(), least) else None

    def _difference(self, count: int) -> float | None:
        positions, points = self._grid(count)
        values = finite_values(self.potential, points)
        lowest = highest = np.zeros(1)
        for axis, (term, line) in enumerate(zip(self.terms, positions, strict=True)):
            # A radius is rounded on its way to x, y and z and back.
            nearby = term(line * (1 + 4 * EPS * term.coordinate.is_radius * np.array([[-1], [0], [1]])))
            noise = 8 * EPS * (np.abs(nearby[1]) + abs(term.offset))
            shape = [-1 if other == axis else 1 for other in range(values.ndim)]
            lowest = lowest + (nearby.min(axis=0) - noise).reshape(shape)
            highest = highest + (nearby.max(axis=0) + noise).reshape(shape)
        defect = max(float(np.maximum(lowest - values, values - highest).max()), 0.0)
        return defect if defect <= 64 * EPS * max(np.abs(values).max(), self._floor) else None

    def _grid(self, count: int) -> tuple[list[Floats], Floats]:
        """Positions along each coordinate, and the points (positions..., directions, d) of their product."""
        across = round(count ** (1 / self._dimension))
        positions = [scattered(each.low, each.high, across) for each in self.coordinates]
        for line, each in zip(positions, self.coordinates, strict=True):
            line[0], line[-1] = each.low + 1e-6 * each.length, each.high - 1e-6 * each.length
        columns: list[Floats] = []
        for coordinate, line in zip(self.coordinates, np.ix_(*positions), strict=True):
            directions = _directions(coordinate.dimension, across)
            columns += [line[..., None] * component for component in directions]
        return positions, np.stack(np.broadcast_arrays(*columns), axis=-1)


def _directions(dimension: int, across: int) -> list[Floats]:
    if dimension == 1:
        return [np.ones(1)]
    if dimension == 2:
        angles = scattered(0, math.tau, 2 * across)
        return [np.cos(angles), np.sin(angles)]
    heights = scattered(-1, 1, 2 * across**2)
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(len(heights))
    return [np.sqrt(1 - heights**2) * np.cos(angles), np.sqrt(1 - heights**2) * np.sin(angles), heights]
