"""Patches that follow the coefficients: their edges lie on the jumps and kinks, and they shrink towards poles and
narrow features.

Polynomials converge exponentially only where the coefficients are smooth on each element. `fit.fitted_patches` takes
the patches of a domain and changes as few of them as it can:

1. `coefficient_features` finds the level functions of the jumps, and the singular points and narrow features.
2. Where every jump runs along the patches' own coordinate lines, `aligned` cuts whole strips there (`strip_cuts`).
   That keeps rectangles and boxes, and in 3D it is followed only by `shells` round wells, poles and spheres.
3. Otherwise `tracing` turns the level functions into curves (`piecewise_curve`), and `arrangement` splits them where
   they cross each other or the boundary, and keeps the parts across which the potential really breaks.
4. `cavity` takes out the patches near those curves and points. The hole is described by a `plane_graph`.
5. `rings` adds vertices on growing circles round each small feature.
6. `remeshing` triangulates the graph (`delaunay`), merges pairs of triangles, and cuts the others into three
   quadrilaterals, with curved edges (`curved_cells`).
7. For many eigenvalues, several cavities are tried, and `relaxation` moves the free vertices and picks the cheapest.

A *level function* is a smooth function on whose zero set a coefficient may jump or have a kink. A *focus* is a singular
point or a narrow feature, towards which the patches shrink. `parsem.features` defines blocks, cells and covers.
Points of the plane are complex numbers, relative to the origin of the patches.
"""
