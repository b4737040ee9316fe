"""hp sizing: the choice of element sizes h and degrees p, and of which indices share a mesh.

A mesh is first designed *a priori*, from the wavelength, the corners and the coefficients. If the error estimate then
misses the tolerance, it is refined *a posteriori*. A poor choice here costs time, or leaves an eigenvalue marked as
missing the tolerance. The estimate itself takes only the mean spacing from this package, for its limit on pollution.

- `index_ranges`: the division of the indices into slices, and into ranges that share a mesh.
- `counting`: Weyl's law for a problem, which turns indices into approximate eigenvalues.
- `a_priori`: `APrioriDesign`, the entry point, which gives the first mesh for a range of indices.
- `mesh_choice`: the size of the elements, and whether there is a core of equal squares.
- `eigenvalue_range`, `hp_sizing`: the errors that waves may have, and the rules for them and for boundary layers.
- `band_limits`: the bandwidths and degrees of band-limited rules.
- `corner_sizing`: the layers and degrees at the corners of a plane mesh.
- `solid_grading`, `edge_sizing`: the layers at a solid's singular edges and vertices, and the rules for them.
- `adaptation`, `edge_adaptation`: the a posteriori refinement.
- `sweep_size`: whether a slice is solved as a sweep over σ, and with how many anchors.
- `work_model`, `element_cost`, `graded_size`: the model of a slice's time and memory.
"""
