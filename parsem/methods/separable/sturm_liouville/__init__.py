"""The Sturm-Liouville problems along one coordinate:

    −(w u')'/w + (V + l(l + d − 2)/r²) u = λu,    w = r^(d − 1),

one for each angular order l (on a line, d = 1 and l = 0), with a Robin or Dirichlet condition at each end.

    family             counts and finds the eigenvalues, given a way to shoot from one end to the other
    exact_family       shoots with sines and Bessel functions, for a constant potential
    galerkin_family    shoots through a Galerkin system, and estimates its error
    galerkin_system    that system, statically condensed to the ends of its elements
    legendre           the basis and the matrices of one element
    composite          many small elements as one
    tip_element        the element next to a pole
    graded_mesh        chooses the elements and their degree
    inverse_iteration  finds eigenfunctions
"""
