"""The mesher's objective: what a mesh of quadrilaterals costs the solver, as a smooth function of its vertices.

A strip takes its number of nodes from its width w, the longest edge that it crosses, and needs a few more nodes
whatever its width. With lengths in units of √area, and w₁, w₂ the widths of the two strips through a cell,

    objective = log Σ_cells (w₁ + STRIP_OVERHEAD) (w₂ + STRIP_OVERHEAD) + weight · Σ penalties.

The first term is the logarithm of the number of unknowns, up to a constant. The penalties are:

    skew       s⁸ + 0.03 s², with s = (angle - 90°) / 60°, for each corner of a cell that the mesher made
    taper      0.1 log² of the ratio of each edge to the opposite one
    aspect     0.2 log² of the ratio of a cell's two edges at a re-entrant corner
    turning    (turn / 1.9)⁸, for each curved edge
    folding    (0.8 · concave turn · length / sum of the two adjacent edges)⁴, for each curved edge

The gradient is computed by the chain rule, backwards; `by_x` names the derivative of the objective by x.
"""

import math
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.meshing.arc_length import ArcLengthTable
from parsem.geometry.meshing.quadrilaterals import strip_numbers
from parsem.geometry.planar.curves import Points
from parsem.geometry.planar.plane_mesh import Edge, PlaneMesh, edges_of

# Heuristic choices.
STRIP_OVERHEAD = 0.07  # the nodes that a strip needs whatever its width, as a width, near the 1,500th eigenvalue
_NORM_EXPONENT = 32  # of the p-norm that stands for the maximum in a strip's width, to make it differentiable
_PENALTY_WEIGHT = 0.025  # divided by the square root of the number of cells
_SKEW_UNIT, _MILD_SKEW = math.pi / 3, 0.03
_TAPER, _ASPECT = 0.1, 0.2
_TURN_UNIT, _FOLDING = 1.9, 0.8
_BULGE = 0.08  # a convex edge thickens its cell by this times turn · length; an arc's sagitta would give 1/8

_NEXT, _OPPOSITE, _PREVIOUS = (np.roll(np.arange(4), -step) for step in (1, 2, 3))  # among a cell's edges
_DIFFERENCE = np.array([-1.0, 1.0])  # x @ _DIFFERENCE is an edge's value at its end less that at its start


class Evaluation(NamedTuple):
    """The objective at one set of moves."""

    value: float  # infinite if an edge has collapsed or reversed
    gradient: Floats  # (size,)
    angles: Floats  # (P, 4): the interior angle at each corner of each cell


