"""Mesh a disk, a square and two solids with Gmsh, in many ways, into the folder given. Run as a process of its own."""

import json
import sys
from pathlib import Path

import gmsh
import numpy as np

folder, volumes = Path(sys.argv[1]), {}


def save(name, build, dimension, order, **options):
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for key, value in {"MeshSizeMin": 0.7, "MeshSizeMax": 0.7, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    build()
    gmsh.model.occ.synchronize()
    gmsh.model.setPhysicalName(dimension, gmsh.model.addPhysicalGroup(dimension, [1]), "inside")
    gmsh.model.setPhysicalName(dimension - 1, gmsh.model.addPhysicalGroup(dimension - 1, [1]), "First Side")
    mesh = gmsh.model.mesh
    if name.startswith("hex"):
        mesh.setTransfiniteAutomatic()
    mesh.generate(dimension)
    mesh.setOrder(order)
    for tag, (x, y, z) in zip(mesh.getNodes()[0], mesh.getNodes()[1].reshape(-1, 3), strict=True):
        if dimension == 3:  # bend the solid, so that every node's place in its cell matters
            mesh.setNode(tag, [x + 0.1 * np.sin(2 * y + z), y + 0.1 * np.cos(2 * x * z), z + 0.1 * x**3 * y], [])
    gmsh.write(str(folder / f"{name}.msh"))
    volumes[name] = 0
    for kind in mesh.getElementTypes(dimension):
        points, weights = mesh.getIntegrationPoints(kind, "CompositeGauss11")
        volumes[name] += (mesh.getJacobians(kind, points)[1].reshape(-1, len(weights)) @ weights).sum()
    gmsh.finalize()


def disk():
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)


def sector():
    occ = gmsh.model.occ
    occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 1.7))], [(2, occ.addDisk(0, 0, 0, 1, 1))])


def square():
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)


def cube():
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)


save("triangles-text-2", square, 2, 1, MshFileVersion=2.2)
save("triangles-binary-2", disk, 2, 4, MshFileVersion=2.2, Binary=1)
save("triangles-all-saved", square, 2, 1, SaveAll=1)
save("quads-binary-4", disk, 2, 4, Binary=1, SubdivisionAlgorithm=1, SaveAll=1)
save("mixed", sector, 2, 3, RecombineAll=1, RecombinationAlgorithm=0)
save("serendipity", disk, 2, 2, SubdivisionAlgorithm=1, SecondOrderIncomplete=1)
for order in (1, 2, 4):
    save(f"tets-{order}", cube, 3, order, MeshSizeMin=2, MeshSizeMax=2)
    save(f"hexes-{order}", cube, 3, order)
save("hexes-20", cube, 3, 2, SecondOrderIncomplete=1)
(folder / "volumes.json").write_text(json.dumps(volumes))
