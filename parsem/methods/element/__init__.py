"""The spectral element method: from a problem and a range of indices to a certified slice with error estimates.

docs/method.md describes the method, and docs/developers.md follows one slice through these modules. From the bottom up:

- `mesh`: conforming hp meshes of curved quadrilaterals or hexahedra.
- `coefficients`: V, the boundary conditions and the local wavenumber.
- `singularities`: the corners, poles and junctions at which eigenfunctions are not smooth.
- `assembly`: the weak form on one element.
- `error`: the a posteriori error estimate.
- `substructuring`: static condensation, and the distributed pencil that `parsem.slicing` solves.
- `sizing`: the first mesh, its refinement, and the cost model.
- `mirrors` and `coarse_mesh`: the symmetries that the problem keeps, and the patches that every mesh subdivides.
- `slice_solver`, `adaptive_solver` and `advice`: one slice on one mesh, the loop that refines it, and when it stops.
- `sweep`: one slice for many σ, from the eigenvectors of a few.
- `element_method`: the `Method` that a run calls, with `interval`, `drawing` and `export`.
"""
