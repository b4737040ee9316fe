"""The spectral method on a rectangle or box whose potential does not separate: one polynomial on the whole domain.

    polynomial_fit    how well such a polynomial matches the potential
    coupled_operator  the Galerkin problem, in the eigenbasis of the potential's separable part
    tensor_sizing     the a priori degrees, and the cost model
    tensor_method     the `Method` that a run calls, with the refinement and the error estimate

It builds on `methods.separable`, which never imports it.
"""
