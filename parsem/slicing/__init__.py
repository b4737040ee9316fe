"""Spectrum slicing: every eigenvalue of a symmetric pencil A u = λ M u in a range of indices, with a certificate.

By Sylvester's law of inertia, an LDLᵀ factorisation of A - sM counts the eigenvalues below the shift s. The counts
locate a range of indices, and show afterwards that no eigenvalue in it was missed.

    eigenproblem   what a discretisation must provide: a pencil, its shift-and-invert operator, a counting law
    brackets       two shifts that enclose a range of indices
    window         the division of a bracket into windows, each solved about one shift
    krylov         the search for one window's eigenvectors
    certificate    the checks that they must pass, and the bounds on their eigenvalues
    reduced_basis  the eigenpairs for one Robin coefficient from the eigenvectors for others
    engines        the sparse factorisation and the Krylov method, from PETSc and SLEPc or from SciPy

The package knows nothing of meshes or of the differential equation.
"""
