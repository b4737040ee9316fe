"""The boundary of a plane domain: closed loops of sides, each a smooth curve with the name of a boundary part."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.geometry.planar.curves import Arc, Curve, Points, polyline

# The diameter's search narrows fourfold per step. The distance is quadratic in the parameters near its maximum, so
# 4^-14 of a chord leaves only rounding.
_DIAMETER_STEPS = 14
_DIAMETER_SAMPLES = 17


@dataclass(frozen=True)
class Side:
    """A smooth piece of the boundary, and the boundary part that it belongs to."""

    curve: Curve
    part: str


Loop = tuple[Side, ...]  # each side ends where the next starts


def polygon_loop(vertices: Sequence[complex], parts: Sequence[str] = (), turns: Sequence[float] = ()) -> Loop:
    """Join vertices by arcs with the given turns (default: straight) and parts (default: edge1, edge2, ...)."""
    count = len(vertices)
    parts = parts or [f"edge{n + 1}" for n in range(count)]
    turns = turns or [0.0] * count
    return tuple(Side(Arc(vertices[n], vertices[(n + 1) % count], turns[n]), parts[n]) for n in range(count))


def reversed_loop(loop: Loop) -> Loop:
    """Return the same loop, run through the other way round."""
    return tuple(Side(side.curve.between(1, 0), side.part) for side in reversed(loop))


def loop_area(loop: Loop) -> float:
    """Return the area that a loop encloses, which is negative if the loop runs clockwise."""
    anchor = loop[0].curve.start  # measured from here, a loop far from the origin loses no digits
    return math.fsum(side.curve.shifted(-anchor).area for side in loop)


@dataclass(frozen=True)
class PlaneBoundary:
    """The outer loop of a connected domain, followed by its holes. The domain lies to the left of every curve.

    Positions are relative to `origin`. Sides are numbered through all loops, in the order of `sides`.
    """

    loops: tuple[Loop, ...]
    origin: complex = 0j

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        return tuple(side for loop in self.loops for side in loop)

    @cached_property
    def previous(self) -> list[int]:
        """For each side, the number of the side that ends where it starts."""
        before: list[int] = []
        for loop in self.loops:
            first = len(before)
            before += [first + (n - 1) % len(loop) for n in range(len(loop))]
        return before

    @cached_property
    def angles(self) -> list[float]:
        """The interior angle at the start of each side, between 0 and 2π."""
        curves = [side.curve for side in self.sides]
        return [
            math.pi - cmath.phase(complex(curve.velocity(0) / curves[before].velocity(1)))
            for curve, before in zip(curves, self.previous, strict=True)
        ]

    @cached_property
    def polylines(self) -> list[Points]:
        """An approximation of each side by chords."""
        return [polyline(side.curve) for side in self.sides]

    @cached_property
    def chords(self) -> tuple[Points, Points]:
        """The starts and the ends of the chords of all polylines."""
        lines = self.polylines
        return np.concatenate([line[:-1] for line in lines]), np.concatenate([line[1:] for line in lines])

    @cached_property
    def area(self) -> float:
        return sum(loop_area(loop) for loop in self.loops)

    @property
    def lengths(self) -> dict[str, float]:
        """The length of each boundary part."""
        lengths: dict[str, float] = {}
        for side in self.sides:
            lengths[side.part] = lengths.get(side.part, 0.0) + side.curve.length
        return lengths

    @cached_property
    def diameter(self) -> float:
        """The largest distance between two points: that of the polylines, refined by a search on the two curves."""
        lines = self.polylines[: len(self.loops[0])]
        points = np.concatenate(lines)
        sources = [(side, step) for side, line in enumerate(lines) for step in range(len(line))]
        first = int(np.argmax([np.abs(points - point).max() for point in points]))
        ends = [sources[first], sources[int(np.abs(points - points[first]).argmax())]]
        curves = [self.sides[side].curve for side, _ in ends]
        widths = np.array([1 / (len(lines[side]) - 1) for side, _ in ends])
        parameters = widths * [step for _, step in ends]
        for _ in range(_DIAMETER_STEPS):
            grids = parameters[:, None] + widths[:, None] * np.linspace(-1, 1, _DIAMETER_SAMPLES)
            grids = np.array([u if curve.closed else u.clip(0, 1) for u, curve in zip(grids, curves, strict=True)])
            distances = np.abs(curves[0].at(grids[0])[:, None] - curves[1].at(grids[1]))
            row, column = divmod(int(distances.argmax()), _DIAMETER_SAMPLES)
            parameters, widths = np.array([grids[0, row], grids[1, column]]), widths / 4
        return float(distances.max())
