"""Substructuring: the shifted matrix A - sM, with the interior unknowns of every element eliminated.

An element's nodes are its *interface* nodes, on its faces, and its *interior* nodes. As in the Craig-Bampton method,
the interior is described by its *fixed-interface modes*, the eigenvectors with the interface held at zero. In these
*modal coordinates* the interior block is diagonal at every shift, so its static condensation needs no factorisation.
What remains is a sparse Schur complement on the *skeleton*, the union of the interfaces.

    layout          which boundary faces are eliminated with an element's interior
    congruence      which elements have the same matrices
    condensation    an element's fixed-interface modes and eigenvalues, computed once per mesh
    low_modes       a cheaper substitute for them, for very large elements
    reduction       fewer modes, which are accurate on one band of the spectrum
    shifted_matrix  what a rank's elements add to the skeleton's matrix: condensed, or assembled without elimination
    skeleton        the numbering and distribution of the skeleton's nodes, and the assembly of its matrix
    merging         the order in which a rank merges its elements into larger substructures
    fronts          the static condensation of those, at one shift
    skeleton_matrix the skeleton's matrix, and its factorisation: by the fronts, and by the engine for what remains
    system          one mesh's elements, skeleton, boundary conditions and sparse matrix
    pencil          the pencil and its factorisation, as `parsem.slicing` requires them
    coupling        the products with the couplings of the interiors to their interfaces
    shift_invert    the shift-and-invert operator
    eigenvectors    eigenvectors in modal coordinates, and their values on the nodes
"""
