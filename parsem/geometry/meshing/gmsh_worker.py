"""Triangulate polygons with Gmsh: a script that reads jobs from standard input and prints the answers, as JSON.

It runs as a process of its own because Gmsh starts its own copy of PETSc, resets signal handlers, edits the
environment and keeps one global model.
"""

import json
import math
import sys
from typing import Any

import gmsh
import numpy as np

_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Geometry.Tolerance": 1e-15,
    "Geometry.AutoCoherence": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.RandomFactor": 1e-12,
}


def triangulate(points: list[list[float]], loops: list[list[int]], sizes: list[float], growth: float) -> dict[str, Any]:
    """Vertices are added only inside, and only if the size is to grow away from the boundary at a finite rate.

    They are numbered on from the given ones.
    """
    gmsh.clear()
    gmsh.option.setNumber("Mesh.Algorithm", 5 if growth < math.inf else 3)
    geo = gmsh.model.geo
    tags = [geo.addPoint(x, y, 0) for x, y in points]
    wires = []
    for loop in loops:
        lines = [geo.addLine(tags[a], tags[b]) for a, b in zip(loop, loop[1:] + loop[:1], strict=True)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        wires.append(geo.addCurveLoop(lines))
    geo.addPlaneSurface(wires)
    geo.synchronize()
    mesh = gmsh.model.mesh
    places, local = np.array(points) @ [1, 1j], np.array(sizes)

    def size(dimension: int, tag: int, x: float, y: float, z: float, default: float) -> float:
        return float((local + min(growth, 1e9) * np.abs(places - complex(x, y))).min())

    mesh.setSizeCallback(size)
    mesh.generate(2)
    inner, coordinates, _ = mesh.getNodes(2)
    order = [mesh.getNodes(0, tag)[0][0] for tag in tags] + list(inner)
    numbers = {node: n for n, node in enumerate(order)}
    return {"coordinates": list(coordinates), "corners": [numbers[node] for node in mesh.getElementsByType(2)[1]]}


def main() -> None:
    gmsh.initialize(readConfigFiles=False)
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    for job in json.load(sys.stdin):
        try:
            answer = triangulate(**job)
        except Exception:  # all that Gmsh raises
            answer = {"coordinates": [], "corners": []}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
