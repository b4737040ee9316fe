"""hp sizing: the choice of element sizes h and degrees p, and of which indices share a mesh.

A mesh is first designed *a priori*, from the wavelength, the corners and the coefficients. If the error estimate then
misses the tolerance, it is refined *a posteriori*. A poor choice here costs time, or leaves an eigenvalue marked as
missing the tolerance. The estimate itself takes only the mean spacing from this package, for its limit on pollution.

- `index_ranges`: the division of the indices into slices, and into ranges that share a mesh.
- `counting`: Weyl's law for a problem, which turns indices into approximate eigenvalues.
- `a_priori`: `APrioriDesign`, the entry point, which gives the first mesh for a range of indices.
- `hp_sizing`: the rules for waves, boundary layers and corners.
- `solid_grading`, `edge_sizing`: the layers at a solid's singular edges and vertices, and the rules for them.
- `adaptation`, `edge_adaptation`: the a posteriori refinement.
- `element_cost`, `graded_size`: the model of a slice's time and memory.
"""
