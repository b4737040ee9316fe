"""From the graph of a cavity to curved quadrilaterals that fit the patches round it.

The graph is triangulated, pairs of triangles are merged, and vertices are added until every cell has a regular map.
Thin cells are allowed, so that a thin layer costs a few of them and not a row of small ones. Flat corners are not.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry import topology
from parsem.geometry.blocks import UnresolvedCurve
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.fitting.curved_cells import EdgeShape, cell_nodes, corner_angles
from parsem.geometry.fitting.delaunay import BlockedEdge, Edge, Triangle, triangulate
from parsem.geometry.fitting.plane_graph import PlaneGraph, Segment
from parsem.geometry.fitting.strip_cuts import Piece, cut_into_pieces, from_pieces

Cell = tuple[int, ...]  # the vertices of a triangle or a quadrilateral, anticlockwise

# The following four are tuning choices: they affect the cost of a mesh, not its accuracy.
ENCROACHING_ANGLE = math.radians(125)  # a segment that a vertex sees under a wider angle is split opposite that vertex
WIDEST_MERGED = math.radians(150)  # the widest corner of two merged triangles
WIDEST_WANTED = math.radians(145)  # a wider corner of a triangle gets a new vertex in front of it, for a few rounds
WIDEST_ALLOWED = math.radians(174)
ROUNDS_FOR_QUALITY = 5
MOST_ROUNDS = 40
MOST_VERTICES = 30_000
# Two curves that touch are bent apart by this angle, since a map cannot have a corner of angle zero. The area that
# changes sides is about a hundredth of it times the square of the edge's length, and the error estimate counts it.
CUSP_OPENING = 5e-8
# Such an edge is at most this long, over the difference of the two curvatures (tuning choice).
LONGEST_CUSP = 0.25


class MeshingFailed(Exception):
    """No regular cells were found for the graph."""


def remeshed(patches: Patches, taken: Bools, graph: PlaneGraph) -> Patches:
    """Return the patches with those of the cavity replaced by a mesh of its graph."""
    mesher = _Mesher(graph)
    for attempt in range(MOST_ROUNDS):
        if len(graph.points) > MOST_VERTICES:
            break
        if (cells := mesher.cells(improve=attempt < ROUNDS_FOR_QUALITY)) is not None:
            return _merged_with(patches, taken, graph, cells)
    raise MeshingFailed


def _edges(cell: Cell) -> Iterator[Edge]:
    return zip(cell, cell[1:] + cell[:1], strict=True)


class _Mesher:
    def __init__(self, graph: PlaneGraph) -> None:
        self._graph = graph
        self._fitted: dict[Segment, EdgeShape | None] = {}
        self._nodes: dict[tuple, list[Floats] | None] = {}
        self._shapes: dict[Edge, EdgeShape] = {}  # of the segments, both ways
        self._segments: dict[Edge, Segment] = {}  # likewise

    def cells(self, improve: bool) -> dict[Cell, list[Floats]] | None:
        """Return the cells with the nodes of their patches, or add vertices and return None."""
        graph = self._graph
        while self._split_encroached():
            if len(graph.points) > MOST_VERTICES:
                return None
        if self._halve(self._shape_segments()):
            return None
        if self._halve(self._open_cusps()):
            return None
        if len(np.unique(np.round(np.array(graph.points) / graph.tolerance))) < len(graph.points):
            raise MeshingFailed  # the added vertices have converged to a corner that none of them can mend
        borders = [(segment.start, segment.end) for segment in graph.segments if segment.label is not None]
        try:
            triangles = triangulate(np.array(graph.points), self._segments, borders)
        except BlockedEdge as blocked:
            if not self._halve([self._segments[edge] for edge in blocked.edges]):
                raise MeshingFailed from None
            return None
        cells = {cell: self._patch_nodes(cell) for cell in self._merge(triangles)}
        poor = [cell for cell in cells if cells[cell] is None or improve and self._is_obtuse(cell)]
        is_changed = self._improve(poor, {cell for cell in poor if cells[cell] is None})
        regular = {cell: nodes for cell, nodes in cells.items() if nodes is not None}
        if not is_changed and len(regular) < len(cells):
            raise MeshingFailed
        return None if is_changed else regular

    def _split_encroached(self) -> bool:
        """Split each segment opposite the vertex that is closest to it for its length. That lines up thin layers."""
        graph, points = self._graph, np.array(self._graph.points)
        parameters, distances = graph.nearest(points)
        splits = []
        for segment, feet, heights in zip(graph.segments, parameters, distances, strict=True):
            speed = abs(points[segment.end] - points[segment.start]) / (segment.last - segment.first)
            speed = max(speed, 0.8)  # the parameter is close to the arc length, which a chord understates
            angles = np.arctan2(speed * (feet - segment.first), heights) + np.arctan2(
                speed * (segment.last - feet), heights
            )
            angles[heights <= 40 * graph.tolerance] = 0
            if angles.max() > ENCROACHING_ANGLE and not segment.is_shared:
                splits.append((segment, float(feet[angles.argmax()])))
        for split in splits:
            graph.split(*split)
        return bool(splits)

    def _shape_segments(self) -> list[Segment]:
        """Fit an edge to each segment, and return those that are too long for it or that join the same vertices."""
        graph, unfit = self._graph, []
        self._shapes, self._segments = {}, {}
        for segment in graph.segments:
            edge = (segment.start, segment.end)
            if segment not in self._fitted:
                try:
                    arguments = segment.curve, segment.first, segment.last, segment.is_shared, graph.tolerance / 1000
                    self._fitted[segment] = EdgeShape.along(*arguments)
                except UnresolvedCurve:
                    self._fitted[segment] = None
            if edge in self._segments:
                unfit += [segment, self._segments[edge]]
            elif (shape := self._fitted[segment]) is None or segment.start == segment.end:
                unfit.append(segment)
            else:
                self._set_shape(edge, replace(shape, start=graph.points[edge[0]], end=graph.points[edge[1]]))
                self._segments[edge] = self._segments[edge[::-1]] = segment
        if any(segment.is_shared and self._fitted[segment] is None for segment in unfit):
            raise MeshingFailed
        return unfit

    def _set_shape(self, edge: Edge, shape: EdgeShape) -> None:
        self._shapes[edge], self._shapes[edge[::-1]] = shape, shape.reversed()

    def _open_cusps(self) -> list[Segment]:
        """Where two segments leave a vertex in the same direction, turn the one that is no border slightly away.

        Return those of them that are too long for that.
        """
        too_long = []
        leaving: dict[int, list[Edge]] = {}
        for edge in self._shapes:
            leaving.setdefault(edge[0], []).append(edge)
        for edge, other in ((a, b) for edges in leaving.values() for a in edges for b in edges if a != b):
            shape, fixed = self._shapes[edge], self._shapes[other]
            angle = float(np.angle(shape.departure() / fixed.departure()))
            if self._segments[edge].label is None and abs(angle) < 200 * CUSP_OPENING:
                parting = self._initial_curvature(edge) - self._initial_curvature(other)
                side = np.sign(parting)
                too_long += [self._segments[edge]] * bool(abs(parting * (shape.end - shape.start)) > LONGEST_CUSP)
                if side * angle < CUSP_OPENING / 2:
                    self._set_shape(edge, shape.turned_at_start(side * CUSP_OPENING - angle))
        return too_long

    def _initial_curvature(self, edge: Edge) -> float:
        segment = self._segments[edge]
        if edge[0] == segment.start:
            return float(segment.curve.curvature(segment.first))
        return -float(segment.curve.curvature(segment.last))

    def _halve(self, segments: list[Segment]) -> bool:
        """Split segments in the middle, as far as they may be split. Tell whether any was."""
        splittable = [segment for segment in dict.fromkeys(segments) if not segment.is_shared]
        curved = [segment for segment in splittable if not segment.curve.is_straight]
        for segment in curved or splittable:
            self._graph.split(segment, (segment.first + segment.last) / 2)
        return bool(splittable)

    def _cell_edges(self, cell: Cell) -> list[EdgeShape]:
        points = self._graph.points
        return [self._shapes.get((a, b)) or EdgeShape.straight(points[a], points[b]) for a, b in _edges(cell)]

    def _angles(self, cell: Cell) -> Floats:
        return corner_angles(self._cell_edges(cell))

    def _is_obtuse(self, cell: Cell) -> bool:
        return len(cell) == 3 and bool(self._angles(cell).max() > WIDEST_WANTED)

    def _merge(self, triangles: list[Triangle]) -> list[Cell]:
        """Merge pairs of triangles across free edges, those that give the squarest corners first."""
        owners = {edge: triangle for triangle in triangles for edge in _edges(triangle)}
        pairs = []
        for (a, b), triangle in owners.items():
            if a < b and (a, b) not in self._segments:
                other = owners[b, a]
                cell = (a, sum(other) - a - b, b, sum(triangle) - a - b)
                angles = self._angles(cell)
                if angles.min() > 0 and angles.max() < WIDEST_MERGED:
                    pairs.append((round(float(angles.max()), 6), cell, triangle, other))
        single, cells = dict.fromkeys(triangles), []
        for _, cell, triangle, other in sorted(pairs):
            if triangle in single and other in single and self._patch_nodes(cell) is not None:
                del single[triangle], single[other]
                cells.append(cell)
        return [*cells, *single]

    def _patch_nodes(self, cell: Cell) -> list[Floats] | None:
        edges = self._cell_edges(cell)
        key = (cell, *(edge.bulge.tobytes() for edge in edges))
        if key not in self._nodes:
            angles = corner_angles(edges)
            self._nodes[key] = cell_nodes(edges) if angles.min() > 0 and angles.max() < WIDEST_ALLOWED else None
        return self._nodes[key]

    def _improve(self, poor: list[Cell], irregular: set[Cell]) -> bool:
        """Add a vertex in front of each flat corner, and halve the curved edges of the cells that fold."""
        graph, count, halved = self._graph, len(self._graph.points), []
        for cell in poor:
            angles = self._angles(cell)
            if angles.max() > WIDEST_WANTED and self._add_in_front(cell, int(angles.argmax()), float(angles.max())):
                continue
            if cell in irregular:
                segments = [self._segments[edge] for edge in _edges(cell) if edge in self._segments]
                curved = [each for each in segments if not each.curve.is_straight and not each.is_shared]
                halved += curved
                if not curved:
                    graph.add_point(complex(np.mean([graph.points[vertex] for vertex in cell])))
        return self._halve(halved) or len(graph.points) > count

    def _add_in_front(self, cell: Cell, corner: int, angle: float) -> bool:
        """Add a vertex on the bisector of a corner, as far in as there is room. Tell whether there was any."""
        graph, edges = self._graph, self._cell_edges(cell)
        direction = edges[corner].departure() / abs(edges[corner].departure()) * np.exp(0.5j * angle)
        lengths = [abs(edge.end - edge.start) for edge in (edges[corner], edges[corner - 1])]
        steps = math.sqrt(lengths[0] * lengths[1]) * np.array([1, 0.6, 0.35, 0.2])
        points = edges[corner].start + steps * direction
        clearances = np.minimum(
            graph.nearest(points)[1].min(axis=0), np.abs(np.array(graph.points)[:, None] - points).min(axis=0)
        )
        has_room = graph.contains(points) & (clearances > 0.55 * steps)
        if has_room.any():
            graph.add_point(points[has_room.argmax()])
        return bool(has_room.any())


def _merged_with(patches: Patches, taken: Bools, graph: PlaneGraph, cells: dict[Cell, list[Floats]]) -> Patches:
    """Join the cells to the patches that stay. A triangle becomes three patches, which halves the strips it touches."""
    fresh = int(patches.cells.max()) + 1
    numbers = np.array([graph.patch_vertices.get(vertex, fresh + vertex) for vertex in range(len(graph.points))])
    labels = {(segment.start, segment.end): segment.label for segment in graph.segments if segment.label is not None}
    quadrilaterals = [cell for cell in cells if len(cell) == 4]
    triangles = [cell for cell in cells if len(cell) == 3]
    faces = np.array([[labels.get(edge, INTERIOR) for edge in _edges(cell)] for cell in quadrilaterals], int)
    whole = replace(
        patches,
        cells=np.concatenate(
            [patches.cells[~taken], numbers[np.array(quadrilaterals, int).reshape(-1, 4)][:, [[0, 3], [1, 2]]]]
        ),
        nodes=(
            *(patches.nodes[patch] for patch in np.flatnonzero(~taken)),
            *(cells[cell][0] for cell in quadrilaterals),
        ),
        faces=np.concatenate([patches.faces[~taken], faces.reshape(-1, 4)[:, [[3, 1], [0, 2]]]]),
    )
    halved = {frozenset(numbers[list(edge)].tolist()) for cell in triangles for edge in _edges(cell)}
    cuts = {
        (patch, axis): [0.0]
        for patch, cell in enumerate(whole.cells)
        for axis in (0, 1)
        if any(frozenset(edge) in halved for edge in np.moveaxis(cell, axis, -1).tolist())
    }
    pieces: list[Piece] = list(cut_into_pieces(whole, cuts))
    for centre, cell in enumerate(triangles, start=fresh + len(graph.points)):
        centre_key = topology.lattice_keys(np.array([centre, centre]), np.array([1]))[0]
        edges = list(_edges(cell))
        keys = [topology.lattice_keys(numbers[list(edge)], np.array([2])) for edge in edges]
        for k, nodes in enumerate(cells[cell]):
            vertices = np.array([[keys[k][0], keys[k - 1][1]], [keys[k][1], centre_key]])
            sides = [[labels.get(edges[k - 1], INTERIOR), INTERIOR], [labels.get(edges[k], INTERIOR), INTERIOR]]
            pieces.append((vertices, nodes, np.array(sides)))
    return from_pieces(patches, pieces)
