"""O-grids: rings of quadrilaterals about a point, or along a smooth boundary.

A feature that is far smaller than its surroundings gets an O-grid. The cuts that start at the feature then spread
radially, instead of crossing the whole domain side by side and leaving slivers between them.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parsem.geometry.meshing.cut_graph import CutGraph, InvalidCandidate
from parsem.geometry.planar.curves import Curve, segment_distances
from parsem.geometry.planar.plane_boundary import PlaneBoundary

# Heuristic choices.
_LEAST_RATIO = 25  # an empty annulus gets an O-grid if its radii differ by more than this factor
_MARGIN = 2.2  # the O-grid keeps this factor away from both radii
_WIDEST_CELL = math.radians(100)  # the most that one cell of an O-grid subtends
_POLYGON_INSET = 0.6  # the polygon inscribed in a circle stays outside this fraction of it: cos(100°/2) = 0.64
_SEPARATION = 1.05  # O-grids side by side are this many times the sum of their radii apart
_CORE_SIZE = 0.75  # of the central cell of a smooth domain, relative to the domain
# A search along a curve narrows 32 to 64 times per step, and so ends within 1e-9 of the parameter range.
_SEARCH_STEPS, _SEARCH_SAMPLES = 6, 65


class OGrid(NamedTuple):
    """An annulus in which no side of the boundary starts, ends or turns back."""

    center: complex
    inner: float
    outer: float


def find_o_grids(boundary: PlaneBoundary) -> list[OGrid]:
    """Return disjoint annuli of a large ratio of radii, about corners and smooth holes, the widest first."""
    starts, ends = boundary.chords
    first_chords = np.cumsum([0] + [len(line) - 1 for line in boundary.polylines[:-1]])
    corners = np.array([side.curve.start for side in boundary.sides])
    found = []
    for side, line in zip(boundary.sides, boundary.polylines, strict=True):
        center = complex(line[:-1].mean()) if side.curve.closed else side.curve.start
        nearest = np.minimum.reduceat(segment_distances(np.array(center), starts, ends), first_chords)
        farthest = np.maximum.reduceat(np.maximum(np.abs(starts - center), np.abs(ends - center)), first_chords)
        radii = np.sort(np.concatenate([nearest, farthest, np.abs(corners - center)]))
        radii = radii[radii > 1e-13 * boundary.diameter]
        for n in np.flatnonzero(radii[1:] > _LEAST_RATIO * radii[:-1]):
            found.append(OGrid(center, _MARGIN * radii[n], radii[n + 1] / _MARGIN))
    chosen: list[OGrid] = []
    for o_grid in sorted(found, key=lambda o_grid: o_grid.inner / o_grid.outer):
        if all(_are_disjoint(o_grid, other) for other in chosen):
            chosen.append(o_grid)
    return chosen


def _are_disjoint(one: OGrid, other: OGrid) -> bool:
    distance = abs(one.center - other.center)
    nested = any(distance + a.outer < _POLYGON_INSET * b.inner for a, b in ((one, other), (other, one)))
    return nested or distance > _SEPARATION * (one.outer + other.outer)


def radial_directions(point: complex, o_grids: Sequence[OGrid]) -> Iterator[float]:
    """Iterate over the directions that lead radially across an O-grid from a point on its inner or outer polygon."""
    for center, inner, outer in o_grids:
        if _POLYGON_INSET * inner < abs(point - center) < 1.01 * inner:
            yield cmath.phase(point - center)
        elif _POLYGON_INSET * outer < abs(point - center) < 1.01 * outer:
            yield cmath.phase(center - point)


def add_boundary_o_grid(graph: CutGraph) -> None:
    """Mesh a smooth domain as a smaller copy of its polygon of vertices, with a ring of cells round it."""
    center, count = sum(graph.points) / len(graph.points), len(graph.points)
    for vertex in range(count):
        graph.join(vertex, graph.add_point(center + _CORE_SIZE * (graph.points[vertex] - center)))
    for a, b in graph.spans:
        graph.join(a + count, b + count)


def add_o_grid(graph: CutGraph, o_grid: OGrid, grid_angle: float) -> None:
    """Inscribe a polygon in each of the two circles, as far as they lie in the domain, and join their corners.

    If the boundary does not cross the annulus, the polygons are squares with sides along `grid_angle`.
    """
    center, radii = o_grid.center, (o_grid.inner, o_grid.outer)
    inner_arcs, outer_arcs = (_split_at_circle(graph, center, radius) for radius in radii)
    if inner_arcs.keys() != outer_arcs.keys():
        raise InvalidCandidate
    rings = [_sector_vertices(graph, o_grid, (inner_arcs[side], outer_arcs[side])) for side in inner_arcs]
    if not inner_arcs:
        diagonals = [cmath.rect(1, grid_angle + (n + 0.5) * math.pi / 2) for n in range(4)]
        squares = [[graph.add_point(center + radius * diagonal) for diagonal in diagonals] for radius in radii]
        rings.append([square + square[:1] for square in squares])
    for small, large in rings:
        for a, b in [*zip(small, small[1:], strict=False), *zip(large, large[1:], strict=False)]:
            graph.join(a, b)
        for a, b in zip(small[1:], large[1:], strict=True):
            if not inner_arcs or a != small[-1]:  # the ends of an arc are already joined by the boundary
                graph.join(a, b)


def _sector_vertices(graph: CutGraph, o_grid: OGrid, arcs: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Divide an arc of the inner circle and one of the outer circle alike, and return the vertices along each."""
    center, radii = o_grid.center, (o_grid.inner, o_grid.outer)
    firsts, lasts = ([cmath.phase(graph.points[arc[end]] - center) for arc in arcs] for end in (0, 1))
    widths = [(last - first) % math.tau for first, last in zip(firsts, lasts, strict=True)]
    count = math.ceil(max(widths) / _WIDEST_CELL)
    rows = []
    for (start, end), radius, first, width in zip(arcs, radii, firsts, widths, strict=True):
        between = [graph.add_point(center + cmath.rect(radius, first + width * n / count)) for n in range(1, count)]
        rows.append([start, *between, end])
    return rows


