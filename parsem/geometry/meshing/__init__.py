"""The automatic mesher, which covers any plane domain by a few large quadrilaterals. It starts at `mesh_search`.

1. `cutting` and `o_grids` draw straight cuts in a `cut_graph` until every cell is convex, by some fifty strategies.
   If that fails or gives many cells, `triangulation` adds triangulations by Gmsh.
2. `quadrilaterals` divides the cells into quadrilaterals. Each result is a candidate mesh.
3. `smoothing` moves the vertices of the best candidates to minimise the `objective`, a model of the solver's unknowns.
4. `corner_layers` cuts the strips of the best valid candidate where they pass close to a singular point.

A strip is a row of quadrilaterals joined by opposite edges. Its elements share one degree along those edges.

The weights and thresholds of this package are heuristic choices, not fitted ones. They decide which valid mesh is
used, and so how fast a run is. The accuracy does not rest on them: the solver sizes and checks its own elements.
"""
