"""Conforming hp meshes of curved quadrilaterals or hexahedra.

The geometry covers a domain with a few curved *patches*. An *element* is a piece of one patch, with a degree
and a bandwidth along each axis. A face of an element is a *boundary face* if it lies on the boundary or on a mirror.

A *strip* is a class of parallel edges: two edges belong to one strip if they are opposite in some element. In 2D it is
a row of elements that crosses the mesh, and in 3D a sheet. To keep the space conforming, all the edges of a strip have
one rule and are split alike.

- `mesh`: the `Mesh`, with its maps and measures of size and shape.
- `subdivision`: splitting strips, and geometric grading in layers towards a vertex of a plane mesh.
- `cartesian_core`: a core of equal squares, in place of the patches.
- `edge_grading`: geometric grading towards the edges and vertices of a solid.

`parsem.geometry.topology` numbers the nodes and finds the strips.

Shapes are written with E for the number of elements and d for the dimension. Everything here is local to a rank.
"""
