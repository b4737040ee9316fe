"""A division of a plane domain into cells whose inner edges are straight, and its patches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.blocks import number_points, resolving_degree
from parsem.geometry.domain import INTERIOR, Mirror, Patches
from parsem.geometry.planar.curves import Arc, Curve, Points, as_pairs
from parsem.geometry.planar.outline import Outline
from parsem.numerics import lobatto

Edge = tuple[int, int]
Cell = tuple[int, ...]  # vertices, anticlockwise


class Span(NamedTuple):
    """A stretch of one side of the outline. On a closed side the parameters may leave [0, 1]."""

    side: int
    first: float
    last: float


def edges_of(cell: Cell) -> Iterator[Edge]:
    return zip(cell, cell[1:] + cell[:1], strict=True)


def mirror_part(place: int) -> str:
    """The name that a side on the mirror of this place bears in a cut outline."""
    return f"mirror {place}"


@dataclass(frozen=True)
class Layout:
    outline: Outline
    points: list[complex]
    cells: list[Cell]
    rim: dict[Edge, Span]  # the boundary edges, directed as the outline is

    def curve(self, edge: Edge) -> Curve:
        span = self.rim.get(edge)
        if span is None or self.outline.sides[span.side].curve.straight:
            return Arc(self.points[edge[0]], self.points[edge[1]])
        return self.outline.sides[span.side].curve.between(span.first, span.last)

    def nodes(self, cell: Cell) -> Floats:
        """The transfinite map of a quadrilateral, at Gauss-Lobatto nodes."""
        degrees = [self._degree(edge) for edge in edges_of(cell)]
        u, v = ((lobatto.nodes(max(degrees[axis::2])) + 1) / 2 for axis in (0, 1))
        a, b, c, d = (self.points[vertex] for vertex in cell)
        across, up = u[:, None], v[None, :]
        positions = (a * (1 - across) + b * across) * (1 - up) + (d * (1 - across) + c * across) * up
        sides = ((across, 1 - up), (up, across), (1 - across, up), (1 - up, 1 - across))
        for edge, (along, weight) in zip(edges_of(cell), sides, strict=True):
            if edge in self.rim and not (curve := self.curve(edge)).straight:
                positions = positions + weight * _bulge(curve, along)
        return as_pairs(positions)

    def patches(self, parts: Sequence[str], mirrors: Sequence[Mirror] = ()) -> Patches:
        """The cells must be quadrilaterals."""
        labels = {name: n for n, name in enumerate([*parts, *map(mirror_part, range(len(mirrors)))])}
        sides = self.outline.sides
        faces = []
        for cell in self.cells:
            bottom, right, top, left = (
                labels[sides[self.rim[edge].side].part] if edge in self.rim else INTERIOR for edge in edges_of(cell)
            )
            faces.append([[left, right], [bottom, top]])
        cells = np.array(self.cells)[:, [[0, 3], [1, 2]]]
        origin = as_pairs(self.outline.origin)
        return Patches(cells, tuple(map(self.nodes, self.cells)), np.array(faces), origin, tuple(parts), tuple(mirrors))

    def _degree(self, edge: Edge) -> int:
        curve = self.curve(edge)
        if curve.straight:
            return 1
        whole = self.outline.sides[self.rim[edge].side].curve
        return resolving_degree(lambda x: curve.evenly((x + 1) / 2), abs(whole.start) + whole.length)


def _bulge(curve: Curve, u: Floats) -> Points:
    return curve.evenly(u) - curve.start * (1 - u) - curve.end * u


def fitted(outline: Outline, cells: Sequence[Sequence[complex]]) -> Layout:
    """A layout from a few anticlockwise cells given by their corners, the outer ones lying on the outline."""
    corners = np.array([corner for cell in cells for corner in cell], dtype=complex)
    numbers = number_points(as_pairs(corners))
    points = corners[np.unique(numbers, return_index=True)[1]].tolist()
    stream = iter(numbers.tolist())
    numbered = [tuple(next(stream) for _ in cell) for cell in cells]
    edges = [edge for cell in numbered for edge in edges_of(cell)]
    rim = {(a, b): _span(outline, points[a], points[b]) for a, b in edges if (b, a) not in edges}
    return Layout(outline, points, numbered, rim)


def _span(outline: Outline, start: complex, end: complex) -> Span:
    def candidate(side: int) -> tuple[float, Span]:
        curve = outline.sides[side].curve
        first, last = curve.locate(start), curve.locate(end)
        if curve.closed:
            last += last <= first
        else:
            first, last = (float(round(u)) if abs(u - 0.5) > 0.5 - 1e-13 else u for u in (first, last))
            first, last = max(first, 0.0), min(last, 1.0)
        return float(np.abs(curve.at([first, last]) - [start, end]).sum()), Span(side, first, last)

    return min(map(candidate, range(len(outline.sides))))[1]
