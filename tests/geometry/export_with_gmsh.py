"""Save a bent square and a bent cube in Gmsh's many formats, into the folder given. Run as a process of its own."""

import sys
from pathlib import Path

import gmsh

gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
occ, mesh = gmsh.model.occ, gmsh.model.mesh


def save(name, **options):
    defaults = {"MshFileVersion": 4.1, "Binary": 0, "SaveParametric": 0, "SaveElementTagType": 2, "BdfFieldFormat": 2}
    for key, value in (defaults | options).items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(str(Path(sys.argv[1], name)))


def bent(order, dimension=2, quads=False):
    gmsh.clear()
    square = occ.addRectangle(0, 0, 0, 1, 1)
    if dimension == 3:
        occ.extrude([(2, square)], 0, 0, 1, [1], recombine=True)
    occ.synchronize()
    if quads:
        mesh.setTransfiniteAutomatic()
    gmsh.model.addPhysicalGroup(dimension, [1], 1)
    gmsh.model.setPhysicalName(dimension - 1, gmsh.model.addPhysicalGroup(dimension - 1, [dimension - 1], 7), "side")
    mesh.generate(dimension)
    mesh.setOrder(order)
    tags, coordinates, _ = mesh.getNodes()
    for tag, (x, y, z) in zip(tags, coordinates.reshape(-1, 3), strict=True):
        mesh.setNode(tag, [x + y * y / 10, y + x * x / 10, z], mesh.getNode(tag)[1])


bent(2)
for suffix in ("inp", "mesh", "unv", "bdf"):
    save(f"a.{suffix}")
save("v1.msh", MshFileVersion=1)
save("v4.0.msh", MshFileVersion=4.0)
for version in (2.2, 4.1):
    save(f"parametric{version}.msh", MshFileVersion=version, Binary=1, SaveParametric=1)
gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
mesh.partition(2)
for version in (2.2, 4.1):
    save(f"parted{version}.msh", MshFileVersion=version)
save("split.msh", PartitionSplitMeshFiles=1)
gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 0)
bent(3)
save("triangles.vtk", Binary=1)
bent(3, quads=True)
save("quads.vtk")
bent(2, dimension=3)
save("prisms.msh")
save("prisms.vtk")

gmsh.clear()
occ.addDisk(0, 0, 0, 1, 1)
occ.synchronize()
save("disk.step")
gmsh.clear()
occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])
occ.synchronize()
gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
mesh.generate(2)
save("cavity.stl")
