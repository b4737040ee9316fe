"""Domains from mesh and CAD files. `mesh_domain` runs these steps:

1. `formats` reads the file into a `MeshFile`: nodes, cells and named groups, as the file has them. If it has
   pyramids, `pyramids` divides its cells into tetrahedra.
2. `conformity` checks the cells of full dimension, and gives a `CellMesh`, which knows its boundary facets.
3. `boundary_parts` assigns those facets to disjoint parts, so that each condition covers its whole group.
4. `file_mesher` gives the solver patches: from the file's cells (`cell_patches`), or for the same domain meshed afresh
   (`plane_remeshing`, `box_cover`).

A cell is an element of the file, a facet is an edge of a plane cell or a face of a solid one, a node is a point of the
file, and a vertex is a node at a corner of a cell.
"""
