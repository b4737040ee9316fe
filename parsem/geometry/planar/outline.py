"""The boundary of a plane domain: closed loops of named curves."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.geometry.planar.curves import Arc, Curve, Points, polyline


@dataclass(frozen=True)
class Side:
    curve: Curve
    part: str


Loop = tuple[Side, ...]


def polygon_loop(vertices: Sequence[complex], parts: Sequence[str] = (), turns: Sequence[float] = ()) -> Loop:
    count = len(vertices)
    parts = parts or [f"edge{n + 1}" for n in range(count)]
    turns = turns or [0.0] * count
    return tuple(Side(Arc(vertices[n], vertices[(n + 1) % count], turns[n]), parts[n]) for n in range(count))


def reversed_loop(loop: Loop) -> Loop:
    return tuple(Side(side.curve.between(1, 0), side.part) for side in reversed(loop))


def loop_area(loop: Loop) -> float:
    anchor = loop[0].curve.start
    return math.fsum(side.curve.shifted(-anchor).area for side in loop)


@dataclass(frozen=True)
class Outline:
    """The domain lies to the left of every curve. Positions are relative to `origin`."""

    loops: tuple[Loop, ...]
    origin: complex = 0j

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        return tuple(side for loop in self.loops for side in loop)

    @cached_property
    def previous(self) -> list[int]:
        """For each side, the side that ends where it starts."""
        before: list[int] = []
        for loop in self.loops:
            first = len(before)
            before += [first + (n - 1) % len(loop) for n in range(len(loop))]
        return before

    @cached_property
    def angles(self) -> list[float]:
        """The interior angle at the start of each side."""
        curves = [side.curve for side in self.sides]
        return [
            math.pi - cmath.phase(complex(curve.velocity(0) / curves[before].velocity(1)))
            for curve, before in zip(curves, self.previous, strict=True)
        ]

    @cached_property
    def polylines(self) -> list[Points]:
        return [polyline(side.curve) for side in self.sides]

    @cached_property
    def chords(self) -> tuple[Points, Points]:
        """The starts and ends of all the polylines' segments."""
        lines = self.polylines
        return np.concatenate([line[:-1] for line in lines]), np.concatenate([line[1:] for line in lines])

    @cached_property
    def area(self) -> float:
        return sum(loop_area(loop) for loop in self.loops)

    @property
    def lengths(self) -> dict[str, float]:
        """The length of each named part."""
        lengths: dict[str, float] = {}
        for side in self.sides:
            lengths[side.part] = lengths.get(side.part, 0.0) + side.curve.length
        return lengths

    @cached_property
    def diameter(self) -> float:
        lines = self.polylines[: len(self.loops[0])]
        points = np.concatenate(lines)
        owners = [(n, step) for n, line in enumerate(lines) for step in range(len(line))]
        first = int(np.argmax([np.abs(points - point).max() for point in points]))
        ends = [owners[first], owners[int(np.abs(points - points[first]).argmax())]]
        # Zoom in on the farthest pair of samples.
        curves = [self.sides[n].curve for n, _ in ends]
        widths = np.array([1 / (len(lines[n]) - 1) for n, _ in ends])
        best = widths * [step for _, step in ends]
        for _ in range(14):
            grids = best[:, None] + widths[:, None] * np.linspace(-1, 1, 17)
            grids = np.array([g if c.closed else g.clip(0, 1) for g, c in zip(grids, curves, strict=True)])
            distances = np.abs(curves[0].at(grids[0])[:, None] - curves[1].at(grids[1]))
            row, column = divmod(int(distances.argmax()), 17)
            best, widths = np.array([grids[0, row], grids[1, column]]), widths / 4
        return float(distances.max())
