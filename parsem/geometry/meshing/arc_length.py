"""A boundary tabulated by arc length, along which the smoother slides vertices."""

import math
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.planar.curves import Points, sample_count
from parsem.geometry.planar.plane_boundary import PlaneBoundary


@dataclass(frozen=True)
class ArcLengthTable:
    """Samples of all sides, one side after another, with one row per sample. Lengths are in units of √area.

    A closed side is tabulated for parameters from -1 to 3, so that a vertex can slide past its start.
    """

    boundary: PlaneBoundary
    arc_lengths: Floats  # increasing through all sides
    parameters: Floats
    points: Points
    directions: Floats  # the angle of the tangent, continuous along each side
    left_turns: Floats  # the angle by which the tangent has turned left so far
    right_turns: Floats
    first_rows: Ints  # (sides + 1,): where the rows of each side begin

    @classmethod
    def of(cls, boundary: PlaneBoundary) -> "ArcLengthTable":
        """Tabulate a boundary."""
        tables, travelled = [], 0.0
        for side in boundary.sides:
            curve = side.curve
            steps = 1 if curve.straight else 3 * sample_count(curve)
            u = np.linspace(-1, 3, 4 * steps + 1) if curve.closed else np.linspace(0, 1, steps + 1)
            points = curve.at(u) / math.sqrt(boundary.area)
            arc_lengths = travelled + np.concatenate([[0], np.cumsum(np.abs(np.diff(points)))])
            tables.append((arc_lengths, u, points, np.unwrap(np.angle(curve.velocity(u)))))
            travelled = arc_lengths[-1]
        arc_lengths, u, points, directions = (np.concatenate(column) for column in zip(*tables, strict=True))
        turns = np.diff(directions, prepend=directions[0])
        left_turns, right_turns = np.cumsum(np.maximum(turns, 0)), np.cumsum(np.maximum(-turns, 0))
        first_rows = np.cumsum([0] + [len(table[0]) for table in tables])
        return cls(boundary, arc_lengths, u, points, directions, left_turns, right_turns, first_rows)

    def arc_length(self, side: int, u: float) -> float:
        """Return the arc length at a parameter of a side."""
        rows = slice(self.first_rows[side], self.first_rows[side + 1])
        return float(np.interp(u, self.parameters[rows], self.arc_lengths[rows]))

    def interpolate(self, column: Floats, sides: Ints, arc_lengths: Floats) -> tuple[Floats, Floats]:
        """Return a column's values and derivatives at arc lengths on given sides, extrapolating beyond their ends."""
        rows = np.searchsorted(self.arc_lengths, arc_lengths) - 1
        rows = np.minimum(np.maximum(rows, self.first_rows[sides]), self.first_rows[sides + 1] - 2)
        slopes = (column[rows + 1] - column[rows]) / (self.arc_lengths[rows + 1] - self.arc_lengths[rows])
        return column[rows] + slopes * (arc_lengths - self.arc_lengths[rows]), slopes
