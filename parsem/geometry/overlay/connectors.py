"""The connectors, which join each vertex of a staircase to the boundary and so divide the ring between them into cells.

An edge of the staircase, its two connectors and a piece of the boundary form one cell. A convex vertex may have two
connectors, which enclose a cell at a corner of the domain. No piece may pass a junction of two sides. Each vertex has
some candidates for its point on the boundary, and dynamic programming finds the sequence of least cost.
"""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.overlay.boundary_loops import FaceLoop
from parsem.geometry.planar.curves import Points

# The distance between the samples of the boundary, and how many on each side of a vertex's nearest one are candidates.
SAMPLE_SPACING = 0.1
CANDIDATES_PER_SIDE = 14
# A cell is refused if the sine of one of its angles is below the first, or its piece is shorter than the second.
LEAST_SINE = 0.15
SHORTEST_PIECE = 0.15
# The costs of a cell: per unit by which its piece is longer than a square's side, which widens a whole row of squares;
# per square of the excess of a connector over the given length, which thickens the whole ring; per 1/sine² of each
# angle; and if it is no rectangle.
WIDENING_COST = 15.0
THICKENING_COST = 20.0
USUAL_CONNECTOR = 1.1
SKEW_COST = 0.03
OBLIQUE_COST = 1.0
# A cell at a corner saves this much, since the ring then has a thickness of its own along each of the two sides.
CORNER_SAVING = 5.0
# Sines within this distance of 1 are those of right angles.
RIGHT_ANGLE_NOISE = 1e-12


@dataclass(frozen=True)
class SampledLoop:
    """A loop with samples of it. Arrays have one entry per sample."""

    loop: FaceLoop
    parameters: Floats
    points: Points

    @classmethod
    def of(cls, loop: FaceLoop) -> "SampledLoop":
        parameters = loop.samples(SAMPLE_SPACING)
        return cls(loop, parameters, loop.at(parameters))


@dataclass(frozen=True)
class Ring:
    """The n connectors of one staircase, in order. Two that start at one vertex enclose a cell at a corner."""

    loop: FaceLoop
    starts: Points  # (n,): vertices of the staircase
    parameters: Floats  # (n,): of their ends on the loop, between 0 and its period
    cost: float


@dataclass(frozen=True)
class _Candidates:
    """The possible ends of the connectors. Arrays are (vertices, candidates)."""

    parameters: Floats
    points: Points
    arriving: Points  # the unit tangent of the boundary just before the point
    leaving: Points  # and just after it
    side_before: Ints  # the number of the side just before the point
    side_after: Ints


def best_ring(staircase: Points, sampled: SampledLoop, shift: complex) -> Ring | None:
    """Return the cheapest connectors from a staircase, moved by `shift`, to a loop, or None if none are valid."""
    vertices, loop = staircase + shift, sampled.loop
    edges = np.roll(staircase, -1) - staircase
    ends = _candidates(vertices, sampled)
    links = _edge_costs(vertices, edges, ends, len(loop))
    is_convex = (edges / np.roll(edges, 1)).imag > 0
    corners = {
        vertex: _corner_costs(vertices[vertex], ends, vertex, loop) for vertex in np.flatnonzero(is_convex).tolist()
    }

    # The loop is cut at the connector, on a straight part of the staircase, whose two cells can be cheapest.
    by_connector = links.min(axis=2) + np.roll(links.min(axis=1), 1, axis=0)
    by_connector[edges != np.roll(edges, 1)] = np.inf
    first_vertex, first_choice = map(int, np.unravel_index(by_connector.argmin(), by_connector.shape))
    steps: list[tuple[int, Floats]] = []  # the vertex that each step leads to, and its matrix of costs
    for vertex in np.roll(np.arange(len(vertices)), -first_vertex - 1).tolist():
        steps.append((vertex, links[vertex - 1]))
        if vertex in corners:
            steps.append((vertex, corners[vertex]))
    choices, cost = _cheapest_cycle([matrix for _, matrix in steps], first_choice)
    if not np.isfinite(cost):
        return None
    chosen = list(dict.fromkeys((vertex, choice) for (vertex, _), choice in zip(steps, choices, strict=True)))
    rows, columns = np.transpose(chosen)
    parameters = ends.parameters[rows, columns]
    goes_round_once = round((np.diff(parameters, append=parameters[0]) % len(loop)).sum() / len(loop)) == 1
    return Ring(loop, vertices[rows], parameters, cost) if goes_round_once else None