class MeshObjective:
    """The objective of one mesh, as a function of the moves of its vertices.

    The `size` variables are the moves in x of the inner vertices, their moves in y, and the slides along the boundary
    of the boundary vertices that are not corners of the domain. Arrays (P, 4) have one entry per cell and edge, where
    edge n runs from the cell's corner n to its corner n + 1.
    """

    def __init__(self, mesh: PlaneMesh, table: ArcLengthTable) -> None:
        self.mesh, self._table = mesh, table
        self._cells = np.array(mesh.cells)
        edges = [edge for cell in mesh.cells for edge in edges_of(cell)]
        strips = strip_numbers(mesh.cells)
        self._strips = np.array([strips[edge] for edge in edges]).reshape(-1, 4)
        self._weight = _PENALTY_WEIGHT / math.sqrt(len(self._cells))
        on_boundary = np.array([edge in mesh.spans for edge in edges]).reshape(-1, 4)
        self._is_free_angle = ~(on_boundary & on_boundary[:, _PREVIOUS])  # the others are the domain's own
        self._classify_vertices()
        self._find_curved_edges(edges)
        self.size = 2 * len(self._inner) + len(self._sliding)

    def _classify_vertices(self) -> None:
        """Find the inner vertices, those that slide along the boundary, and the re-entrant corners."""
        boundary, table = self.mesh.boundary, self._table
        leaving = {edge[0]: span for edge, span in self.mesh.spans.items()}
        sliding = {v: span for v, span in leaving.items() if span.first > 0 or boundary.sides[span.side].curve.closed}
        self._inner = np.array([v for v in range(len(self.mesh.points)) if v not in leaving], int)
        self._sliding = np.array(list(sliding), int)
        self._sliding_sides = np.array([span.side for span in sliding.values()], int)
        self._sliding_starts = np.array([table.arc_length(span.side, span.first) for span in sliding.values()])
        # A sliding vertex is kept as its offset from the tabulated boundary, so that no slide gives the mesh itself.
        self._points = np.array(self.mesh.points) / math.sqrt(boundary.area)
        self._points[self._sliding] -= table.interpolate(table.points, self._sliding_sides, self._sliding_starts)[0]
        reentrant = [v for v, s in leaving.items() if v not in sliding and boundary.angles[s.side] > 1.01 * math.pi]
        self._is_reentrant = np.isin(self._cells, reentrant)

    def _find_curved_edges(self, edges: list[Edge]) -> None:
        """Tabulate the C curved edges: their flat indices into (P, 4), and the vertices and arc lengths (C, 2)."""
        table, sides = self._table, self.mesh.boundary.sides
        spans = {n: self.mesh.spans[edge] for n, edge in enumerate(edges) if edge in self.mesh.spans}
        curved = {n: span for n, span in spans.items() if not sides[span.side].curve.straight}
        self._curved = np.array(list(curved), int)
        self._curved_sides = np.array([span.side for span in curved.values()], int)[:, None]
        self._curved_vertices = np.array([edges[n] for n in curved], int).reshape(-1, 2)
        ends = [[table.arc_length(span.side, u) for u in (span.first, span.last)] for span in curved.values()]
        self._curved_ends = np.array(ends).reshape(-1, 2)
        self._adjacent = self._curved[:, None] // 4, (self._curved[:, None] + [1, 3]) % 4
        # Between two edges that bend the same way, as in an annulus, a cell is no thicker or thinner than at its ends.
        turns = np.zeros(self._cells.shape)
        directions = table.interpolate(table.directions, self._curved_sides, self._curved_ends)[0]
        turns.flat[self._curved] = directions @ _DIFFERENCE
        self._changes_thickness = (turns * turns[:, _OPPOSITE] >= 0).flat[self._curved]

    def scales(self) -> Floats:
        """Return the natural size of each variable, which is the shortest edge at its vertex."""
        lengths = self._chord_lengths()
        shortest = np.full(len(self._points), np.inf)
        np.minimum.at(shortest, self._cells, np.minimum(lengths, lengths[:, _PREVIOUS]))
        return shortest[np.concatenate([self._inner, self._inner, self._sliding])]

    def strip_widths(self) -> Floats:
        """Return the widths (P, 2) of the two strips through each cell of the unmoved mesh."""
        widths = np.zeros(self._strips.max() + 1)
        np.maximum.at(widths, self._strips, self._chord_lengths())
        return widths[self._strips[:, :2]]

    def moved_mesh(self, moves: Floats) -> PlaneMesh:
        """Return the mesh after some moves, with its boundary vertices on the exact curves."""
        mesh, table = self.mesh, self._table
        points = list(mesh.points)
        for vertex, point in zip(self._inner, self._moved_points(moves)[0][self._inner], strict=True):
            points[vertex] = complex(point) * math.sqrt(mesh.boundary.area)
        arc_lengths = self._sliding_starts + moves[2 * len(self._inner) :]
        new_parameters = table.interpolate(table.parameters, self._sliding_sides, arc_lengths)[0]
        parameters = dict(zip(self._sliding.tolist(), new_parameters.tolist(), strict=True))
        old_parameters = {edge[0]: span.first for edge, span in mesh.spans.items()}
        spans = {}
        for (a, b), span in mesh.spans.items():
            # On a closed side, the last edge ends one whole period after the first one starts.
            last = parameters[b] + round(span.last - old_parameters[b]) if b in parameters else span.last
            spans[a, b] = span._replace(first=parameters.get(a, span.first), last=last)
            if a in parameters:
                points[a] = complex(mesh.boundary.sides[span.side].curve.at(parameters[a]))
        return PlaneMesh(mesh.boundary, points, mesh.cells, spans)

    def __call__(self, moves: Floats, exact: bool = False) -> Evaluation:
        """Evaluate the objective. `exact` takes true maxima as widths, to compare meshes; its gradient is void."""
        points, slides, tangents = self._moved_points(moves)
        chords = points[self._cells[:, _NEXT]] - points[self._cells]
        lengths, start_directions = np.abs(chords), np.angle(chords)
        end_directions = start_directions.copy()
        curved, ends = self._curved, self._curved_ends + slides[self._curved_vertices]
        if len(curved):
            directions, curvatures = self._table.interpolate(self._table.directions, self._curved_sides, ends)
            lengths.flat[curved] = ends[:, 1] - ends[:, 0]
            start_directions.flat[curved], end_directions.flat[curved] = directions.T
        angles = (1.5 * math.pi - start_directions + end_directions[:, _PREVIOUS]) % math.tau - math.pi / 2
        if not lengths.min() > 0 or not chords.all():
            return Evaluation(math.inf, moves, angles)

        if len(curved):
            value, by_length, by_end = self._curved_terms(lengths, ends, exact)
        else:
            value, by_length = self._length_terms(lengths, exact)
        skew_penalty, by_angle = self._skew_term(angles)
        by_start_direction, by_end_direction = -by_angle, by_angle[:, _NEXT]

        # A curved edge depends on the slides of its ends, and a straight edge on the positions of its ends.
        by_slide = np.zeros(len(points))
        if len(curved):
            by_direction = np.stack([by_start_direction.flat[curved], by_end_direction.flat[curved]], axis=1)
            np.add.at(by_slide, self._curved_vertices, by_end + by_direction * curvatures)
        by_chord = chords / lengths * (by_length + 1j * (by_start_direction + by_end_direction) / lengths)
        by_chord.flat[curved] = 0
        by_corner = (by_chord[:, _PREVIOUS] - by_chord).ravel()
        by_x, by_y = (np.bincount(self._cells.ravel(), part) for part in (by_corner.real, by_corner.imag))
        inner, sliding = self._inner, self._sliding
        along = by_slide[sliding] + by_x[sliding] * tangents.real + by_y[sliding] * tangents.imag
        return Evaluation(value + skew_penalty, np.concatenate([by_x[inner], by_y[inner], along]), angles)

    def _moved_points(self, moves: Floats) -> tuple[Points, Floats, Points]:
        """Return all vertices, the slide of each, and the boundary's tangents at those that slide."""
        count, table = len(self._inner), self._table
        points, slides = self._points.copy(), np.zeros(len(self._points))
        points[self._inner] += moves[:count] + 1j * moves[count : 2 * count]
        slides[self._sliding] = moves[2 * count :]
        arc_lengths = self._sliding_starts + moves[2 * count :]
        positions, tangents = table.interpolate(table.points, self._sliding_sides, arc_lengths)
        points[self._sliding] += positions
        return points, slides, tangents

    def _chord_lengths(self) -> Floats:
        corners = self._moved_points(np.zeros(self.size))[0][self._cells]
        return np.abs(corners[:, _NEXT] - corners)

    def _skew_term(self, angles: Floats) -> tuple[float, Floats]:
        """Return the skew penalty, and its derivatives (P, 4) by the angles."""
        skew = self._is_free_angle * (angles - math.pi / 2) / _SKEW_UNIT
        square = skew * skew
        sixth_power = square * square * square
        penalty = self._weight * (square * (sixth_power + _MILD_SKEW)).sum()
        return penalty, self._weight / _SKEW_UNIT * skew * (8 * sixth_power + 2 * _MILD_SKEW)

    def _length_terms(self, lengths: Floats, exact: bool) -> tuple[float, Floats]:
        """Return log(unknowns) plus the taper and aspect penalties, and the derivatives (P, 4) by the edge lengths."""
        strips, flat = self._strips, self._strips.ravel()
        widths = np.zeros(flat.max() + 1)
        np.maximum.at(widths, flat, lengths.ravel())
        if not exact:
            powers = (lengths / widths[strips]) ** _NORM_EXPONENT
            widths *= np.bincount(flat, powers.ravel()) ** (1 / _NORM_EXPONENT)
        node_counts = widths[strips] + STRIP_OVERHEAD
        unknowns = node_counts[:, 0] @ node_counts[:, 1]
        by_width = np.bincount(flat, node_counts[:, _NEXT].ravel()) / (2 * unknowns)
        by_length = by_width[strips] * (lengths / widths[strips]) ** (_NORM_EXPONENT - 1)
        # Near a short edge, and beside a thin cell at a re-entrant corner, the solver must add layers.
        taper = np.log(lengths / lengths[:, _OPPOSITE])
        aspect = self._is_reentrant * np.log(lengths / lengths[:, _PREVIOUS])
        penalty = self._weight * (_TAPER * (taper**2).sum() + _ASPECT * (aspect**2).sum())
        by_log_length = self._weight * (2 * _ASPECT) * (2 * _TAPER / _ASPECT * taper + aspect - aspect[:, _NEXT])
        return math.log(unknowns) + penalty, by_length + by_log_length / lengths

    def _curved_terms(self, lengths: Floats, ends: Floats, exact: bool) -> tuple[float, Floats, Floats]:
        """Return `_length_terms` corrected for curved edges, plus the turning and folding penalties.

        The derivatives are by the edge lengths (P, 4), and by the arc lengths (C, 2) at which the curved edges end.
        A cell is thicker where an edge is convex, and its map may fold where an edge is concave or turns far.
        """
        table, adjacent = self._table, self._adjacent
        left_turns, left_rates = table.interpolate(table.left_turns, self._curved_sides, ends)
        right_turns, right_rates = table.interpolate(table.right_turns, self._curved_sides, ends)
        convex_turn, concave_turn, arc = left_turns @ _DIFFERENCE, right_turns @ _DIFFERENCE, ends @ _DIFFERENCE

        thickened = lengths.copy()
        np.add.at(thickened, adjacent, (_BULGE * self._changes_thickness * convex_turn * arc)[:, None])
        value, by_length = self._length_terms(thickened, exact)
        by_bulge = _BULGE * self._changes_thickness * by_length[adjacent].sum(axis=1)

        thickness = lengths[adjacent].sum(axis=1)
        slenderness = _FOLDING * self._changes_thickness * arc / thickness
        turning, folding = (convex_turn + concave_turn) / _TURN_UNIT, concave_turn * slenderness
        by_turn, by_folding = self._weight * 8 * turning**7 / _TURN_UNIT, self._weight * 4 * folding**3

        by_arc = by_length.flat[self._curved] + by_bulge * convex_turn + by_folding * folding / arc
        np.add.at(by_length, adjacent, -(by_folding * folding / thickness)[:, None])
        by_convex, by_concave = by_turn + by_bulge * arc, by_turn + by_folding * slenderness
        by_end = (by_arc[:, None] + by_convex[:, None] * left_rates + by_concave[:, None] * right_rates) * _DIFFERENCE
        return value + self._weight * (turning**8 + folding**4).sum(), by_length, by_end
