"""Divide a domain into convex cells, greedily, by drawing a straight cut from every angle that is too wide.

Each possible cut has a penalty, which is least if the cut makes right angles at both ends, is short, and ends at an
existing vertex. A `CutStrategy` weights these aims, and different strategies give different candidate meshes.
"""

import cmath
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsem.geometry.meshing.cut_graph import CutGraph, InvalidCandidate, Sector
from parsem.geometry.meshing.o_grids import OGrid, add_o_grid, radial_directions
from parsem.geometry.planar.plane_mesh import Edge

_RIGHT_ANGLE = math.pi / 2
# Heuristic choices. Penalties are in units of that of a 45° angle.
_SHARP_CORNER = math.radians(28)  # a sharper corner may have its tip cut off
_SLIVER_WEIGHT = 6  # the penalty per factor e by which an angle is below 45°
_WORST_PENALTY = 8  # a direction that divides its sector worse than this is not tried
_RADIAL_PENALTY = -20  # makes a cut that reaches an O-grid continue straight through it
_NEAREST_VERTICES = 10  # how many vertices are tried as the end of a cut
_LEAST_ANGLE = 0.15  # radians between a cut to a vertex and the edges at its start
_CLEARANCE = 6  # a cut is penalised if it ends closer to a vertex than 1/6 of its own or the edge's length
_CURVATURE_STEPS = 120  # the samples per edge in the search for concave points
_CURVATURE_MARGIN = 8  # the samples at each end of an edge in which they are ignored


@dataclass(frozen=True)
class CutStrategy:
    """The parameters of one greedy division into convex cells."""

    grid_angle: float = 0.0  # the preferred direction: cuts along it and across it make rectangles
    off_grid_penalty: float = 0.0  # for a cut in any other direction
    widest_angle: float = math.radians(150)  # the widest angle that is left uncut
    most_turning: float = math.radians(185)  # a curved edge that turns more is divided
    tip_fraction: float = 0.0  # the fraction of its sides at which a sharp corner is cut off; 0 leaves it
    cut_concave_points: bool = False  # whether to cut from the most concave points of curved sides
    vertex_reward: float = 0.5  # subtracted from the penalty of a cut that ends at an existing vertex
    length_penalty: float = 0.3  # per length √area of a cut
    o_grids: tuple[OGrid, ...] = ()  # drawn before any cut
    noise: float = 0.0  # the size of the random numbers added to penalties
    seed: int = 0


class _Cut(NamedTuple):
    """A possible cut. It ends at a vertex, or at a fraction of an edge."""

    penalty: float
    target: int | Edge
    fraction: float = 0.0


def cut_into_convex_cells(graph: CutGraph, strategy: CutStrategy, most_cuts: int) -> int:
    """Add cuts until no angle is too wide and no edge turns too far, and return their number.

    Raise InvalidCandidate if that takes more than `most_cuts`, or if some angle cannot be cut.
    """
    generator = random.Random(strategy.seed)

    def with_noise(value: float) -> float:
        return value + strategy.noise * generator.random()

    for o_grid in strategy.o_grids:
        add_o_grid(graph, o_grid, strategy.grid_angle)
    if strategy.tip_fraction:
        _add_vertices_near_tips(graph, strategy.tip_fraction)
    if strategy.cut_concave_points:
        _add_vertices_at_concave_points(graph)
    # The stack has the widest angles on top, so that re-entrant corners are cut first.
    stack = sorted(range(len(graph.points)), key=lambda vertex: with_noise(_widest_sector(graph, vertex).width))
    for count in range(most_cuts + 1):
        while stack and _widest_sector(graph, stack[-1]).width <= strategy.widest_angle:
            stack.pop()
        if not stack:
            most_curved = max(graph.turning, key=graph.turning.__getitem__, default=None)
            if most_curved is None or graph.turning[most_curved] <= strategy.most_turning:
                return count
            stack.append(graph.split(most_curved, 0.5))
        vertex = stack[-1]
        cuts = list(_possible_cuts(graph, vertex, strategy))
        if not cuts:
            break
        best = min(cuts, key=lambda cut: with_noise(cut.penalty))
        end = graph.split(best.target, best.fraction) if isinstance(best.target, tuple) else best.target
        graph.join(vertex, end)
        stack.append(end)
    raise InvalidCandidate


def _add_vertices_near_tips(graph: CutGraph, fraction: float) -> None:
    """Add a vertex near each sharp corner, the nearer the sharper. Its straight angle will then be cut."""
    boundary = graph.boundary
    for side, angle in enumerate(boundary.angles):
        if angle < _SHARP_CORNER:
            edge = next(edge for edge in graph.spans if edge[0] == side)
            before, after = (boundary.sides[n].curve.length for n in (boundary.previous[side], side))
            graph.split(edge, fraction * min(1, before / after) * min(1, 5 * math.sqrt(angle)))


