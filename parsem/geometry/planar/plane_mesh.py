"""A mesh of a plane domain by polygonal cells, with straight inner edges and boundary edges on the exact curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.blocks import number_points, resolving_degree
from parsem.geometry.domain import INTERIOR, Mirror, Patches
from parsem.geometry.planar.curves import Arc, Curve, Points, as_pairs
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.numerics import lobatto

Edge = tuple[int, int]  # from one vertex to another
Cell = tuple[int, ...]  # vertices, anticlockwise

_END_NOISE = 1e-13  # a parameter this close to 0 or 1 is the end of its curve, but for rounding


class Span(NamedTuple):
    """The piece of a side between two parameters. On a closed side the parameters may leave [0, 1]."""

    side: int
    first: float
    last: float


def edges_of(cell: Cell) -> Iterator[Edge]:
    """Iterate over a cell's edges, anticlockwise."""
    return zip(cell, cell[1:] + cell[:1], strict=True)


def mirror_part(index: int) -> str:
    """Return the name of the sides that lie on the mirror of this index, in a boundary that was cut along it."""
    return f"mirror {index}"


@dataclass(frozen=True)
class PlaneMesh:
    """A conforming mesh of the domain inside `boundary`."""

    boundary: PlaneBoundary
    points: list[complex]
    cells: list[Cell]
    spans: dict[Edge, Span]  # the boundary edges, each directed with the domain on its left

    def curve(self, edge: Edge) -> Curve:
        """Return the exact shape of an edge."""
        span = self.spans.get(edge)
        if span is None or self.boundary.sides[span.side].curve.straight:
            return Arc(self.points[edge[0]], self.points[edge[1]])
        return self.boundary.sides[span.side].curve.between(span.first, span.last)

    def nodes(self, cell: Cell) -> Floats:
        """Return the transfinite (Gordon-Hall) map of a quadrilateral at Gauss-Lobatto nodes, as (q1 + 1, q2 + 1, 2).

        It is the bilinear map of the corners, plus each curved edge's deviation from its chord, which fades linearly
        towards the opposite edge.
        """
        degrees = [self._degree(edge) for edge in edges_of(cell)]
        u, v = ((lobatto.nodes(max(degrees[axis::2])) + 1) / 2 for axis in (0, 1))
        u, v = u[:, None], v[None, :]
        a, b, c, d = (self.points[vertex] for vertex in cell)
        positions = (a * (1 - u) + b * u) * (1 - v) + (d * (1 - u) + c * u) * v
        parameters_and_weights = ((u, 1 - v), (v, u), (1 - u, v), (1 - v, 1 - u))
        for edge, (parameter, weight) in zip(edges_of(cell), parameters_and_weights, strict=True):
            if edge in self.spans and not (curve := self.curve(edge)).straight:
                positions = positions + weight * _deviation_from_chord(curve, parameter)
        return as_pairs(positions)

    def patches(self, parts: Sequence[str], mirrors: Sequence[Mirror] = ()) -> Patches:
        """Convert a mesh of quadrilaterals to patches, whose face labels refer to `parts` and `mirrors`."""
        labels = {name: n for n, name in enumerate([*parts, *map(mirror_part, range(len(mirrors)))])}
        sides = self.boundary.sides
        faces = []
        for cell in self.cells:
            bottom, right, top, left = (
                labels[sides[self.spans[edge].side].part] if edge in self.spans else INTERIOR for edge in edges_of(cell)
            )
            faces.append([[left, right], [bottom, top]])
        cells = np.array(self.cells)[:, [[0, 3], [1, 2]]]
        origin = as_pairs(self.boundary.origin)
        return Patches(cells, tuple(map(self.nodes, self.cells)), np.array(faces), origin, tuple(parts), tuple(mirrors))

    def _degree(self, edge: Edge) -> int:
        """Return the polynomial degree that matches an edge to the rounding in the coordinates of its side."""
        curve = self.curve(edge)
        if curve.straight:
            return 1
        whole = self.boundary.sides[self.spans[edge].side].curve
        return resolving_degree(lambda x: curve.at_even_speed((x + 1) / 2), abs(whole.start) + whole.length)


def _deviation_from_chord(curve: Curve, u: Floats) -> Points:
    return curve.at_even_speed(u) - curve.start * (1 - u) - curve.end * u


def mesh_from_corners(boundary: PlaneBoundary, cells: Sequence[Sequence[complex]]) -> PlaneMesh:
    """Build a mesh from a few cells, each given by its corners, anticlockwise.

    An edge that belongs to one cell only must have both ends on one side of the boundary, and takes that side's shape.
    """
    corners = np.array([corner for cell in cells for corner in cell], dtype=complex)
    numbers = number_points(as_pairs(corners))
    points = corners[np.unique(numbers, return_index=True)[1]].tolist()
    stream = iter(numbers.tolist())
    numbered = [tuple(next(stream) for _ in cell) for cell in cells]
    edges = [edge for cell in numbered for edge in edges_of(cell)]
    spans = {(a, b): _span_between(boundary, points[a], points[b]) for a, b in edges if (b, a) not in edges}
    return PlaneMesh(boundary, points, numbered, spans)


def _span_between(boundary: PlaneBoundary, start: complex, end: complex) -> Span:
    """Return the span whose ends are closest to two points."""

    def misfit_and_span(side: int) -> tuple[float, Span]:
        curve = boundary.sides[side].curve
        first, last = curve.locate(start), curve.locate(end)
        if curve.closed:
            last += last <= first
        else:
            first, last = (float(round(u)) if abs(u - 0.5) > 0.5 - _END_NOISE else u for u in (first, last))
            first, last = max(first, 0.0), min(last, 1.0)
        return float(np.abs(curve.at([first, last]) - [start, end]).sum()), Span(side, first, last)

    return min(map(misfit_and_span, range(len(boundary.sides))))[1]
