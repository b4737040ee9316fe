"""Drafts from Gmsh's triangles, merged into larger convex cells."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parsem.errors import InputError
from parsem.geometry.meshing.graph import Graph
from parsem.geometry.planar.curves import as_pairs, segment_distances
from parsem.geometry.planar.outline import Outline

_MOST_STOPS = 3000


class GmshMissing(InputError):
    pass


def triangulations(outline: Outline, slenderness: Sequence[float]) -> list[Graph]:
    """One for each limit on a boundary edge's length over its distance from other sides, where Gmsh succeeds."""
    graphs = [_divided_outline(outline, limit) for limit in slenderness]
    scale, center = outline.diameter, outline.sides[0].curve.start
    jobs = []
    for graph, limit in zip(graphs, slenderness, strict=True):
        points = (np.array(graph.points) - center) / scale
        sizes = [max(abs(points[other] - points[n]) for other in ends) for n, ends in enumerate(graph.headings)]
        jobs.append({"points": as_pairs(points).tolist(), "loops": _loops(graph), "sizes": sizes, "growth": limit / 4})
    done = []
    for graph, answer in zip(graphs, _run_gmsh(jobs), strict=False):
        for x, y, _ in np.reshape(answer["coordinates"], (-1, 3)):
            graph.add_point(center + scale * complex(x, y))
        for corners in np.reshape(answer["corners"], (-1, 3)).tolist():
            for a, b in zip(corners, corners[1:] + corners[:1], strict=True):
                if b not in graph.headings[a]:
                    graph.join(a, b)
        done += [graph] if answer["corners"] else []
    return done


def merge_cells(graph: Graph, widest: float) -> None:
    """Remove cuts, the longest first, wherever no angle grows beyond `widest`."""

    def opened(vertex: int, other: int) -> float:
        headings = graph.headings[vertex]
        turns = [(heading - headings[other]) % math.tau for n, heading in headings.items() if n != other]
        return min(turns) + math.tau - max(turns)

    for a, b in sorted(graph.cuts, key=lambda cut: -abs(graph.points[cut[0]] - graph.points[cut[1]])):
        if max(opened(a, b), opened(b, a)) <= widest:
            graph.remove((a, b))


def _divided_outline(outline: Outline, slenderness: float) -> Graph:
    """The boundary in edges whose chords stay clear of each other, as the curves do."""
    graph, previous = Graph(outline), np.array(outline.previous)
    while len(graph.rim) < _MOST_STOPS:
        edges, spans = list(graph.rim), list(graph.rim.values())
        starts, ends = np.array(graph.points)[np.array(edges).T]
        middles = np.array([outline.sides[span.side].curve.at((span.first + span.last) / 2) for span in spans])
        distances = segment_distances(middles[:, None], starts, ends)
        np.fill_diagonal(distances, np.inf)
        sides = np.array([span.side for span in spans])
        adjoining = (sides[:, None] == sides) | (previous[sides, None] == sides) | (sides[:, None] == previous[sides])
        lengths, turning = np.abs(ends - starts), np.array([graph.turning.get(edge, 0.0) for edge in edges])
        long = lengths / slenderness > np.where(adjoining, np.inf, distances).min(axis=1)
        bent = (turning > 0.8) | (lengths * turning / 8 > 0.25 * distances.min(axis=1))
        marked = np.flatnonzero(bent | (long & (len(edges) < 200 + 3 * len(previous))))
        if not len(marked):
            break
        for n in marked:
            graph.split(edges[n], 0.5)
    return graph


def _loops(graph: Graph) -> list[list[int]]:
    following, loops = dict(graph.rim.keys()), []
    while following:
        vertex, loop = min(following), []
        while vertex in following:
            loop.append(vertex)
            vertex = following.pop(vertex)
        loops.append(loop)
    return loops


def _run_gmsh(jobs: list[dict]) -> list[dict]:
    """The answers that it gave before it finished, or failed."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("gmsh_worker.py"))]
    # Options meant for the solver's PETSc must not reach the one inside Gmsh.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PETSC_OPTIONS")}
    try:
        done = subprocess.run(
            command, input=json.dumps(jobs), capture_output=True, text=True, env=environment, timeout=120
        )
    except subprocess.TimeoutExpired:
        return []
    if "    import gmsh" in done.stderr:
        raise GmshMissing(
            f"this domain needs the mesher Gmsh, which does not load ({done.stderr.splitlines()[-1]}). "
            "Run `make setup`, or `pip install gmsh`; on Debian it also needs the package libglu1-mesa"
        )
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{") and line.endswith("}")]
