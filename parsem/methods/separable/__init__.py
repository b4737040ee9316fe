"""The exact and spectral methods, for shapes and potentials on which variables separate.

With V = f(x) + g(y) + h(z), or V = f(r), each eigenfunction is a product of functions of one coordinate, and each
eigenvalue is a sum of eigenvalues of Sturm-Liouville problems. The modules, from the bottom up:

    coordinates             the coordinates of each shape, and the conditions at their ends
    separation              whether the potential is a sum of one term per coordinate
    potential/              the jumps, poles and smooth pieces of each term
    sturm_liouville/        the one-dimensional problems: in closed form ("exact") or by Galerkin's method ("spectral")
    coordinate_spectrum     the spectrum of one coordinate with its angles
    product_spectrum        the sums of those spectra
    indexing                from counts below an energy to eigenvalues by index, with their certificate
    product_eigenfunctions  eigenfunctions on elements that cover the domain
    separated_method        the `Method` that a run calls; `applicability` says where it applies
    planning                slices and limits; `separated_cost` is the cost model, `value_interval` finds indices
"""
