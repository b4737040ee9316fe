"""Plane geometry: curves, the boundary of a domain, its validity and symmetry, and meshes with curved boundary edges.

Points and vectors are complex numbers x + iy throughout.
"""
