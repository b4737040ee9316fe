"""A script that triangulates polygons with Gmsh. `parsem.geometry.gmsh_process` runs it, and defines the protocol."""

import math
from typing import Any

import gmsh
import numpy as np

_OPTIONS = {
    "Geometry.Tolerance": 1e-15,
    "Geometry.AutoCoherence": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.RandomFactor": 1e-12,
}
_DELAUNAY, _INITIAL_MESH_ONLY = 5, 3  # values of Mesh.Algorithm
_TRIANGLE = 2  # Gmsh's element type
# A triangulation is given up after this many queries of the size. A tuning choice: it would be far too fine to be
# chosen. Unlike a time limit, the count does not depend on the machine or its load.
_MOST_QUERIES = 1_000_000


def triangulate(
    points: list[list[float]], loops: list[list[int]], sizes: list[float], growth: float
) -> dict[str, Any] | None:
    """Triangulate a polygon with holes, of about unit size. Return None if Gmsh cannot.

    The mesh size at x is min_n (sizes[n] + growth |x - points[n]|). Vertices are added only inside, and only if
    `growth` is finite. The answer has their `coordinates`, three each, and the `corners` of the triangles, where the
    new vertices are numbered on from the given ones.
    """
    gmsh.clear()
    gmsh.option.setNumber("Mesh.Algorithm", _DELAUNAY if growth < math.inf else _INITIAL_MESH_ONLY)
    positions, local_sizes = np.array(points) @ [1, 1j], np.array(sizes)
    queries = 0

    def size(dimension: int, tag: int, x: float, y: float, *_: float) -> float:
        """Gmsh 4.8 passes z after y, and later versions also their own size."""
        nonlocal queries
        queries += 1
        if queries > _MOST_QUERIES:
            return 1e9  # ends the refinement
        return float((local_sizes + min(growth, 1e9) * np.abs(positions - complex(x, y))).min())

    mesh = gmsh.model.mesh
    try:
        tags = _add_polygon(points, loops)
        mesh.setSizeCallback(size)
        mesh.generate(2)
    except Exception as error:
        if type(error) is not Exception:  # Gmsh reports its failures as bare exceptions; any other is a bug
            raise
        return None
    inner, coordinates, _ = mesh.getNodes(2)
    order = [mesh.getNodes(0, tag)[0][0] for tag in tags] + list(inner)
    numbers = {node: n for n, node in enumerate(order)}
    corners = [numbers[node] for node in mesh.getElementsByType(_TRIANGLE)[1]]
    return {"coordinates": list(coordinates), "corners": corners} if corners and queries <= _MOST_QUERIES else None


def _add_polygon(points: list[list[float]], loops: list[list[int]]) -> list[int]:
    """Add a polygon whose edges Gmsh must not divide, and return the tags of its points."""
    geo = gmsh.model.geo
    tags = [geo.addPoint(x, y, 0) for x, y in points]
    curve_loops = []
    for loop in loops:
        lines = [geo.addLine(tags[a], tags[b]) for a, b in zip(loop, loop[1:] + loop[:1], strict=True)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        curve_loops.append(geo.addCurveLoop(lines))
    geo.addPlaneSurface(curve_loops)
    geo.synchronize()
    return tags


def answer(jobs: list[dict[str, Any]]) -> list[dict[str, Any] | None]:
    """Answer a list of jobs, each the arguments of `triangulate`."""
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    return [triangulate(**job) for job in jobs]