def _add_vertices_at_concave_points(graph: CutGraph) -> None:
    """Add a vertex at each negative local minimum of the boundary's curvature."""
    for edge in list(graph.turning):
        span = graph.spans[edge]
        u = np.linspace(span.first, span.last, _CURVATURE_STEPS + 1)
        velocity = graph.boundary.sides[span.side].curve.velocity(u)
        curvature = np.angle(velocity[2:] / velocity[:-2]) / np.abs(velocity[1:-1])  # up to a positive factor
        is_minimum = curvature[1:-1] < np.minimum(curvature[:-2], curvature[2:]) * (1 + 1e-9)
        steps = np.flatnonzero(is_minimum & (curvature[1:-1] < 0)) + 2
        done = 0
        for step in steps[(steps > _CURVATURE_MARGIN) & (steps < _CURVATURE_STEPS - _CURVATURE_MARGIN)].tolist():
            vertex = graph.split(edge, (step - done) / (_CURVATURE_STEPS - done))
            edge, done = (vertex, edge[1]), step


def _widest_sector(graph: CutGraph, vertex: int) -> Sector:
    return max(graph.sectors(vertex), key=lambda sector: sector.width)


def _angle_penalty(angle: float) -> float:
    """Return sin² 2θ, which vanishes at multiples of 90°. Below 45° it grows like -log θ instead."""
    if angle > _RIGHT_ANGLE / 2:
        return math.sin(2 * angle) ** 2
    return 1 + _SLIVER_WEIGHT * math.log(_RIGHT_ANGLE / 2 / max(angle, 1e-300))


def _division_penalty(sector: Sector, direction: float) -> float:
    """Return the mean penalty of the two angles into which a direction divides a sector; infinity if it is outside."""
    first = (direction - sector.start) % math.tau
    if not 1e-7 < first < sector.width - 1e-7:
        return math.inf
    return (_angle_penalty(first) + _angle_penalty(sector.width - first)) / 2


def _natural_directions(graph: CutGraph, vertex: int, sector: Sector, grid_angle: float) -> list[float]:
    """List the directions that are normal to a sector's edges, bisect it, follow the grid, or continue an edge."""
    directions = [sector.start + turn for turn in (_RIGHT_ANGLE, sector.width / 2, sector.width - _RIGHT_ANGLE)]
    directions += [grid_angle + n * _RIGHT_ANGLE for n in range(4)]
    directions += [direction + math.pi for direction in graph.directions[vertex].values()]
    return [direction for direction in directions if _division_penalty(sector, direction) < _WORST_PENALTY]


def _possible_cuts(graph: CutGraph, vertex: int, strategy: CutStrategy) -> Iterator[_Cut]:
    """Iterate over cuts into the widest sector at a vertex: rays to the first edge, then cuts to nearby vertices."""
    sector, here = _widest_sector(graph, vertex), graph.points[vertex]
    radial = [d for d in radial_directions(here, strategy.o_grids) if _division_penalty(sector, d) < math.inf]
    rays = radial + _natural_directions(graph, vertex, sector, strategy.grid_angle)
    offsets = np.array(graph.points) - here
    turns, distances = (np.angle(offsets) - sector.start) % math.tau, np.abs(offsets)
    in_sector = np.flatnonzero((np.abs(turns - sector.width / 2) < sector.width / 2 - _LEAST_ANGLE) & (distances > 0))
    targets = in_sector[np.argsort(distances[in_sector], kind="stable")[:_NEAREST_VERTICES]].tolist()
    directions = rays + [cmath.phase(offsets[target]) for target in targets]
    hits = graph.cast_rays(vertex, np.exp(1j * np.array(directions)))
    unit_length = math.sqrt(graph.boundary.area)

    def start_penalty(direction: float) -> float:
        is_off_grid = abs(math.sin(2 * (direction - strategy.grid_angle))) > 1e-9
        return _division_penalty(sector, direction) + strategy.off_grid_penalty * is_off_grid

    for n, direction in enumerate(rays):
        length, edge, fraction = hits.distances[n], hits.edges[n], hits.fractions[n]
        if length < math.inf and 1e-8 < fraction < 1 - 1e-8 and vertex not in edge:
            angle = (direction - cmath.phase(hits.tangents[n])) % math.pi
            edge_length = abs(graph.points[edge[1]] - graph.points[edge[0]])
            clearance = min(fraction, 1 - fraction) * edge_length / min(length, edge_length)
            penalty = _RADIAL_PENALTY if n < len(radial) else start_penalty(direction)
            penalty += _angle_penalty(min(angle, math.pi - angle)) + max(0, 1 - _CLEARANCE * clearance)
            yield _Cut(penalty + strategy.length_penalty * length / unit_length, edge, float(fraction))
    for n, target in enumerate(targets, start=len(rays)):
        is_visible = hits.distances[n] >= distances[target] * (1 - 1e-9)
        if is_visible and target not in graph.directions[vertex]:
            back = directions[n] + math.pi
            end_penalty, width = min((_division_penalty(other, back), other.width) for other in graph.sectors(target))
            # The reward doubles if the cut also divides an angle that would need a cut of its own.
            reward = strategy.vertex_reward * (1 + (width > strategy.widest_angle))
            penalty = start_penalty(directions[n]) + (end_penalty - reward)
            if penalty < math.inf:
                yield _Cut(penalty + strategy.length_penalty * distances[target] / unit_length, target)
