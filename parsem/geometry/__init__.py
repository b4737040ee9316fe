"""Domains, and the coarse meshes of curved quadrilaterals or hexahedra (patches) that cover them.

`domain` defines what the solvers see, and `shapes.catalogue.build_domain` makes it from a [domain] table.

    planar/    curves, the boundary of a plane domain, and meshes of it
    meshing/   the automatic quadrilateral mesher for such a boundary
    shapes/    the built-in shapes and polygons
    files/     domains read from mesh and CAD files
    fitting/   patches that follow the jumps and sharp features of the coefficients
"""