def _split_at_circle(graph: CutGraph, center: complex, radius: float) -> dict[int, tuple[int, int]]:
    """Add a vertex wherever the boundary crosses a circle, and return the circle's arcs inside the domain.

    Each arc is a pair of vertices, anticlockwise. Its key is the side that leaves the disk at the first of them.
    """
    crossings = []
    for edge, span in list(graph.spans.items()):
        curve = graph.boundary.sides[span.side].curve.between(span.first, span.last)
        nearest, done = _nearest_parameter(curve, center), 0.0
        for end in (0.0, 1.0):
            if abs(curve.at(nearest) - center) < radius < abs(curve.at(end) - center):
                crossing = _crossing_parameter(curve, center, radius, nearest, end)
                vertex = graph.split(edge, (crossing - done) / (1 - done))
                edge, done = (vertex, edge[1]), crossing
                crossings.append((cmath.phase(graph.points[vertex] - center), vertex, span.side, end == 1))
    crossings.sort()
    following = crossings[1:] + crossings[:1]
    return {side: (a, b[1]) for (_, a, side, leaves), b in zip(crossings, following, strict=True) if leaves}


def _crossing_parameter(curve: Curve, center: complex, radius: float, inside: float, outside: float) -> float:
    """Return where a curve crosses a circle, between a parameter inside it and one outside."""
    for _ in range(_SEARCH_STEPS):
        u = np.linspace(inside, outside, _SEARCH_SAMPLES)
        first_outside = int((np.abs(curve.at(u) - center) > radius).argmax())
        inside, outside = u[first_outside - 1], u[first_outside]
    return outside


def _nearest_parameter(curve: Curve, point: complex) -> float:
    """Return the parameter at which a curve is nearest to a point."""
    if curve.straight:
        return min(max(curve.locate(point), 0.0), 1.0)
    best, width = 0.5, 0.5
    for _ in range(_SEARCH_STEPS):
        u = np.linspace(best - width, best + width, _SEARCH_SAMPLES).clip(0, 1)
        best, width = float(u[np.abs(curve.at(u) - point).argmin()]), width / (_SEARCH_SAMPLES // 2)
    return best
