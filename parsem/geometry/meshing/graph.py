"""An outline with straight cuts drawn in it."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.planar.curves import Curve, Points, cross, sample_count
from parsem.geometry.planar.layout import Edge, Layout, Span
from parsem.geometry.planar.outline import Outline


class DeadEnd(Exception):
    """This draft cannot be finished."""


class Gap(NamedTuple):
    """The free angle at a vertex between two neighbouring edges."""

    start: float
    width: float


class Graph:
    def __init__(self, outline: Outline, seam: float = 0.0, stops: int = 4) -> None:
        """Vertex n is where side n starts. A closed side gets `stops` vertices, from the parameter `seam` on."""
        self.outline = outline
        self.points: list[complex] = []
        self.rim: dict[Edge, Span] = {}
        self.headings: list[dict[int, float]] = []  # for each vertex, the direction in which each edge leaves it
        self.turning: dict[Edge, float] = {}  # how far each curved edge turns, left and right together
        self._lines: dict[Edge, Points] = {}
        self._chords: tuple[Points, Points, Ints, list[Edge]] | None = None
        for side in outline.sides:
            self.add_point(complex(side.curve.at(seam)) if side.curve.closed else side.curve.start)
        for n, before in enumerate(outline.previous):
            if outline.sides[n].curve.closed:
                self._add_closed(n, [seam + k / stops for k in range(stops + 1)])
            elif outline.previous[before] == n and n < before:  # two sides with the same ends would be one edge
                middle = self.add_point(complex(self._curve(before).at(0.5)))
                self._add_rim((before, middle), Span(before, 0.0, 0.5))
                self._add_rim((middle, n), Span(before, 0.5, 1.0))
            else:
                self._add_rim((before, n), Span(before, 0.0, 1.0))

    def add_point(self, point: complex) -> int:
        self.points.append(point)
        self.headings.append({})
        return len(self.points) - 1

    def join(self, a: int, b: int) -> None:
        step = self.points[b] - self.points[a]
        self.headings[a][b], self.headings[b][a] = cmath.phase(step), cmath.phase(-step)
        self._lines[a, b] = np.array([self.points[a], self.points[b]])
        self._chords = None

    def remove(self, edge: Edge) -> None:
        a, b = edge
        del self.headings[a][b], self.headings[b][a], self._lines[edge]
        self.turning.pop(edge, None)
        self._chords = None

    @property
    def cuts(self) -> list[Edge]:
        return [edge for edge in self._lines if edge not in self.rim]

    def split(self, edge: Edge, share: float) -> int:
        a, b = edge
        self.remove(edge)
        if span := self.rim.pop(edge, None):
            u = span.first + share * (span.last - span.first)
            middle = self.add_point(complex(self._curve(span.side).at(u)))
            self._add_rim((a, middle), span._replace(last=u))
            self._add_rim((middle, b), span._replace(first=u))
        else:
            middle = self.add_point(self.points[a] + share * (self.points[b] - self.points[a]))
            self.join(a, middle)
            self.join(middle, b)
        return middle

    def gaps(self, vertex: int) -> list[Gap]:
        """Those inside the domain."""
        around = sorted((heading, other) for other, heading in self.headings[vertex].items())
        return [
            Gap(start, (end - start) % math.tau or math.tau)
            for (start, other), (end, _) in zip(around, around[1:] + around[:1], strict=True)
            if (other, vertex) not in self.rim
        ]

    def cast(self, vertex: int, directions: Points) -> tuple[Floats, list[Edge], Floats, Points]:
        """For each ray: how far it gets, the edge that stops it, the share of that edge, and its tangent there."""
        starts, steps, firsts, edges = self._all_chords()
        offsets = starts - self.points[vertex]
        with np.errstate(divide="ignore", invalid="ignore"):
            slant = cross(directions[:, None], steps)
            distances, shares = cross(offsets, steps) / slant, cross(offsets, directions[:, None]) / slant
        own = (offsets == 0) | (np.abs(offsets + steps) <= 1e-9 * np.abs(steps))
        crossing = (distances > 0) & (np.abs(shares - 0.5) <= 0.5 + 1e-9) & (np.abs(slant) > 1e-9 * np.abs(steps))
        distances = np.where(crossing & ~own, distances, np.inf)
        rays, chords = np.arange(len(directions)), distances.argmin(axis=1)
        hit = np.searchsorted(firsts, chords, side="right") - 1
        along = (chords - firsts[hit] + shares[rays, chords]) / (firsts[hit + 1] - firsts[hit])
        return distances[rays, chords], [edges[n] for n in hit], along, steps[chords]

    def layout(self) -> Layout:
        """The cells between the cuts."""
        following: dict[Edge, Edge] = {}
        for vertex, headings in enumerate(self.headings):
            around = sorted(headings, key=headings.__getitem__)
            for n, other in enumerate(around):
                if (vertex, other) not in self.rim:
                    following[other, vertex] = (vertex, around[n - 1])
        cells = []
        while following:
            edge, cell = next(iter(following)), []
            while edge in following:
                cell.append(edge[0])
                edge = following.pop(edge)
            if len(cell) < 3 or len(set(cell)) < len(cell) or edge[0] != cell[0]:
                raise DeadEnd
            cells.append(tuple(cell))
        if len(self.points) - len(self._lines) + len(cells) != 2 - len(self.outline.loops):  # Euler's formula
            raise DeadEnd
        return Layout(self.outline, list(self.points), cells, dict(self.rim))

    def _curve(self, side: int) -> Curve:
        return self.outline.sides[side].curve

    def _add_closed(self, side: int, stops: list[float]) -> None:
        vertices = [side, *(self.add_point(complex(self._curve(side).at(u))) for u in stops[1:-1]), side]
        for n in range(len(stops) - 1):
            self._add_rim((vertices[n], vertices[n + 1]), Span(side, stops[n], stops[n + 1]))

    def _add_rim(self, edge: Edge, span: Span) -> None:
        self.rim[edge] = span
        self.join(*edge)
        curve, (a, b) = self._curve(span.side), edge
        if not curve.straight:
            u = np.linspace(span.first, span.last, 9 + int(sample_count(curve) * (span.last - span.first) / 2))
            velocity = curve.velocity(u)
            self.headings[a][b], self.headings[b][a] = cmath.phase(velocity[0]), cmath.phase(-velocity[-1])
            self.turning[edge] = float(np.abs(np.angle(velocity[1:] / velocity[:-1])).sum())
            self._lines[edge] = np.concatenate([[self.points[a]], curve.at(u[1:-1]), [self.points[b]]])

    def _all_chords(self) -> tuple[Points, Points, Ints, list[Edge]]:
        if self._chords is None:
            lines = list(self._lines.values())
            points, ends = np.concatenate(lines), np.cumsum(list(map(len, lines)))
            real = np.ones(len(points) - 1, bool)
            real[ends[:-1] - 1] = False
            firsts = np.concatenate([[0], ends]) - np.arange(len(lines) + 1)
            self._chords = points[:-1][real], np.diff(points)[real], firsts, list(self._lines)
        return self._chords
