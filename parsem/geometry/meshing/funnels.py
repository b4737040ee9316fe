"""Rings round features far smaller than their surroundings, so that the cuts from them fan out instead of crossing
the domain as slivers."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from parsem.geometry.meshing.graph import DeadEnd, Graph
from parsem.geometry.planar.curves import Curve, segment_distances
from parsem.geometry.planar.outline import Outline

_LEAST_RATIO = 25


class Funnel(NamedTuple):
    """No side starts, ends or turns back between the two circles."""

    center: complex
    inner: float
    outer: float


def find_funnels(outline: Outline) -> list[Funnel]:
    starts, ends = outline.chords
    firsts = np.cumsum([0] + [len(line) - 1 for line in outline.polylines[:-1]])
    corners = np.array([side.curve.start for side in outline.sides])
    found = []
    for side, line in zip(outline.sides, outline.polylines, strict=True):
        center = complex(line[:-1].mean()) if side.curve.closed else side.curve.start
        nearest = np.minimum.reduceat(segment_distances(np.array(center), starts, ends), firsts)
        farthest = np.maximum.reduceat(np.maximum(np.abs(starts - center), np.abs(ends - center)), firsts)
        events = np.sort(np.concatenate([nearest, farthest, np.abs(corners - center)]))
        events = events[events > 1e-13 * outline.diameter]
        for n in np.flatnonzero(events[1:] > _LEAST_RATIO * events[:-1]):
            found.append(Funnel(center, 2.2 * events[n], events[n + 1] / 2.2))
    chosen: list[Funnel] = []
    for funnel in sorted(found, key=lambda funnel: funnel.inner / funnel.outer):
        if all(_apart(funnel, other) for other in chosen):
            chosen.append(funnel)
    return chosen


def _apart(one: Funnel, other: Funnel) -> bool:
    distance = abs(one.center - other.center)
    nested = any(distance + a.outer < 0.6 * b.inner for a, b in ((one, other), (other, one)))
    return nested or distance > 1.05 * (one.outer + other.outer)


def add_funnel(graph: Graph, funnel: Funnel, frame: float) -> None:
    """Two polygons where the circles lie in the domain, joined corner to corner."""
    center, radii = funnel.center, (funnel.inner, funnel.outer)
    inner, outer = (_arcs(graph, center, radius) for radius in radii)
    if inner.keys() != outer.keys():
        raise DeadEnd
    rings: list[list[list[int]]] = []
    if not inner:
        turns = [cmath.rect(1, frame + (n + 0.5) * math.pi / 2) for n in range(4)]
        squares = [[graph.add_point(center + radius * turn) for turn in turns] for radius in radii]
        rings.append([square + square[:1] for square in squares])
    for key in inner:
        ends = inner[key], outer[key]
        firsts, lasts = ([cmath.phase(graph.points[pair[n]] - center) for pair in ends] for n in (0, 1))
        widths = [(last - first) % math.tau for first, last in zip(firsts, lasts, strict=True)]
        count = math.ceil(max(widths) / math.radians(100))
        rings.append([])
        for (start, end), radius, first, width in zip(ends, radii, firsts, widths, strict=True):
            between = [graph.add_point(center + cmath.rect(radius, first + width * n / count)) for n in range(1, count)]
            rings[-1].append([start, *between, end])
    for small, large in rings:
        for a, b in [*zip(small, small[1:], strict=False), *zip(large, large[1:], strict=False)]:
            graph.join(a, b)
        for a, b in zip(small[1:], large[1:], strict=True):
            if not inner or a != small[-1]:
                graph.join(a, b)


def _arcs(graph: Graph, center: complex, radius: float) -> dict[int, tuple[int, int]]:
    """Split the outline where it meets a circle. For each side that leaves the disk: that vertex, and the next one
    anticlockwise."""
    crossings = []
    for edge, span in list(graph.rim.items()):
        curve = graph.outline.sides[span.side].curve.between(span.first, span.last)
        nearest, done = _nearest(curve, center), 0.0
        for end in (0.0, 1.0):
            if abs(curve.at(nearest) - center) < radius < abs(curve.at(end) - center):
                inside, outside = nearest, end
                for _ in range(6):
                    u = np.linspace(inside, outside, 65)
                    first_out = int((np.abs(curve.at(u) - center) > radius).argmax())
                    inside, outside = u[first_out - 1], u[first_out]
                vertex = graph.split(edge, (outside - done) / (1 - done))
                edge, done = (vertex, edge[1]), outside
                crossings.append((cmath.phase(graph.points[vertex] - center), vertex, span.side, end == 1))
    crossings.sort()
    following = crossings[1:] + crossings[:1]
    return {side: (a, b[1]) for (_, a, side, leaves), b in zip(crossings, following, strict=True) if leaves}


def _nearest(curve: Curve, point: complex) -> float:
    if curve.straight:
        return min(max(curve.locate(point), 0.0), 1.0)
    best, width = 0.5, 0.5
    for _ in range(6):
        u = np.linspace(best - width, best + width, 65).clip(0, 1)
        best, width = float(u[np.abs(curve.at(u) - point).argmin()]), width / 32
    return best
