"""The overlay mesher, which covers a plane domain by a core of equal squares and one ring of cells along its boundary.

The number of cells that are not rectangles then grows only with the length of the boundary, and not with the area.

1. `boundary_loops` joins the boundary faces of existing patches into loops of smooth sides.
2. `staircase` keeps the squares of a grid that are clear of the boundary, and traces their outline.
3. `connectors` joins each vertex of that outline to a point on the boundary, by dynamic programming.
4. `core_mesh` tries several positions of the grid, and turns the best into cells and maps.

Points are complex numbers in the grid's own coordinates, in which a square has the side 1. The weights and thresholds
are heuristic choices. They decide how fast a run is, and the solver sizes and checks its own elements.
"""
