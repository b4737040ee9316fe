"""What a mesh of quadrilaterals costs the solver, as a smooth function of where its vertices are.

Every row of elements takes its number of nodes from its longest edge, and a few more whatever its length. The cost is
the logarithm of the resulting unknowns over the area, plus penalties for flat corners and for strong tapers.
"""

import math
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.meshing.quadrilaterals import chords
from parsem.geometry.planar.curves import Points, sample_count
from parsem.geometry.planar.layout import Layout, edges_of
from parsem.geometry.planar.outline import Outline

OVERHEAD = 0.07  # the nodes that a row needs whatever its length, as a length over √area, near the 1,500th eigenvalue
_SHARPNESS = 32  # of the norm that stands for a maximum
_NEXT, _OPPOSITE, _PREVIOUS = (np.roll(np.arange(4), -step) for step in (1, 2, 3))
_RISE = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Track:
    """The outline tabulated by arc length, side after side. Lengths are in units of √area."""

    outline: Outline
    distances: Floats
    parameters: Floats
    points: Points
    headings: Floats
    lefts: Floats  # how far it has turned left so far
    rights: Floats
    firsts: Ints  # where each side's rows begin

    @classmethod
    def along(cls, outline: Outline) -> "Track":
        columns, travelled = [], 0.0
        for side in outline.sides:
            curve = side.curve
            steps = 1 if curve.straight else 3 * sample_count(curve)
            u = np.linspace(-1, 3, 4 * steps + 1) if curve.closed else np.linspace(0, 1, steps + 1)
            points = curve.at(u) / math.sqrt(outline.area)
            distances = travelled + np.concatenate([[0], np.cumsum(np.abs(np.diff(points)))])
            columns.append((distances, u, points, np.unwrap(np.angle(curve.velocity(u)))))
            travelled = distances[-1]
        distances, u, points, headings = (np.concatenate(column) for column in zip(*columns, strict=True))
        turns = np.diff(headings, prepend=headings[0])
        lefts, rights = np.cumsum(np.maximum(turns, 0)), np.cumsum(np.maximum(-turns, 0))
        firsts = np.cumsum([0] + [len(column[0]) for column in columns])
        return cls(outline, distances, u, points, headings, lefts, rights, firsts)

    def distance(self, side: int, u: float) -> float:
        rows = slice(self.firsts[side], self.firsts[side + 1])
        return float(np.interp(u, self.parameters[rows], self.distances[rows]))

    def look_up(self, column: Floats, sides: Ints, distances: Floats) -> tuple[Floats, Floats]:
        """Values and their rates of change."""
        rows = np.searchsorted(self.distances, distances) - 1
        rows = np.minimum(np.maximum(rows, self.firsts[sides]), self.firsts[sides + 1] - 2)
        rates = (column[rows + 1] - column[rows]) / (self.distances[rows + 1] - self.distances[rows])
        return column[rows] + rates * (distances - self.distances[rows]), rates


