"""The potential along one coordinate."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.methods.separable.coordinates import Coordinate
from parsem.problem.model import Field

# A potential above this many 1/L² is cut off there, so that its square cannot overflow. A state enters such a wall
# by 1e-50 L, which changes no digit.
CEILING = 1e100
# A Python function may raise an exception at this many of the points of one call, as it does very near a pole.
MAX_FAILURES = 256


@dataclass(frozen=True)
class PotentialTerm:
    """The potential on the line through `anchor` along a coordinate, less a constant."""

    potential: Field
    coordinate: Coordinate
    anchor: tuple[float, ...]
    offset: float = 0.0

    @property
    def ceiling(self) -> float:
        return CEILING / self.coordinate.length**2

    def points(self, positions: Floats) -> Floats:
        """Return the points (..., d) of the domain at positions (...) on the line."""
        points = np.empty((*np.shape(positions), len(self.anchor)))
        points[...] = self.anchor
        points[..., self.coordinate.axes[0]] = positions
        return points

    def __call__(self, positions: Floats) -> Floats:
        """Return the values, cut off at the ceiling. They are NaN or −inf where the potential is."""
        points = self.points(positions)
        if not points.size:
            return np.zeros(np.shape(positions))
        values = _evaluate(self.potential, points.reshape(-1, len(self.anchor)))
        return np.minimum(values - self.offset, self.ceiling).reshape(points.shape[:-1])

    def refusal(self, position: float, cause: str) -> InputError:
        """Return the error that refuses the potential. `cause` holds {place} where the position is to be named."""
        coordinate = self.coordinate
        name = "xyz"[coordinate.axes[0]] if not coordinate.is_radius else "rρ"[coordinate.dimension < len(self.anchor)]
        return InputError(f'potential = "{self.potential.text}" ' + cause.format(place=f"{name} = {position:.6g}"))

    def undefined(self, position: float) -> InputError:
        return self.refusal(
            position,
            "is not defined at {place}. Look for an overflow, or for the root or logarithm of a negative number.",
        )


def _evaluate(potential: Field, points: Floats) -> Floats:
    """Evaluate at points (n, d), with NaN at the few where a Python function divides by zero or overflows."""
    values, pending, failures = np.full(len(points), np.nan), [(0, len(points))], 0
    while pending:
        start, stop = pending.pop()
        try:
            values[start:stop] = potential(points[start:stop])
        except InputError as fault:
            failures += stop - start == 1
            if not isinstance(fault.__cause__, ArithmeticError | ValueError) or failures > MAX_FAILURES:
                raise
            if stop - start > 1:
                pending += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
    return values


def finite_values(potential: Field, points: Floats, ceiling: float) -> Floats:
    """Return the potential at points (..., d), cut off at a ceiling, or raise an error where it is not defined."""
    values = np.minimum(potential(points), ceiling)
    if not np.isfinite(values).all():
        point = ", ".join(f"{x:.6g}" for x in points[~np.isfinite(values)][0])
        raise InputError(
            f'potential = "{potential.text}" is not defined at ({point}). '
            "Look for an overflow, or for the root or logarithm of a negative number."
        )
    return values


def scattered(low: float, high: float, count: int) -> Floats:
    """Return ascending, evenly spread points inside an interval, with no period that a function could share."""
    steps = np.arange(count)
    return low + (high - low) * (steps + 0.1 + 0.8 * (np.sqrt(2) * (steps + 1) ** 2 % 1)) / count
