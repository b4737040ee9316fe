"""Readers that turn each format into a `MeshFile`. `dispatch` chooses among them.

Formats whose boundary groups meshio would lose, or whose valid files it would refuse, have a reader here. The others go
through meshio or through Gmsh.
"""