class Waste:
    """The variables are moves from the layout: x and y of the inner vertices, then slides along the outline."""

    def __init__(self, layout: Layout, track: Track) -> None:
        self.layout, self.track = layout, track
        outline, edges = layout.outline, [edge for cell in layout.cells for edge in edges_of(cell)]
        self.cells = np.array(layout.cells)
        self.points = np.array(layout.points) / math.sqrt(outline.area)
        chord = chords(layout.cells)
        self.chord = np.array([chord[edge] for edge in edges]).reshape(-1, 4)
        leaving = {edge[0]: span for edge, span in layout.rim.items()}
        slides = {v: span for v, span in leaving.items() if span.first > 0 or outline.sides[span.side].curve.closed}
        self.inner = np.array([v for v in range(len(self.points)) if v not in leaving], int)
        self.sliding, self.sides = np.array(list(slides), int), np.array([s.side for s in slides.values()], int)
        self.places = np.array([track.distance(span.side, span.first) for span in slides.values()])
        self.points[self.sliding] -= track.look_up(track.points, self.sides, self.places)[0]
        spans = {n: layout.rim[edge] for n, edge in enumerate(edges) if edge in layout.rim}
        bent = {n: span for n, span in spans.items() if not outline.sides[span.side].curve.straight}
        self.bent = np.array(list(bent), int)
        self.flanks = self.bent[:, None] // 4, (self.bent[:, None] + [1, 3]) % 4
        self.bent_sides = np.array([span.side for span in bent.values()], int)[:, None]
        self.bent_ends = np.array([edges[n] for n in bent], int).reshape(-1, 2)
        self.bent_places = np.array([[track.distance(s.side, u) for u in s[1:]] for s in bent.values()]).reshape(-1, 2)
        # Between two edges that bend the same way a patch is no thicker or thinner than at its ends.
        turns = np.zeros(self.cells.shape)
        turns.flat[self.bent] = track.look_up(track.headings, self.bent_sides, self.bent_places)[0] @ _RISE
        self.lone = (turns * turns[:, _OPPOSITE] >= 0).flat[self.bent]
        on_rim = np.isin(np.arange(len(edges)), list(spans)).reshape(-1, 4)
        self.chosen = ~(on_rim & on_rim[:, _PREVIOUS])  # the domain's own corners are what they are
        wide = [v for v, span in leaving.items() if v not in slides and outline.angles[span.side] > 1.01 * math.pi]
        self.singular = np.isin(self.cells, wide)
        self.weight = 0.025 / math.sqrt(len(self.cells))
        self.size = 2 * len(self.inner) + len(self.sliding)

    def scales(self) -> Floats:
        """For each variable, the shortest edge at its vertex."""
        points = self._moved(np.zeros(self.size))[0][self.cells]
        lengths = np.abs(points[:, _NEXT] - points)
        shortest = np.full(len(self.points), np.inf)
        np.minimum.at(shortest, self.cells, np.minimum(lengths, lengths[:, _PREVIOUS]))
        return shortest[np.concatenate([self.inner, self.inner, self.sliding])]

    def widths(self) -> Floats:
        """(P, 2): the longest edge of the row along each axis."""
        points = self._moved(np.zeros(self.size))[0][self.cells]
        widths = np.zeros(self.chord.max() + 1)
        np.maximum.at(widths, self.chord, np.abs(points[:, _NEXT] - points))
        return widths[self.chord[:, :2]]

    def moved_layout(self, moves: Floats) -> Layout:
        layout, track = self.layout, self.track
        points = list(layout.points)
        for vertex, point in zip(self.inner, self._moved(moves)[0][self.inner], strict=True):
            points[vertex] = complex(point) * math.sqrt(layout.outline.area)
        slid = track.look_up(track.parameters, self.sides, self.places + moves[2 * len(self.inner) :])[0]
        parameters = dict(zip(self.sliding.tolist(), slid.tolist(), strict=True))
        firsts = {edge[0]: span.first for edge, span in layout.rim.items()}
        rim = {}
        for (a, b), span in layout.rim.items():
            last = parameters[b] + round(span.last - firsts[b]) if b in parameters else span.last
            rim[a, b] = span._replace(first=parameters.get(a, span.first), last=last)
            if a in parameters:
                points[a] = complex(layout.outline.sides[span.side].curve.at(parameters[a]))
        return Layout(layout.outline, points, layout.cells, rim)

    def _moved(self, moves: Floats) -> tuple[Points, Floats, Points]:
        """The vertices, each one's slide, and the outline's tangents at those that slide."""
        count = len(self.inner)
        points, slides = self.points.copy(), np.zeros(len(self.points))
        points[self.inner] += moves[:count] + 1j * moves[count : 2 * count]
        slides[self.sliding] = moves[2 * count :]
        places, tangents = self.track.look_up(self.track.points, self.sides, self.places + moves[2 * count :])
        points[self.sliding] += places
        return points, slides, tangents

    def __call__(self, moves: Floats, exact: bool = False) -> tuple[float, Floats, Floats]:
        """The cost, its gradient and the corners' angles. `exact` takes true maxima, for comparing meshes."""
        points, slides, tangents = self._moved(moves)
        steps = points[self.cells[:, _NEXT]] - points[self.cells]
        lengths, leaving = np.abs(steps), np.angle(steps)
        arriving, places = leaving.copy(), self.bent_places + slides[self.bent_ends]
        if len(self.bent):
            headings, curvatures = self.track.look_up(self.track.headings, self.bent_sides, places)
            lengths.flat[self.bent] = places[:, 1] - places[:, 0]
            leaving.flat[self.bent], arriving.flat[self.bent] = headings.T
        angles = (1.5 * math.pi - leaving + arriving[:, _PREVIOUS]) % math.tau - math.pi / 2
        if not lengths.min() > 0 or not steps.all():
            return math.inf, moves, angles
        cost, by_length, by_place = self._of_sizes(lengths, places, exact)
        skew = self.chosen * (angles - math.pi / 2) / (math.pi / 3)
        square = skew * skew
        sixth = square * square * square
        cost += self.weight * (square * (sixth + 0.03)).sum()
        by_angle = self.weight / (math.pi / 3) * skew * (8 * sixth + 0.06)
        by_leaving, by_arriving = -by_angle, by_angle[:, _NEXT]
        by_slide = np.zeros(len(points))
        if len(self.bent):
            by_heading = np.stack([by_leaving.flat[self.bent], by_arriving.flat[self.bent]], axis=1)
            np.add.at(by_slide, self.bent_ends, by_place + by_heading * curvatures)
        by_step = steps / lengths * (by_length + 1j * (by_leaving + by_arriving) / lengths)
        by_step.flat[self.bent] = 0
        by_corner = (by_step[:, _PREVIOUS] - by_step).ravel()
        by_x, by_y = (np.bincount(self.cells.ravel(), part) for part in (by_corner.real, by_corner.imag))
        along = by_slide[self.sliding] + by_x[self.sliding] * tangents.real + by_y[self.sliding] * tangents.imag
        return cost, np.concatenate([by_x[self.inner], by_y[self.inner], along]), angles

    def _of_lengths(self, lengths: Floats, exact: bool) -> tuple[float, Floats]:
        chord, flat = self.chord, self.chord.ravel()
        widths = np.zeros(flat.max() + 1)
        np.maximum.at(widths, flat, lengths.ravel())
        if not exact:
            widths *= np.bincount(flat, ((lengths / widths[chord]) ** _SHARPNESS).ravel()) ** (1 / _SHARPNESS)
        rows = widths[chord] + OVERHEAD
        unknowns = rows[:, 0] @ rows[:, 1]
        shares = lengths / widths[chord]
        by_width = np.bincount(flat, rows[:, _NEXT].ravel()) / (2 * unknowns)
        # Near a short edge, and beside a thin patch at a re-entrant corner, the solver must add layers.
        taper = np.log(lengths / lengths[:, _OPPOSITE])
        aspect = self.singular * np.log(lengths / lengths[:, _PREVIOUS])
        penalty = self.weight * (0.1 * (taper**2).sum() + 0.2 * (aspect**2).sum())
        by_log = self.weight * 0.4 * (taper + aspect - aspect[:, _NEXT])
        return math.log(unknowns) + penalty, by_width[chord] * shares ** (_SHARPNESS - 1) + by_log / lengths

    def _of_sizes(self, lengths: Floats, places: Floats, exact: bool) -> tuple[float, Floats, Floats]:
        """`_of_lengths` with curved edges, and its derivatives by the lengths and by where those edges end.

        A patch is thicker where an edge bulges out, and may fold where one bulges in or turns far.
        """
        if not len(self.bent):
            return *self._of_lengths(lengths, exact), places
        (lefts, left_rates), (rights, right_rates) = (
            self.track.look_up(column, self.bent_sides, places) for column in (self.track.lefts, self.track.rights)
        )
        left, right, own = lefts @ _RISE, rights @ _RISE, places @ _RISE
        beside, thickened = lengths[self.flanks].sum(axis=1), lengths.copy()
        np.add.at(thickened, self.flanks, (0.08 * self.lone * left * own)[:, None])
        cost, by_length = self._of_lengths(thickened, exact)
        by_bulge = 0.08 * self.lone * by_length[self.flanks].sum(axis=1)
        leverage, turn = 0.8 * self.lone * own / beside, (left + right) / 1.9
        hollow = right * leverage
        by_turn, by_hollow = self.weight * 8 * turn**7 / 1.9, self.weight * 4 * hollow**3
        by_own = by_length.flat[self.bent] + by_bulge * left + by_hollow * hollow / own
        np.add.at(by_length, self.flanks, -(by_hollow * hollow / beside)[:, None])
        by_left, by_right = by_turn + by_bulge * own, by_turn + by_hollow * leverage
        by_place = (by_own[:, None] + by_left[:, None] * left_rates + by_right[:, None] * right_rates) * _RISE
        return cost + self.weight * (turn**8 + hollow**4).sum(), by_length, by_place
