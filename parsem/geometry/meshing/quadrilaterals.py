"""From convex cells to a conforming mesh of quadrilaterals."""

import cmath
import math
from collections import defaultdict

from parsem.geometry.planar.layout import Cell, Edge, Layout, edges_of


def _key(edge: Edge) -> Edge:
    return edge if edge[0] < edge[1] else (edge[1], edge[0])


def chords(cells: list[Cell]) -> dict[Edge, int]:
    """A number for each edge, shared by the edges that lie opposite each other in quadrilaterals."""
    opposite: dict[Edge, list[Edge]] = defaultdict(list)
    for cell in cells:
        edges = [_key(edge) for edge in edges_of(cell)]
        for n, edge in enumerate(edges):
            opposite[edge] += [edges[n - 2]] if len(cell) == 4 else []
    numbers: dict[Edge, int] = {}
    count = 0
    for seed in opposite:
        if seed not in numbers:
            waiting = [seed]
            while waiting:
                numbers[edge := waiting.pop()] = count
                waiting += [other for other in opposite[edge] if other not in numbers]
            count += 1
    return numbers | {(b, a): number for (a, b), number in numbers.items()}


def quadrangulated(layout: Layout, everywhere: bool = False) -> Layout:
    """Join the centre of every other cell to its edges' middles, and carry those cuts on through the quadrilaterals."""
    chord = chords(layout.cells)
    odd = [cell for cell in layout.cells if everywhere or len(cell) != 4]
    halved = {chord[edge] for cell in odd for edge in edges_of(cell)}
    points, rim = list(layout.points), dict(layout.rim)
    cells: list[Cell] = []
    middles: dict[Edge, int] = {}

    def middle(edge: Edge) -> int:
        if _key(edge) not in middles:
            middles[_key(edge)] = new = len(points)
            if span := rim.pop(edge, None):
                u = (span.first + span.last) / 2
                rim[edge[0], new], rim[new, edge[1]] = span._replace(last=u), span._replace(first=u)
                points.append(complex(layout.outline.sides[span.side].curve.at(u)))
            else:
                points.append((points[edge[0]] + points[edge[1]]) / 2)
        return middles[_key(edge)]

    for cell in layout.cells:
        cut = [chord[edge] in halved for edge in edges_of(cell)]
        if all(cut):
            mids = [middle(edge) for edge in edges_of(cell)]
            points.append(_center([points[v] for v in cell], [points[v] for v in mids]))
            cells += [(cell[n], mids[n], len(points) - 1, mids[n - 1]) for n in range(len(cell))]
        elif any(cut):
            a, b, c, d = cell if cut[0] else cell[1:] + cell[:1]
            first, second = middle((a, b)), middle((c, d))
            cells += [(a, first, second, d), (first, b, c, second)]
        else:
            cells.append(cell)
    return Layout(layout.outline, points, cells, rim)


def _center(corners: list[complex], middles: list[complex]) -> complex:
    if len(corners) > 3:
        return (2 * sum(middles) - sum(corners)) / len(corners)
    # The Fermat point sees the three middles 120° apart, however thin the triangle is.
    weights = []
    for n, here in enumerate(middles):
        angle = abs(cmath.phase((middles[n - 1] - here) / (middles[n - 2] - here)))
        weights.append(abs(middles[n - 1] - middles[n - 2]) / math.sin(min(angle + math.pi / 3, 2.8)))
    return sum(weight * point for weight, point in zip(weights, middles, strict=True)) / sum(weights)


def fans(layout: Layout) -> list[Layout]:
    """A lone cell with an even number of corners is also a fan of quadrilaterals about its centre, in two ways."""
    cell = layout.cells[0]
    if len(layout.cells) > 1 or len(cell) < 6 or len(cell) % 2:
        return []
    points, center = [*layout.points, sum(layout.points) / len(cell)], len(layout.points)
    rings = [[(cell[n - 2], cell[n - 1], cell[n], center) for n in range(first, len(cell), 2)] for first in (0, 1)]
    return [Layout(layout.outline, points, list(cells), layout.rim) for cells in rings]