def _candidates(vertices: Points, sampled: SampledLoop) -> _Candidates:
    """Return, for each vertex, the samples round its nearest one, feet of perpendiculars, and a junction."""
    loop, count = sampled.loop, len(sampled.parameters)
    nearest = np.abs(vertices[:, None] - sampled.points).argmin(axis=1)
    parameters = sampled.parameters[
        (nearest[:, None] + np.arange(-CANDIDATES_PER_SIDE, CANDIDATES_PER_SIDE + 1)) % count
    ]
    # One step of Newton's method finds the foot exactly on a straight face, which is where it matters.
    starts = parameters[:, [1, CANDIDATES_PER_SIDE, -2]]
    feet = starts + ((vertices[:, None] - loop.at(starts)) / loop.at(starts, 1)).real
    feet = np.where(np.abs(feet - np.round(feet)) < RIGHT_ANGLE_NOISE, np.round(feet), feet)
    junctions = loop.junctions if len(loop.junctions) else np.zeros(1)
    nearest_junction = junctions[np.abs(vertices[:, None] - loop.at(junctions)).argmin(axis=1)]
    parameters = np.column_stack([parameters, feet % len(loop), nearest_junction])
    arriving, leaving = (loop.at(parameters, 1, from_before) for from_before in (True, False))
    sides = max(len(loop.junctions), 1)
    before = np.searchsorted(loop.junctions, parameters, "left") % sides
    after = np.searchsorted(loop.junctions, parameters, "right") % sides
    return _Candidates(parameters, loop.at(parameters), arriving / abs(arriving), leaving / abs(leaving), before, after)


def _edge_costs(vertices: Points, edges: Points, ends: _Candidates, period: int) -> Floats:
    """Return (vertices, candidates, candidates) the cost of the cell on the edge that leaves each vertex."""

    def of_next(array: np.ndarray) -> np.ndarray:
        return np.roll(array, -1, axis=0)[:, None, :]

    connectors = ends.points - vertices[:, None]
    lengths = np.abs(connectors)
    directions = connectors / lengths
    # The two angles at a connector, in the cell that follows it and in the cell before it.
    following = _angle_costs(edges[:, None] / directions, ends.leaving / directions)
    preceding = _angle_costs(np.roll(edges, 1)[:, None] / directions, ends.arriving / directions)
    costs = (following + THICKENING_COST * np.maximum(lengths - USUAL_CONNECTOR, 0) ** 2)[..., None] + of_next(
        preceding
    )
    pieces = np.abs(of_next(ends.points) - ends.points[..., None])
    costs += WIDENING_COST * np.maximum(pieces - 1, 0)
    advances = (of_next(ends.parameters) - ends.parameters[..., None]) % period
    is_valid = (
        (advances < period / 2) & (pieces > SHORTEST_PIECE) & (of_next(ends.side_before) == ends.side_after[..., None])
    )
    return np.where(is_valid, costs, np.inf)


def _corner_costs(vertex: complex, ends: _Candidates, row: int, loop: FaceLoop) -> Floats:
    """Return the costs of going from one connector of a convex vertex to another, which is 0 if they are the same."""
    costs = np.where(np.eye(ends.points.shape[1]), 0, np.inf)
    points, junctions = ends.points[row], loop.junctions
    directions = (points - vertex) / np.abs(points - vertex)
    for side in np.unique(ends.side_after[row]) if len(junctions) > 1 else ():
        corner = junctions[side : side + 1]
        turn = loop.at(corner, 1) / loop.at(corner, 1, from_before=True)
        distances = np.abs(points - loop.at(corner))
        is_valid = (ends.side_after[row] == side)[:, None] & (ends.side_before[row] == (side + 1) % len(junctions))
        is_valid &= np.minimum.outer(distances, distances) > SHORTEST_PIECE
        cell = _angle_costs(directions / directions[:, None], turn / np.abs(turn))
        cell += _angle_costs(ends.leaving[row] / directions)[:, None] + _angle_costs(ends.arriving[row] / directions)
        cell += THICKENING_COST * np.maximum(np.maximum.outer(distances, distances) - USUAL_CONNECTOR, 0) ** 2
        costs = np.minimum(costs, np.where(is_valid, cell - CORNER_SAVING, np.inf))
    return costs


def _angle_costs(*turns: Points) -> Floats:
    """Return the cost of some angles of a cell, given as unit complex numbers. It is infinite for a flat one."""
    sines = np.broadcast_arrays(*(turn.imag for turn in turns))
    least = np.min(sines, axis=0)
    skew = sum(SKEW_COST / np.maximum(sine, LEAST_SINE) ** 2 for sine in sines)
    return np.where(least < LEAST_SINE, np.inf, skew + OBLIQUE_COST / 2 * (least < 1 - RIGHT_ANGLE_NOISE))


def _cheapest_cycle(matrices: list[Floats], start: int) -> tuple[list[int], float]:
    """Return the choice after each step, and the cost, of the cheapest path from the choice `start` back to it."""
    totals, origins = np.where(np.arange(len(matrices[0])) == start, 0, np.inf), []
    for matrix in matrices:
        paths = totals[:, None] + matrix
        origins.append(paths.argmin(axis=0))
        totals = paths.min(axis=0)
    choices = [start]
    for origin in origins[:0:-1]:
        choices.append(int(origin[choices[-1]]))
    return choices[::-1], float(totals[start])
