"""Triangulate a plane domain with Gmsh, and merge the triangles into larger convex cells."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parsem.geometry.gmsh_process import run_gmsh_script
from parsem.geometry.meshing.cut_graph import CutGraph
from parsem.geometry.planar.curves import as_pairs, segment_distances
from parsem.geometry.planar.plane_boundary import PlaneBoundary

# Tuning choices.
_MOST_BOUNDARY_EDGES = 3000
_MOST_TURNING = 0.8  # radians, of one boundary edge
_MOST_SAGITTA = 0.25  # of a boundary edge, as a fraction of its distance from the others
_GROWTH = 1 / 4  # times the slenderness: how fast the triangles grow with the distance from the boundary


def triangulations(boundary: PlaneBoundary, slenderness: Sequence[float]) -> list[CutGraph]:
    """Return one triangulation per limit on slenderness, leaving out those that Gmsh cannot make.

    The slenderness of a boundary edge is its length over its distance from the sides that do not adjoin its own.
    """
    graphs = [_divided_boundary(boundary, limit) for limit in slenderness]
    scale, center = boundary.diameter, boundary.sides[0].curve.start
    jobs = [_job(graph, center, scale, limit * _GROWTH) for graph, limit in zip(graphs, slenderness, strict=True)]
    answers = run_gmsh_script(Path(__file__).with_name("gmsh_triangulate.py"), jobs, "this domain")
    triangulated = []
    for graph, answer in zip(graphs, answers, strict=True):
        if answer is None:
            continue
        for x, y, _ in np.reshape(answer["coordinates"], (-1, 3)):
            graph.add_point(center + scale * complex(x, y))
        for corners in np.reshape(answer["corners"], (-1, 3)).tolist():
            for a, b in zip(corners, corners[1:] + corners[:1], strict=True):
                if b not in graph.directions[a]:
                    graph.join(a, b)
        triangulated.append(graph)
    return triangulated


def merge_cells(graph: CutGraph, widest: float) -> None:
    """Remove cuts, the longest first, wherever no angle grows beyond `widest`."""

    def angle_without(vertex: int, other: int) -> float:
        directions = graph.directions[vertex]
        turns = [(direction - directions[other]) % math.tau for n, direction in directions.items() if n != other]
        return min(turns) + math.tau - max(turns)

    for a, b in sorted(graph.cuts, key=lambda cut: -abs(graph.points[cut[0]] - graph.points[cut[1]])):
        if max(angle_without(a, b), angle_without(b, a)) <= widest:
            graph.remove((a, b))


def _divided_boundary(boundary: PlaneBoundary, slenderness: float) -> CutGraph:
    """Bisect boundary edges until none is too slender, and their chords stay clear of each other as the curves do."""
    graph, previous = CutGraph(boundary), np.array(boundary.previous)
    most_edges_for_slenderness = 200 + 3 * len(previous)  # a long narrow channel would otherwise take thousands
    while len(graph.spans) < _MOST_BOUNDARY_EDGES:
        edges, spans = list(graph.spans), list(graph.spans.values())
        starts, ends = np.array(graph.points)[np.array(edges).T]
        midpoints = np.array([boundary.sides[span.side].curve.at((span.first + span.last) / 2) for span in spans])
        distances = segment_distances(midpoints[:, None], starts, ends)
        np.fill_diagonal(distances, np.inf)
        sides = np.array([span.side for span in spans])
        adjoining = (sides[:, None] == sides) | (previous[sides, None] == sides) | (sides[:, None] == previous[sides])
        lengths, turning = np.abs(ends - starts), np.array([graph.turning.get(edge, 0.0) for edge in edges])
        sagittas = lengths * turning / 8
        too_slender = lengths / slenderness > np.where(adjoining, np.inf, distances).min(axis=1)
        too_curved = (turning > _MOST_TURNING) | (sagittas > _MOST_SAGITTA * distances.min(axis=1))
        marked = np.flatnonzero(too_curved | (too_slender & (len(edges) < most_edges_for_slenderness)))
        if not len(marked):
            break
        for n in marked:
            graph.split(edges[n], 0.5)
    return graph


def _job(graph: CutGraph, center: complex, scale: float, growth: float) -> dict[str, Any]:
    """Return the arguments of `gmsh_triangulate.triangulate` for a graph's polygon, scaled to unit size."""
    points = (np.array(graph.points) - center) / scale
    sizes = [max(abs(points[other] - points[n]) for other in ends) for n, ends in enumerate(graph.directions)]
    following, loops = dict(graph.spans.keys()), []
    while following:
        vertex, loop = min(following), []
        while vertex in following:
            loop.append(vertex)
            vertex = following.pop(vertex)
        loops.append(loop)
    return {"points": as_pairs(points).tolist(), "loops": loops, "sizes": sizes, "growth": growth}
