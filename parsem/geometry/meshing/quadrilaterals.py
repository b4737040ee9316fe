"""Divide a mesh of convex cells into a conforming mesh of quadrilaterals."""

import cmath
import math
from collections import defaultdict

from parsem.geometry.planar.plane_mesh import Cell, Edge, PlaneMesh, edges_of

_WIDEST_FERMAT_ANGLE = 2.8  # radians; a safety limit below π that keeps the point inside an obtuse triangle


def _undirected(edge: Edge) -> Edge:
    return edge if edge[0] < edge[1] else (edge[1], edge[0])


def strip_numbers(cells: list[Cell]) -> dict[Edge, int]:
    """Return the number of the strip that crosses each edge, for both directions of the edge.

    Opposite edges of a quadrilateral have the same number. A strip ends at the boundary and at any other cell.
    """
    opposite: dict[Edge, list[Edge]] = defaultdict(list)
    for cell in cells:
        edges = [_undirected(edge) for edge in edges_of(cell)]
        for n, edge in enumerate(edges):
            opposite[edge] += [edges[n - 2]] if len(cell) == 4 else []
    numbers: dict[Edge, int] = {}
    count = 0
    for seed in opposite:
        if seed not in numbers:
            stack = [seed]
            while stack:
                numbers[edge := stack.pop()] = count
                stack += [other for other in opposite[edge] if other not in numbers]
            count += 1
    return numbers | {(b, a): number for (a, b), number in numbers.items()}


def quadrangulated(mesh: PlaneMesh, everywhere: bool = False) -> PlaneMesh:
    """Divide each cell that is not a quadrilateral by joining its centre to the midpoints of its edges.

    To keep the mesh conforming, the strips that start at those edges are halved lengthwise. With `everywhere`,
    all quadrilaterals are divided as well.
    """
    strips = strip_numbers(mesh.cells)
    divided = [cell for cell in mesh.cells if everywhere or len(cell) != 4]
    halved_strips = {strips[edge] for cell in divided for edge in edges_of(cell)}
    points, spans = list(mesh.points), dict(mesh.spans)
    cells: list[Cell] = []
    midpoints: dict[Edge, int] = {}

    def midpoint(edge: Edge) -> int:
        """Return the vertex in the middle of an edge, which the first call adds."""
        if _undirected(edge) not in midpoints:
            midpoints[_undirected(edge)] = new = len(points)
            if span := spans.pop(edge, None):
                u = (span.first + span.last) / 2
                spans[edge[0], new], spans[new, edge[1]] = span._replace(last=u), span._replace(first=u)
                points.append(complex(mesh.boundary.sides[span.side].curve.at(u)))
            else:
                points.append((points[edge[0]] + points[edge[1]]) / 2)
        return midpoints[_undirected(edge)]

    for cell in mesh.cells:
        is_halved = [strips[edge] in halved_strips for edge in edges_of(cell)]
        if all(is_halved):
            middles = [midpoint(edge) for edge in edges_of(cell)]
            points.append(_center([points[v] for v in cell], [points[v] for v in middles]))
            cells += [(cell[n], middles[n], len(points) - 1, middles[n - 1]) for n in range(len(cell))]
        elif any(is_halved):
            a, b, c, d = cell if is_halved[0] else cell[1:] + cell[:1]
            first, second = midpoint((a, b)), midpoint((c, d))
            cells += [(a, first, second, d), (first, b, c, second)]
        else:
            cells.append(cell)
    return PlaneMesh(mesh.boundary, points, cells, spans)


def _center(corners: list[complex], midpoints: list[complex]) -> complex:
    """Return the point at which a cell is divided.

    For a triangle it is the Fermat point of the midpoints, which sees them 120° apart however thin the triangle is.
    For other cells it is the mean of the corners, moved along with the midpoints of curved edges.
    """
    if len(corners) > 3:
        return (2 * sum(midpoints) - sum(corners)) / len(corners)
    weights = []  # barycentric: the opposite side over sin(angle + 60°)
    for n, here in enumerate(midpoints):
        angle = abs(cmath.phase((midpoints[n - 1] - here) / (midpoints[n - 2] - here)))
        opposite_side = abs(midpoints[n - 1] - midpoints[n - 2])
        weights.append(opposite_side / math.sin(min(angle + math.pi / 3, _WIDEST_FERMAT_ANGLE)))
    return sum(weight * point for weight, point in zip(weights, midpoints, strict=True)) / sum(weights)


def fans(mesh: PlaneMesh) -> list[PlaneMesh]:
    """Return the two ways to divide a single cell of 2n ≥ 6 corners into n quadrilaterals about its centre.

    Any other mesh gives an empty list.
    """
    cell = mesh.cells[0]
    if len(mesh.cells) > 1 or len(cell) < 6 or len(cell) % 2:
        return []
    points, center = [*mesh.points, sum(mesh.points) / len(cell)], len(mesh.points)
    rings = [[(cell[n - 2], cell[n - 1], cell[n], center) for n in range(first, len(cell), 2)] for first in (0, 1)]
    return [PlaneMesh(mesh.boundary, points, list(cells), mesh.spans) for cells in rings]
