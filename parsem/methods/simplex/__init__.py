"""Finite elements of high degree on the triangles or tetrahedra of a mesh file. docs/simplices.md describes them.

The modules, in the order in which they build up:

    basis, mesh, coefficients     the reference simplex, the cells and their maps, and V and σ on them
    singularities, refinement     singular corners and edges; conforming bisection and geometric layers
    forms, numbering, pencil      the cells' matrices, the unknowns over the ranks, and the condensed pencil A − sM
    enrichment, missed, estimator the error estimate: two more degrees, what the quadrature misses, and their sum
    counting, cost, sizing        Weyl's law, the cost model, and the a priori choice of the space
    slice_solver                  one slice on one space, by `parsem.slicing`
    adaptation, adaptive_solver   the a posteriori refinement and its loop
    drawing, simplex_method       the stored forms of the results, and the `Method`

`applicability` says which problems the method accepts, without importing the rest.
"""
