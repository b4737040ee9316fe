"""A planar graph of a domain's boundary edges and the straight cuts drawn through its interior."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.planar.curves import Curve, Points, cross, sample_count
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.planar.plane_mesh import Cell, Edge, PlaneMesh, Span

_RAY_NOISE = 1e-9  # relative; lets a ray hit a chord's very end, and keeps it from hitting a parallel chord


class InvalidCandidate(Exception):
    """The cuts drawn so far cannot be completed to a valid mesh."""


class Sector(NamedTuple):
    """The angle at a vertex between two consecutive edges: from the direction `start`, anticlockwise by `width`."""

    start: float
    width: float


class RayHits(NamedTuple):
    """Where each of some rays first meets an edge."""

    distances: Floats  # infinite if the ray meets none
    edges: list[Edge]
    fractions: Floats  # how far along the edge
    tangents: Points  # the edge's direction there, of any length


class CutGraph:
    """A mesh under construction. It starts as the boundary alone, and is changed in place.

    Attributes:
        points: The vertices. Vertex n is where side n starts, for every side of the boundary.
        spans: The boundary edges, each directed with the domain on its left.
        directions: For each vertex, its neighbours and the angle at which the edge to each one leaves.
        turning: For each curved edge, the total absolute angle by which its tangent turns.
    """

    def __init__(self, boundary: PlaneBoundary, offset: float = 0.0, divisions: int = 4) -> None:
        """Add the boundary's edges. A closed side is divided into `divisions` edges, from the parameter `offset` on."""
        self.boundary = boundary
        self.points: list[complex] = []
        self.spans: dict[Edge, Span] = {}
        self.directions: list[dict[int, float]] = []
        self.turning: dict[Edge, float] = {}
        self._polylines: dict[Edge, Points] = {}
        self._chords: tuple[Points, Points, Ints, list[Edge]] | None = None
        for side in boundary.sides:
            self.add_point(complex(side.curve.at(offset)) if side.curve.closed else side.curve.start)
        for n, before in enumerate(boundary.previous):
            if boundary.sides[n].curve.closed:
                self._add_closed_side(n, [offset + k / divisions for k in range(divisions + 1)])
            elif boundary.previous[before] == n and n < before:  # two sides with the same ends would be one edge
                middle = self.add_point(complex(self._curve(before).at(0.5)))
                self._add_boundary_edge((before, middle), Span(before, 0.0, 0.5))
                self._add_boundary_edge((middle, n), Span(before, 0.5, 1.0))
            else:
                self._add_boundary_edge((before, n), Span(before, 0.0, 1.0))

    @property
    def cuts(self) -> list[Edge]:
        """The edges in the interior."""
        return [edge for edge in self._polylines if edge not in self.spans]

    def add_point(self, point: complex) -> int:
        """Add a vertex, and return its number."""
        self.points.append(point)
        self.directions.append({})
        return len(self.points) - 1

    def join(self, a: int, b: int) -> None:
        """Add a straight edge between two vertices."""
        step = self.points[b] - self.points[a]
        self.directions[a][b], self.directions[b][a] = cmath.phase(step), cmath.phase(-step)
        self._polylines[a, b] = np.array([self.points[a], self.points[b]])
        self._chords = None

    def remove(self, edge: Edge) -> None:
        """Remove an edge, and keep its vertices."""
        a, b = edge
        del self.directions[a][b], self.directions[b][a], self._polylines[edge]
        self.turning.pop(edge, None)
        self._chords = None

    def split(self, edge: Edge, fraction: float) -> int:
        """Divide an edge at a fraction of its parameter range, and return the new vertex."""
        a, b = edge
        self.remove(edge)
        if span := self.spans.pop(edge, None):
            u = span.first + fraction * (span.last - span.first)
            middle = self.add_point(complex(self._curve(span.side).at(u)))
            self._add_boundary_edge((a, middle), span._replace(last=u))
            self._add_boundary_edge((middle, b), span._replace(first=u))
        else:
            middle = self.add_point(self.points[a] + fraction * (self.points[b] - self.points[a]))
            self.join(a, middle)
            self.join(middle, b)
        return middle

    def sectors(self, vertex: int) -> list[Sector]:
        """Return the sectors at a vertex that lie inside the domain."""
        around = sorted((direction, other) for other, direction in self.directions[vertex].items())
        return [
            Sector(start, (end - start) % math.tau or math.tau)
            for (start, other), (end, _) in zip(around, around[1:] + around[:1], strict=True)
            if (other, vertex) not in self.spans
        ]

    def cast_rays(self, vertex: int, directions: Points) -> RayHits:
        """Follow rays from a vertex along unit vectors (n,) to the first edge, with curved edges as polylines."""
        starts, steps, first_chords, edges = self._all_chords()
        offsets = starts - self.points[vertex]
        with np.errstate(divide="ignore", invalid="ignore"):
            determinants = cross(directions[:, None], steps)
            distances = cross(offsets, steps) / determinants
            fractions = cross(offsets, directions[:, None]) / determinants
        at_vertex = (offsets == 0) | (np.abs(offsets + steps) <= _RAY_NOISE * np.abs(steps))
        crossing = (distances > 0) & (np.abs(fractions - 0.5) <= 0.5 + _RAY_NOISE)
        crossing &= np.abs(determinants) > _RAY_NOISE * np.abs(steps)
        distances = np.where(crossing & ~at_vertex, distances, np.inf)
        rays, chords = np.arange(len(directions)), distances.argmin(axis=1)
        hit = np.searchsorted(first_chords, chords, side="right") - 1
        along = (chords - first_chords[hit] + fractions[rays, chords]) / (first_chords[hit + 1] - first_chords[hit])
        return RayHits(distances[rays, chords], [edges[n] for n in hit], along, steps[chords])

    def mesh(self) -> PlaneMesh:
        """Return the mesh whose cells are the faces of the graph. Raise InvalidCandidate unless all are polygons."""
        following: dict[Edge, Edge] = {}  # the next edge of the cell on an edge's left
        for vertex, directions in enumerate(self.directions):
            around = sorted(directions, key=directions.__getitem__)
            for n, other in enumerate(around):
                if (vertex, other) not in self.spans:
                    following[other, vertex] = (vertex, around[n - 1])
        cells: list[Cell] = []
        while following:
            edge, cell = next(iter(following)), []
            while edge in following:
                cell.append(edge[0])
                edge = following.pop(edge)
            if len(cell) < 3 or len(set(cell)) < len(cell) or edge[0] != cell[0]:
                raise InvalidCandidate
            cells.append(tuple(cell))
        # Euler's formula fails if a cell still surrounds a hole, or if cuts cross.
        if len(self.points) - len(self._polylines) + len(cells) != 2 - len(self.boundary.loops):
            raise InvalidCandidate
        return PlaneMesh(self.boundary, list(self.points), cells, dict(self.spans))

    def _curve(self, side: int) -> Curve:
        return self.boundary.sides[side].curve

    def _add_closed_side(self, side: int, parameters: list[float]) -> None:
        vertices = [side, *(self.add_point(complex(self._curve(side).at(u))) for u in parameters[1:-1]), side]
        for n in range(len(parameters) - 1):
            self._add_boundary_edge((vertices[n], vertices[n + 1]), Span(side, parameters[n], parameters[n + 1]))

    def _add_boundary_edge(self, edge: Edge, span: Span) -> None:
        self.spans[edge] = span
        self.join(*edge)
        curve, (a, b) = self._curve(span.side), edge
        if not curve.straight:
            u = np.linspace(span.first, span.last, 9 + int(sample_count(curve) * (span.last - span.first) / 2))
            velocity = curve.velocity(u)
            self.directions[a][b], self.directions[b][a] = cmath.phase(velocity[0]), cmath.phase(-velocity[-1])
            self.turning[edge] = float(np.abs(np.angle(velocity[1:] / velocity[:-1])).sum())
            self._polylines[edge] = np.concatenate([[self.points[a]], curve.at(u[1:-1]), [self.points[b]]])

    def _all_chords(self) -> tuple[Points, Points, Ints, list[Edge]]:
        """Return the start and the vector of every chord, the index of each edge's first chord, and the edges."""
        if self._chords is None:
            lines = list(self._polylines.values())
            points, ends = np.concatenate(lines), np.cumsum(list(map(len, lines)))
            within_line = np.ones(len(points) - 1, bool)
            within_line[ends[:-1] - 1] = False
            first_chords = np.concatenate([[0], ends]) - np.arange(len(lines) + 1)
            self._chords = points[:-1][within_line], np.diff(points)[within_line], first_chords, list(self._polylines)
        return self._chords
