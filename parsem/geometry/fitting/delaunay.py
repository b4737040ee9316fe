"""The constrained Delaunay triangulation of a few thousand points, in exact integer arithmetic.

Qhull, which SciPy offers, takes no constraints, and its rounding fails on features a millionth of the domain wide.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from parsem.geometry.planar.curves import Points

Edge = tuple[int, int]
Triangle = tuple[int, int, int]


class BlockedEdge(Exception):
    """A required edge crosses another, or passes through a vertex."""

    def __init__(self, *edges: Edge) -> None:
        super().__init__(edges)
        self.edges = edges


def triangulate(points: Points, required: Iterable[Edge], boundary: Iterable[Edge]) -> list[Triangle]:
    """Return the anticlockwise triangles of the region to the left of the directed `boundary` edges.

    The `required` edges, which include the boundary, are edges of the triangles.
    """
    triangulation = _Triangulation(points)
    for edge in required:
        triangulation.require(*edge)
    return triangulation.enclosed_by(list(boundary))


class _Triangulation:
    """Triangles as a map from each directed edge to the vertex on its left. Three far vertices enclose the others."""

    def __init__(self, points: Points) -> None:
        scale, far = 2.0**60 / np.abs(points).max(), 2**70
        self._xy = [(round(z.real * scale), round(z.imag * scale)) for z in points.tolist()]
        self._xy += [(-far, -far), (far, -far), (0, far)]
        self._apex: dict[Edge, int] = {}
        self._fixed: set[Edge] = set()
        self._count = count = len(points)
        self._add(count, count + 1, count + 2)
        start = (count, count + 1)
        for vertex in np.random.default_rng(0).permutation(count).tolist():
            start = self._insert(vertex, start)

    def require(self, a: int, b: int) -> None:
        """Flip the edges that cross ab until it is an edge (Sloan's method), and then fix it."""
        if (a, b) not in self._apex:
            crossing = deque(edge for edge in self._apex if edge[0] < edge[1] and self._crosses(edge, a, b))
            if blocking := [edge for edge in crossing if edge in self._fixed]:
                raise BlockedEdge((a, b), blocking[0])
            flipped, patience = [], 20 * len(crossing) ** 2
            while crossing and (patience := patience - 1) > 0:
                edge = crossing.popleft()
                if self._crosses(edge, self._apex[edge], self._apex[edge[::-1]]):  # the quadrilateral is convex
                    edge = self._flip(*edge)
                    flipped.append(edge)
                if self._crosses(edge, a, b):
                    crossing.append(edge)
            if (a, b) not in self._apex:
                raise BlockedEdge((a, b))
            self._fixed |= {(a, b), (b, a)}
            self._restore_delaunay(flipped)
        self._fixed |= {(a, b), (b, a)}

    def enclosed_by(self, boundary: list[Edge]) -> list[Triangle]:
        outer_edges, seen, triangles = set(boundary), set(), []
        pending = list(boundary)
        while pending:
            a, b = pending.pop()
            if (a, b) not in seen:
                c = self._apex[a, b]
                if c >= self._count:  # chords of curved edges have turned the boundary inside out
                    raise BlockedEdge(*boundary)
                triangles.append((a, b, c))
                seen |= {(a, b), (b, c), (c, a)}
                pending += [edge[::-1] for edge in ((a, b), (b, c), (c, a)) if edge not in outer_edges]
        return triangles

    def _insert(self, vertex: int, start: Edge) -> Edge:
        """Add a vertex (the method of Bowyer and Watson), and return an edge near it."""
        while True:  # walk to the triangle that holds it
            a, b = start
            c = self._apex[a, b]
            beyond = next((edge for edge in ((a, b), (b, c), (c, a)) if self._turn(*edge, vertex) < 0), None)
            if beyond is None:
                break
            start = beyond[::-1]
        self._remove(a, b, c)
        cavity_edges = [(a, b), (b, c), (c, a)]
        while cavity_edges:
            a, b = cavity_edges.pop()
            outer = self._apex.get((b, a))
            if outer is not None and self._in_circle(b, a, outer, vertex):
                self._remove(b, a, outer)
                cavity_edges += [(a, outer), (outer, b)]
            else:
                self._add(a, b, vertex)
        return a, b

    def _restore_delaunay(self, edges: list[Edge]) -> None:
        """Flip free edges, from these on, until none has a vertex in its neighbour's circumcircle (Lawson)."""
        while edges:
            a, b = edges.pop()
            if (a, b) in self._apex and (b, a) in self._apex and (a, b) not in self._fixed:
                c, d = self._apex[a, b], self._apex[b, a]
                if self._in_circle(a, b, c, d):
                    self._flip(a, b)
                    edges += [(a, d), (d, b), (b, c), (c, a)]

    def _flip(self, a: int, b: int) -> Edge:
        c, d = self._apex[a, b], self._apex[b, a]
        self._remove(a, b, c)
        self._remove(b, a, d)
        self._add(c, a, d)
        self._add(d, b, c)
        return c, d

    def _add(self, a: int, b: int, c: int) -> None:
        self._apex[a, b], self._apex[b, c], self._apex[c, a] = c, a, b

    def _remove(self, a: int, b: int, c: int) -> None:
        del self._apex[a, b], self._apex[b, c], self._apex[c, a]

    def _crosses(self, edge: Edge, a: int, b: int) -> bool:
        """Tell whether an edge and the segment ab cross at a point inside both."""
        c, d = edge
        return self._turn(a, b, c) * self._turn(a, b, d) < 0 and self._turn(c, d, a) * self._turn(c, d, b) < 0

    def _turn(self, a: int, b: int, c: int) -> int:
        """Return twice the signed area of a triangle."""
        (ax, ay), (bx, by), (cx, cy) = self._xy[a], self._xy[b], self._xy[c]
        return (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)

    def _in_circle(self, a: int, b: int, c: int, d: int) -> bool:
        """Tell whether d lies strictly inside the circumcircle of the anticlockwise triangle abc."""
        x, y = self._xy[d]
        (ax, ay), (bx, by), (cx, cy) = ((px - x, py - y) for px, py in (self._xy[a], self._xy[b], self._xy[c]))
        return (
            (ax * ax + ay * ay) * (bx * cy - by * cx)
            + (bx * bx + by * by) * (cx * ay - cy * ax)
            + (cx * cx + cy * cy) * (ax * by - ay * bx)
        ) > 0
