"""The arrangement of a region's borders and the curves of the jumps: the graph of the stretches between crossings."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry.fitting.piecewise_curve import TANGENT_ANGLE, PiecewiseCurve, meeting_points
from parsem.geometry.fitting.plane_graph import Border, PlaneGraph, Segment
from parsem.geometry.planar.curves import Points

# Whether the potential breaks at some points of a curve, given the unit normals there and a length to look along them.
BreakTest = Callable[[Points, Points, Floats], Bools]

# Where a stretch is tested, as shares of its length. They are irregular, so that no symmetry hides a jump.
_PROBES = np.array([0.47, 0.19, 0.83])


class Arranger:
    """Arranges one set of curves in any region. It remembers where they cross each other."""

    def __init__(self, curves: Sequence[PiecewiseCurve], breaks: Sequence[BreakTest], tolerance: float) -> None:
        self._breaks, self._tolerance = dict(zip(curves, breaks, strict=True)), tolerance
        self._meetings = [
            (first, second, *pair)
            for first, second in itertools.combinations(curves, 2)
            for pair in meeting_points(first, second, tolerance)
        ]

    def graph(self, borders: Sequence[Border]) -> PlaneGraph:
        """Return the graph of the borders, and of the stretches inside them across which the potential breaks."""
        graph = PlaneGraph(borders, self._tolerance)
        stops = self._stops(graph)
        for curve in self._breaks:
            graph.segments += self._real_stretches(graph, _stretches(graph, curve, stops[curve], None))
        for border in borders:
            graph.segments += _stretches(graph, border.curve, stops[border.curve], border.label)
        _drop_needless_vertices(graph)
        return graph

    def _stops(self, graph: PlaneGraph) -> dict[PiecewiseCurve, list[tuple[float, int]]]:
        """Add the vertices at which curves meet or end, and return each curve's parameters and vertices."""
        stops: dict[PiecewiseCurve, list[tuple[float, int]]] = {curve: [] for curve in self._breaks}
        numbers: dict[int, int] = {}
        for border in graph.borders:
            stops[border.curve] = []
            for old, parameter in zip(border.ends or (), (0, border.curve.length), strict=False):
                if old not in numbers:
                    numbers[old] = graph.add_point(complex(border.curve.at(parameter)))
                stops[border.curve].append((parameter, numbers[old]))
        graph.patch_vertices = {vertex: old for old, vertex in numbers.items()}
        on_borders = [
            (border.curve, curve, *pair)
            for border in graph.borders
            for curve in self._breaks
            for pair in meeting_points(border.curve, curve, self._tolerance)
        ]
        ends = [(curve, curve, end, end) for curve in self._breaks if not curve.is_closed for end in (0, curve.length)]
        for first, second, s, u in on_borders + self._meetings + ends:
            vertex = self._vertex_on(graph, first, second, complex(first.at(s)))
            for curve, parameter in ((first, s), (second, u)):
                if abs(curve.at(parameter) - graph.points[vertex]) > 20 * self._tolerance:
                    parameter = float(curve.nearest(np.array([graph.points[vertex]]))[0])
                stops[curve].append((parameter, vertex))
        return stops

    def _vertex_on(self, graph: PlaneGraph, first: PiecewiseCurve, second: PiecewiseCurve, point: complex) -> int:
        """Return the vertex at a common point of two curves, which is added unless it is there already.

        Where curves touch, the point is known only to the root of the rounding error along them. So a vertex that is
        so near, and lies on both, is the same.
        """
        points = np.array(graph.points, complex)
        for vertex in np.flatnonzero(np.abs(points - point) <= self._tolerance / TANGENT_ANGLE).tolist():
            is_same = abs(points[vertex] - point) <= 20 * self._tolerance
            if is_same or max(curve.distances(points[[vertex]])[0] for curve in (first, second)) <= self._tolerance:
                return vertex
        return graph.add_point(point)

    def _real_stretches(self, graph: PlaneGraph, stretches: list[Segment]) -> list[Segment]:
        """Return the stretches of one curve that lie inside the region and on a real jump or kink."""
        if not stretches:
            return []
        curve = stretches[0].curve
        first, last = np.array([(stretch.first, stretch.last) for stretch in stretches]).T
        parameters = (first[:, None] + (last - first)[:, None] * _PROBES).ravel()
        points, velocities = curve.at(parameters), curve.at(parameters, 1)
        lengths = np.repeat(last - first, len(_PROBES))
        is_real = graph.contains(points) & self._breaks[curve](
            points, 1j * velocities / np.abs(velocities), lengths / 8
        )
        return list(itertools.compress(stretches, is_real.reshape(len(stretches), -1).any(axis=1)))


def _stretches(
    graph: PlaneGraph, curve: PiecewiseCurve, stops: list[tuple[float, int]], label: int | None
) -> list[Segment]:
    """Return the segments of a curve between its stops. A closed curve without any gets one."""
    ordered = sorted(stops) or [(0.0, graph.add_point(complex(curve.at(0))))]
    if curve.is_closed:
        ordered.append((ordered[0][0] + curve.length, ordered[0][1]))
    return [
        Segment(curve, first, last, start, end, label)
        for (first, start), (last, end) in itertools.pairwise(ordered)
        if start != end or last - first > 1e-3 * curve.length
    ]


def _drop_needless_vertices(graph: PlaneGraph) -> None:
    """Join the segments of a curve where nothing real meets it, and renumber the vertices that are left."""
    uses = Counter(vertex for segment in graph.segments for vertex in (segment.start, segment.end))
    leaving = {(segment.curve, segment.start): segment for segment in graph.segments}
    for curve, start in list(leaving):
        while (segment := leaving.get((curve, start))) and uses[segment.end] == 2 and segment.end != start:
            if segment.end in graph.patch_vertices or not (following := leaving.pop((curve, segment.end), None)):
                break
            last = segment.last + following.last - following.first
            leaving[curve, start] = replace(segment, last=last, end=following.end)
    kept = sorted({vertex for segment in leaving.values() for vertex in (segment.start, segment.end)})
    numbers = {old: new for new, old in enumerate(kept)}
    graph.points = [graph.points[old] for old in kept]
    graph.segments = [replace(each, start=numbers[each.start], end=numbers[each.end]) for each in leaving.values()]
    graph.patch_vertices = {numbers[vertex]: old for vertex, old in graph.patch_vertices.items()}
